package lab

import (
	"regexp"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/bridgetest"
	"github.com/psfpd/psfpd/internal/testutil/daemontest"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
)

func TestSeparateSwitchReportsInterfaceState(t *testing.T) {
	bridgetest.Run(t, func(t *testing.T) {
		peer := netnstest.OpenVethPeer(t, "p0")
		netnstest.OpenVethPeer(t, "p1")
		netnstest.RunIP(t, "link set p0 address 02:00:00:00:00:0a")
		sw := testutil.StartSwitch(t, "--attach", "0=p0", "--attach", "1=p1")
		agent := testutil.StartAgent(t, "--target", sw.Addr, "--port", "a=0", "--port", "b=1", "--port", "c=2")
		agent.WaitForReconcile()
		session := agent.Dial()
		matchInterface := func(name string, parts ...string) func() bool {
			return func() bool {
				reply := session.Get(`<interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces">` +
					`<interface><name>` + name + `</name></interface></interfaces>`)
				for _, part := range parts {
					if !strings.Contains(reply, part) {
						return false
					}
				}
				return true
			}
		}

		for range 3 {
			testutil.Must(t, peer.Send(agenttest.MakeFrame(1, 84), 0))
		}
		testutil.WaitUntil(t, "a to count its frames", matchInterface("a",
			"<oper-status>up<", "<if-index>1<", "<speed>10000000000<", "<phys-address>02:00:00:00:00:0a<",
			"<address>02-00-00-00-00-0A<", "<in-octets>300<", "<in-unicast-pkts>3<", "<frame-rx>3<", "<in-discards>0<"))
		if !matchInterface("c", "<oper-status>not-present<")() || matchInterface("c", "<speed>")() || matchInterface("a", "<last-change>")() {
			t.Errorf("got %s", session.Get(""))
		}

		netnstest.RunIP(t, "link set p1-far down")
		agent.WaitForOutput(`"link changed" port=b status=down`)
		if !matchInterface("b", "<admin-status>up<", "<oper-status>down<", "<last-change>")() {
			t.Errorf("got %s", session.Get(""))
		}
		table := regexp.MustCompile(`\nPORT .*\na +up +10 Gbit/s +3 .*\nb +down .*\n\n`)
		if text := agent.RunClient("status"); !table.MatchString(text) {
			t.Errorf("got\n%s", text)
		}

		sw.Kill()
		testutil.WaitUntil(t, "the links to be unknown", matchInterface("a", "<oper-status>unknown<"))
		if p := daemontest.ReadStatus(t, agent).Ports[0]; p.Status != "unknown" || p.Speed != nil || p.InFrames != nil {
			t.Errorf("got %+v", p)
		}
	})
}
