package clock

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	ptp "github.com/facebook/time/ptp/protocol"
	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/southbound/hostclock"
	"github.com/psfpd/psfpd/internal/testutil"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/bridgetest"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
	"github.com/psfpd/psfpd/internal/testutil/ptp4ltest"
	"github.com/psfpd/psfpd/internal/testutil/qemutest"
)

const metricsAddress, webAddress = "127.0.0.1:9830", "127.0.0.1:8880"

// fixture is an agent with an egress schedule on a real port.
type fixture struct {
	*testutil.Agent
	t *testing.T
}

// runIsolated runs test with a private /run, which hides any ptp4l of the host.
func runIsolated(t *testing.T, test func(*testing.T)) {
	bridgetest.Run(t, func(t *testing.T) {
		netnstest.MountTmpfs(t, "/var/run")
		netnstest.OpenVethPeer(t, "p0")
		test(t)
	})
}

// startAgent sets max-uncertainty to 100 ms, since software timestamps are late on a busy machine.
func startAgent(t *testing.T, flags ...string) fixture {
	agent := testutil.StartAgent(t, append(flags, "--attach", "0=p0", "--data-path", "interpreter", "--shaper", "built-in",
		"--metrics", metricsAddress, "--web", webAddress, "--write-timeout", "30s")...)
	agent.Dial().Commit(Gate{Slices: []time.Duration{time.Millisecond, time.Millisecond}}.FormatEgressXML("eth0", "") +
		`<time xmlns="urn:psfpd:yang:psfpd"><max-uncertainty>100000000</max-uncertainty></time>`)
	return fixture{agent, t}
}

func (f fixture) fetchURL(url string) string {
	code, body := testutil.FetchURL(f.t, "http://"+url)
	return fmt.Sprint(code, " ", body)
}

func (f fixture) waitForHealth(pattern string) {
	f.t.Helper()
	var last string
	testutil.WaitUntil(f.t, "/healthz to match "+pattern, func() bool {
		if health := f.fetchURL(metricsAddress + "/healthz"); health != last {
			last = health
			f.t.Log(health)
		}
		return regexp.MustCompile(pattern).MatchString(last)
	})
}

func (f fixture) expectStatus(pattern string) {
	f.t.Helper()
	testutil.ExpectMatches(f.t, f.RunClient("status"), pattern)
}

func getTAIOffset(t *testing.T) time.Duration {
	host, err := hostclock.Open(hostclock.TAI)
	testutil.Must(t, err)
	return host.TAIOffset()
}

type realtimeClock struct{}

func (realtimeClock) Now() model.NetworkTime { return model.NetworkTime(time.Now().UnixNano()) }

func TestClockBehindGrandmasterIsUnhealthy(t *testing.T) {
	runIsolated(t, func(t *testing.T) {
		ptp4l := ptp4ltest.Listen(t, "/var/run/ptp4lro", ptp4ltest.State{
			PortState: ptp.PortStateSlave, Grandmaster: ptp4ltest.Grandmaster, Clock: realtimeClock{},
			PTPTimescale: true, UTCOffset: getTAIOffset(t) + 37*time.Second,
		})
		f := startAgent(t, "--clock", "tai")
		const cause = `CLOCK_TAI is 3[67]\S*s behind grandmaster 020000.fffe.000001.*TAI offset`
		f.waitForHealth(`^503 .*time: not in sync: ` + cause)
		f.expectStatus(`Time: +CLOCK_TAI, NOT IN SYNC\n  ` + cause + `.*\nPTP: grandmaster 020000.fffe.000001, offset -3[67]`)
		testutil.ExpectMatches(t, f.fetchURL(metricsAddress+"/metrics/agent"),
			`(?s)grandmaster_info{identity="020000.fffe.000001"} 1.*grandmaster_offset_seconds -3[67].*time_in_sync 0`)
		testutil.ExpectMatches(t, f.fetchURL(webAddress+"/api/switch"), `"Grandmaster":"020000.fffe.000001",[^}]*"GrandmasterOffset":-3[67]`)

		ptp4l.Update(func(s *ptp4ltest.State) { s.UTCOffset -= 37 * time.Second })
		f.waitForHealth(`^200 `)
		f.expectStatus(`in sync within .*\nPTP: grandmaster 020000.fffe.000001, offset `)
		ptp4l.Close()
		f.waitForHealth(`^503 .*ptp4l has stopped`)
		f.WaitForOutput(`time sync lost" reason="ptp4l has stopped`)

		f.Stop()
		startAgent(t, "--clock", "host").waitForHealth(`^200 `)
	})
}

// Both instances of ptp4l are free-running, so neither adjusts the machine's clock.
func TestStateIsReadFromLinuxptp(t *testing.T) {
	t.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin")
	program := testutil.RequireProgram(t, "ptp4l")
	runIsolated(t, func(t *testing.T) {
		netnstest.RunIP(t, "link set p0-far address 02:00:00:00:00:01")
		startPTP4L := func(name string, flags ...string) (*testutil.Process, string) {
			socket := filepath.Join("/var/run", name)
			return testutil.StartProcess(t, exec.Command(program, append(flags, "-f", "../../examples/lab/gptp.cfg", "-m", "-q",
				"--free_running", "1", "--domainNumber", "5", "-i", name, "--uds_address", socket)...)), socket
		}
		_, socket := startPTP4L("p0", "--priority1", "255")
		f := startAgent(t, "--clock", "tai", "--ptp4l-socket", socket)
		f.waitForHealth(`^503 .*ptp4l has no grandmaster`)

		// With software timestamps a grandmaster distributes UTC, as an arbitrary timescale.
		grandmaster, _ := startPTP4L("p0-far", "--priority1", "1")
		if getTAIOffset(t) == 0 {
			f.waitForHealth(`^200 `)
		} else {
			f.waitForHealth(`^503 .*timescale is not PTP`)
		}
		f.expectStatus(`PTP: grandmaster 020000.fffe.000001, offset -?\d`)
		grandmaster.Kill()
		f.waitForHealth(`^503 .*ptp4l has no grandmaster`)
	})
}

func TestMissingTAIOffsetIsUnhealthy(t *testing.T) {
	qemutest.Guest{
		Cores: 1, MemoryMiB: 1024, Modules: []string{"drivers/net/veth"}, Timeout: 8 * time.Minute,
	}.Run(t, func(t *testing.T) {
		netnstest.OpenVethPeer(t, "p0")
		f := startAgent(t, "--clock", "tai")
		f.waitForHealth(`^503 .*the kernel has no TAI offset`)
		// This is the guest's kernel.
		_, err := unix.Adjtimex(&unix.Timex{Modes: unix.ADJ_TAI, Constant: 37})
		testutil.Must(t, err)
		f.waitForHealth(`^200 `)
	})
}
