package lab

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/Juniper/go-netconf/netconf"

	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/daemontest"
	"github.com/psfpd/psfpd/internal/testutil/kerneltest"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
)

func formatEnabled(enabled bool) string {
	return agenttest.WrapInInterface("eth0", fmt.Sprintf("<enabled>%t</enabled>", enabled))
}

func TestAttachRejectsInterfaceWithMaster(t *testing.T) {
	runOnBothDataPaths(t, func(t *testing.T, args []string) {
		const expectedMessage = "p0 has the master br0, which would forward its frames unpoliced; " +
			"release it with `ip link set p0 nomaster`"
		cables := kerneltest.CreateVethPairs(t, 0, 1)
		netnstest.RunIP(t, "link add br0 type bridge")
		netnstest.RunIP(t, "link set p0 master br0")
		failed := testutil.StartProcess(t, exec.Command(testutil.BuildBinary(t),
			slices.Concat([]string{"serve", "--listen", "127.0.0.1:0", "--clock", "host", "--state-dir", testutil.CreateStateDir(t)}, args)...))
		if failed.WaitForOutput("nomaster|listening on"); !strings.Contains(failed.Output(), expectedMessage) || failed.Wait() != 1 {
			t.Fatalf("the agent printed %q", failed.Output())
		}

		netnstest.RunIP(t, "link set p0 nomaster")
		agent := testutil.StartAgent(t, args...)
		session := agent.Dial()
		netnstest.RunIP(t, "link set p0 master br0")
		agent.WaitForOutput(expectedMessage)
		testutil.WaitUntil(t, "the switch to release p0", func() bool {
			// The bridge itself keeps it promiscuous.
			return strings.Contains(testutil.RunCommand(t, "ip", "-details", "link", "show", "p0"), "promiscuity 1 ")
		})
		text := agent.RunClient("status")
		if port := daemontest.ReadStatus(t, agent).Ports[0]; port.Status != "not-present" || !strings.Contains(text, expectedMessage) {
			t.Errorf("the port is %+v, and the status is\n%s", port, text)
		}
		testutil.Must(t, cables[0].Send(makeNumberedFrame(1, 1), 0))

		netnstest.RunIP(t, "link set p0 nomaster")
		testutil.WaitUntil(t, "the switch to receive on p0", func() bool {
			testutil.Must(t, cables[0].Send(makeNumberedFrame(1, 2), 0))
			return !strings.Contains(session.Get(`<interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces">`+
				`<interface><name>eth0</name></interface></interfaces>`), "<in-unicast-pkts>0<")
		})
		if _, number := receiveNumberedFrame(t, cables[1]); number != 2 {
			t.Errorf("frame %d was forwarded from an interface with a master", number)
		}
	})
}

// A hostLink is a UDP socket of the switch's host on p0, and one of the talker.
type hostLink struct {
	t             *testing.T
	host, station net.PacketConn
}

func newHostLink(t *testing.T) *hostLink {
	testutil.Must(t, os.WriteFile("/proc/sys/net/ipv6/conf/p0/disable_ipv6", []byte("0"), 0))
	for _, command := range []string{
		"link set p0 address 02:00:00:00:00:10",
		"address add fe80::10/64 dev p0 nodad",
		"neighbour add fe80::1 lladdr 02:00:00:00:00:01 dev p0",
		"-n psfpd-talker address add fe80::1/64 dev eth0 nodad",
		"-n psfpd-talker neighbour add fe80::10 lladdr 02:00:00:00:00:10 dev eth0",
	} {
		netnstest.RunIP(t, command)
	}
	open := func() (net.PacketConn, error) { return net.ListenPacket("udp6", "[::]:5001") }
	host, err := open()
	testutil.Must(t, err)
	t.Cleanup(func() { _ = host.Close() })
	return &hostLink{t, host, openInNamespace(t, "talker", open)}
}

// sendText sends text in both directions. The kernel has delivered or dropped it on return.
func (l *hostLink) sendText(text string) {
	// Each socket's interface has the index 2 in its namespace.
	for from, to := range map[net.PacketConn]string{l.host: "fe80::1", l.station: "fe80::10"} {
		_, err := from.WriteTo([]byte(text), &net.UDPAddr{IP: net.ParseIP(to), Port: 5001, Zone: "2"})
		testutil.Must(l.t, err)
	}
}

func (l *hostLink) expectNext(expected string) {
	l.t.Helper()
	for name, conn := range map[string]net.PacketConn{"host": l.host, "station": l.station} {
		testutil.Must(l.t, conn.SetDeadline(time.Now().Add(testutil.Timeout)))
		got := make([]byte, 100)
		if length, _, err := conn.ReadFrom(got); string(got[:length]) != expected {
			l.t.Fatalf("the %s has received %q (%v), expected %q", name, got[:length], err, expected)
		}
	}
}

func TestDisabledPortBlocksHostTraffic(t *testing.T) {
	runOnBothDataPaths(t, func(t *testing.T, args []string) {
		addHosts(t)
		link := newHostLink(t)
		agent := testutil.StartAgent(t, args...)
		link.sendText("enabled")
		link.expectNext("enabled")
		agent.Dial().Commit(formatEnabled(false))
		link.sendText("disabled")
		agent.Kill()
		link.sendText("disabled, after a crash")
		agent = agent.Restart()
		link.sendText("disabled, after a restart")
		agent.Stop()
		agent = agent.Restart()
		link.sendText("disabled, after a clean stop and a start")
		agent.Dial().Commit(formatEnabled(true))
		link.sendText("enabled again")
		link.expectNext("enabled again")
	})
}

func TestDisablingPortRequiresNetAdmin(t *testing.T) {
	runOnDataPath(t, "interpreter", func(t *testing.T, args []string) {
		const reason = "port 0 is disabled, but the host can't be isolated from p0: that needs the capability CAP_NET_ADMIN"
		kerneltest.CreateVethPairs(t, 0, 1)
		agent := testutil.StartAgent(t, args...)
		agent.Dial().Commit(formatEnabled(false))
		agent.Stop()

		dropCapabilities(t, "-all,+net_raw,+dac_override")
		agent = agent.Restart()
		if status := daemontest.ReadStatus(t, agent); status.Switch.Error != reason || status.Ports[0].Status != "down" {
			t.Errorf("with a stored configuration the switch is %+v, and the port %+v", status.Switch, status.Ports[0])
		}
		session := agent.Dial()
		session.Commit(formatEnabled(true))
		_, err := session.EditRunning(formatEnabled(false))
		if rejection, ok := errors.AsType[*netconf.RPCError](err); !ok || !strings.Contains(rejection.Message, reason) {
			t.Errorf("the edit returns %v, expected %q", err, reason)
		}
		if status := daemontest.ReadStatus(t, agent); status.Switch.Error != "" || status.Ports[0].Status != "up" {
			t.Errorf("after the rejection the switch is %+v, and the port %+v", status.Switch, status.Ports[0])
		}
	})
}

func TestStatusReportsTimestampSource(t *testing.T) {
	runOnBothDataPaths(t, func(t *testing.T, args []string) {
		kerneltest.CreateVethPairs(t, 0, 1)
		agent := testutil.StartAgent(t, args...)
		text := agent.RunClient("status")
		port := daemontest.ReadStatus(t, agent).Ports[0]
		expected := "Timestamps: software on eth0, eth1: " + port.TimestampReason + "\n"
		if port.TimestampSource != "software" || port.TimestampReason == "" || !strings.Contains(text, expected) {
			t.Errorf("the port is %+v, and the status is\n%s", port, text)
		}
	})
}
