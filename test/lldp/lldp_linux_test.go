package lldp

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/bridgetest"
	"github.com/psfpd/psfpd/internal/testutil/daemontest"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
)

const lldpNamespace = `xmlns="urn:ieee:std:802.1AB:yang:ieee802-dot1ab-lldp"`

// startBridge starts an agent whose ports have the names of their interfaces.
func startBridge(t *testing.T, address string, ports ...string) *daemontest.Daemon {
	var args []string
	for i, name := range ports {
		args = append(args, "--port", fmt.Sprintf("%s=%d", name, i), "--attach", name+"="+name)
	}
	daemon := daemontest.Start(t, args...)
	daemon.Commit(`<bridges xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge">` +
		`<bridge><name>br0</name><address>` + address + `</address></bridge></bridges>`)
	return daemon
}

// listLinks returns "CHASSIS PORT - CHASSIS PORT" for each neighbour in the reply to an unfiltered <get>.
func listLinks(t *testing.T, s *daemontest.Daemon) (all []string) {
	device, err := gen.DecodeXML([]byte(s.Get("")))
	if err != nil {
		t.Fatal(err)
	}
	for _, port := range device.Lldp.Port {
		for _, remote := range port.RemoteSystemsData {
			all = append(all, fmt.Sprintf("%s %s - %s %s", device.Lldp.LocalSystemData.GetChassisId(), port.GetPortId(),
				remote.GetChassisId(), remote.GetPortId()))
		}
	}
	slices.Sort(all)
	return all
}

// waitForText polls until the result of read contains all substrings. With no substrings, it waits for an
// empty result.
func waitForText(t *testing.T, read func() string, substrings ...string) {
	t.Helper()
	for deadline := time.Now().Add(testutil.Timeout); ; time.Sleep(100 * time.Millisecond) {
		text := read()
		if !slices.ContainsFunc(substrings, func(w string) bool { return !strings.Contains(text, w) }) && (text == "") == (substrings == nil) {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("got %q, want %q", text, substrings)
		}
	}
}

func newTopologyReader(t *testing.T, bridges ...*daemontest.Daemon) func() string {
	return func() string {
		var all []string
		for _, s := range bridges {
			all = append(all, listLinks(t, s)...)
		}
		if all == nil {
			return ""
		}
		return fmt.Sprintf("%q", all)
	}
}

func TestGetReportsLinearTopology(t *testing.T) {
	bridgetest.Run(t, func(t *testing.T) {
		const a, b, c = "02-00-00-00-00-0A", "02-00-00-00-00-0B", "02-00-00-00-00-0C"
		netnstest.AddVethPair(t, "a1", "b0")
		netnstest.AddVethPair(t, "b1", "c0")
		first := startBridge(t, a, "a1")
		second := startBridge(t, b, "b0", "b1")
		third := startBridge(t, c, "c0")
		waitForText(t, newTopologyReader(t, first, second, third), fmt.Sprintf("%q", []string{
			a + " a1 - " + b + " b0", b + " b0 - " + a + " a1", b + " b1 - " + c + " c0", c + " c0 - " + b + " b1",
		}))

		status := second.RunClient("status")
		if !strings.Contains(strings.Join(strings.Fields(status), " "), c+" c0 127.0.0.1") {
			t.Errorf("status lacks the neighbour:\n%s", status)
		}

		// Each of these neighbours would take two minutes to age out.
		second.Commit(`<lldp ` + lldpNamespace + `><port><name>b1</name><dest-mac-address>01-80-c2-00-00-0e</dest-mac-address>` +
			`<notification-enable>true</notification-enable></port></lldp>`)
		subscriber := second.Dial()
		subscriber.CallRPC(`<create-subscription xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0">` +
			`<filter><remote-table-change ` + lldpNamespace + `/></filter></create-subscription>`)
		third.Stop()
		if event, err := subscriber.Transport.Receive(); !strings.Contains(string(event), "<remote-delete>") {
			t.Errorf("the notification is %s (%v)", event, err)
		}
		netnstest.RunIP(t, "link set a1 down")
		waitForText(t, newTopologyReader(t, first, second))
	})
}

func TestLldpdAndPsfpdDiscoverEachOther(t *testing.T) {
	t.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin")
	lldpd, lldpcli := testutil.RequireProgram(t, "lldpd"), testutil.RequireProgram(t, "lldpcli")
	if os.Getuid() != 0 {
		testutil.SkipMissing(t, "root, since lldpd changes its user")
	}
	bridgetest.Run(t, func(t *testing.T) {
		const address = "02-00-00-00-00-0A"
		netnstest.MountTmpfs(t, "/run")
		netnstest.AddVethPair(t, "swp0", "host0")
		netnstest.RunIP(t, "link set host0 address 02:00:00:00:00:01")
		daemon := startBridge(t, address, "swp0")
		daemon.Commit(testutil.ReadFile(t, testutil.RequireSharedFile(t, "field", "nxp-lldp.xml")))
		peer := testutil.StartProcess(t, exec.Command(lldpd, "-d", "-I", "host0", "-C", "host0", "-u", "/run/lldpd.socket", "-O", os.DevNull))

		waitForText(t, newTopologyReader(t, daemon), address+" swp0 - 02-00-00-00-00-01 02-00-00-00-00-01")
		waitForText(t, func() string {
			// It fails until lldpd listens.
			out, _ := exec.Command(lldpcli, "-u", "/run/lldpd.socket", "-f", "keyvalue", "show", "neighbors").Output()
			return string(out)
		}, "chassis.mac=02:00:00:00:00:0a", "port.ifname=swp0", "chassis.mgmt-ip=127.0.0.1", "Bridge.enabled=on", "ttl=66")

		peer.Stop()
		waitForText(t, newTopologyReader(t, daemon))
	})
}
