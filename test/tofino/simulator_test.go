package tofino

import (
	"bytes"
	"cmp"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/softswitch/attach"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/southbound/tofino"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
	"github.com/psfpd/psfpd/p4"
)

// The network is the test's own, so these ports are free.
const (
	p4runtimeAddress = "127.0.0.1:9559"
	bfruntimeAddress = "127.0.0.1:50052"
)

// listDevicePorts returns the numbers of eth0, eth1 and eth2. The last is in a second pipe.
func listDevicePorts() []int { return []int{0, 4, 128} }

func listProfiles() []string { return []string{"null", "source-mac", "ip-exact", "ip-ternary"} }

// A simulator is tofino-model behind bf_switchd, with a cable in each of devicePorts.
type simulator struct {
	t       *testing.T
	profile string
	// install is SDE_INSTALL, compiled holds the profile, and work gets the programs' logs.
	install, compiled, work string
	model, driver           *testutil.Process
	cables                  []*attach.Socket
}

// runOnEachProfile runs a subtest for each profile, on a simulator of its own.
func runOnEachProfile(t *testing.T, test func(*testing.T, *simulator)) {
	for _, profile := range listProfiles() {
		t.Run(profile, func(t *testing.T) { runOnProfile(t, profile, test) })
	}
}

func runOnProfile(t *testing.T, profile string, test func(*testing.T, *simulator)) {
	install := os.Getenv("SDE_INSTALL")
	if install == "" {
		t.Skip("needs tofino-model and bf_switchd in SDE_INSTALL")
	}
	compiled := filepath.Join(cmp.Or(os.Getenv("PSFPD_PIPELINES"), testutil.ResolvePath(t, "build", "tofino")), profile)
	info, err := os.ReadFile(filepath.Join(compiled, "p4info.json"))
	if err != nil {
		t.Skipf("needs the profile that `make p4-tofino` compiles: %v", err)
	}
	if committed, _ := p4.Tofino(profile); !bytes.Equal(info, committed) {
		t.Fatalf("%s is of another version of the P4 program; run `make p4-tofino`", compiled)
	}
	netnstest.Run(t, func(t *testing.T) {
		s := &simulator{t: t, profile: profile, install: install, compiled: compiled, work: t.TempDir()}
		for i := range listDevicePorts() {
			s.cables = append(s.cables, netnstest.OpenVethPeer(t, fmt.Sprint("eth", i)))
		}
		s.boot()
		test(t, s)
		if s.model.Exited() || s.driver.Exited() {
			t.Error("the simulator or its driver has crashed")
		}
	}, "PSFPD_BINARY="+testutil.BuildBinary(t))
}

// newCommand returns a program of the SDE, with the environment that the SDE's own
// scripts give it. They are not used, since they call sudo and edit /etc.
func (s *simulator) newCommand(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(s.install, "bin", program), args...)
	cmd.Dir = s.work
	libraries := filepath.Join(s.install, "lib") + ":" + os.Getenv("LD_LIBRARY_PATH") + ":/usr/local/lib"
	cmd.Env = append(os.Environ(), "LD_LIBRARY_PATH="+libraries)
	return cmd
}

// boot starts the chip and its driver, with no program.
func (s *simulator) boot() {
	s.startModel()
	s.startDriver("--p4rt-server", p4runtimeAddress)
	s.waitForServer(p4runtimeAddress)
}

func (s *simulator) startModel() {
	var ports []string
	for i, number := range listDevicePorts() {
		ports = append(ports, fmt.Sprintf(`{"device_port": %d, "if": "eth%d"}`, number, i))
	}
	portMap := s.writeFile("ports.json", `{"PortToIf": [`+strings.Join(ports, ", ")+`]}`)
	const tofinoB0 = "2"
	s.model = testutil.StartProcess(s.t, s.newCommand("tofino-model", "--no-cli", "--logs-disable", "--chip-type", tofinoB0,
		"-d", "1", "-k", "1", "-f", portMap, "--install-dir", s.install))
}

// halt ends the driver. A new one would reset the chip, but the simulator may crash or
// hang if it is reset while its generator runs, so it is ended too.
func (s *simulator) halt() {
	s.driver.Kill()
	s.model.Kill()
}

func (s *simulator) reboot() {
	s.halt()
	s.boot()
}

func (s *simulator) startDriver(flags ...string) {
	conf := filepath.Join(s.install, "share", "p4", "targets", "tofino", "tofino_skip_p4.conf")
	cmd := s.newCommand("bf_switchd", "--install-dir", s.install, "--conf-file", conf,
		"--skip-p4", "--background", "--server-listen-local-only")
	// The driver spins while it waits for the simulator, so it must give way to it.
	cmd.Path, cmd.Args = testutil.RequireProgram(s.t, "nice"), slices.Concat([]string{"nice"}, cmd.Args, flags)
	s.driver = testutil.StartProcess(s.t, cmd)
	s.waitForServer(bfruntimeAddress)
}

func (s *simulator) waitForServer(address string) {
	s.t.Helper()
	s.waitUntil("the driver to listen at "+address, func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
}

// writeFile writes a writeFile that lasts as long as the test, and returns its path.
func (s *simulator) writeFile(name, content string) string {
	s.t.Helper()
	path := filepath.Join(s.work, name)
	testutil.Must(s.t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func (s *simulator) loadPipeline() *p4rt.Pipeline {
	s.t.Helper()
	pipeline, err := tofino.Load(s.compiled)
	testutil.Must(s.t, err)
	return pipeline
}

// connect opens a P4Runtime session beside the agent's, or instead of it.
func (s *simulator) connect(o p4rt.Options) *p4rt.Client {
	s.t.Helper()
	o.Address = p4runtimeAddress
	client, err := p4rt.Connect(s.t.Context(), s.loadPipeline(), o)
	testutil.Must(s.t, err)
	s.t.Cleanup(func() { _ = client.Close() })
	return client
}
