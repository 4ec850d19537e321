package e2e

import (
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/agenttest"
)

const (
	schedNS = ` xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-sched"`
	portNS  = ` xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge"`
)

func TestVendorSchedules(t *testing.T) {
	t.Parallel()
	testutil.RequireSharedFile(t, "field", "README.md")
	agent := testutil.StartAgent(t, "--port", "swp0=0", "--port", "PORT_0=1", "--port", "sw0p3=2")
	s, lint := agent.Dial(), newLinter(t)

	// A CNC reads these before it has written anything.
	testutil.ExpectContains(t, s.Get(agenttest.WrapInInterface("sw0p3", "<gate-parameters"+schedNS+"/>")),
		"<gate-parameters"+schedNS+">", "<tick-granularity>", "<supported-list-max>", "<admin-control-list-length>0<")

	for _, c := range []struct {
		name, port string
		entries    int
		want       string
	}{
		{"nxp-qbv.xml", "swp0", 3, "<queue-max-sdu>1024<"},
		{"nxp-qbv-disable.xml", "swp0", 0, "<gate-enabled>false<"},
		{"opencnc-qbv-2021.xml", "PORT_0", 2, "<seconds>1680000000<"},
		{"opencnc-qbv-2018.xml", "sw0p3", 4, "sched:set-and-release-mac<"},
	} {
		s.Commit(testutil.ReadFile(t, testutil.RequireSharedFile(t, "field", c.name)))
		port := s.Get(agenttest.WrapInInterface(c.port, ""))
		testutil.ExpectContains(t, port, c.want, "ieee802-dot1q-sched-bridge")
		_, list, _ := strings.Cut(port, "<admin-control-list>")
		list, _, _ = strings.Cut(list, "</admin-control-list>")
		if got := strings.Count(list, "<gate-control-entry>"); got != c.entries {
			t.Errorf("%s leaves %d entries, want %d", c.name, got, c.entries)
		}
		lint("config", s.GetRunning())
		lint("data", s.Get(""))
	}

	in2021 := s.Get(agenttest.WrapInInterface("PORT_0", "<bridge-port"+portNS+"><gate-parameter-table"+schedNS+"/></bridge-port>"))
	in2018 := s.Get(agenttest.WrapInInterface("sw0p3", "<gate-parameters"+schedNS+"/>"))
	testutil.ExpectContains(t, in2021, "<gate-parameter-table"+schedNS+">", "<time-interval-value>700000<", "<tick-granularity>")
	testutil.ExpectContains(t, in2018, "<admin-control-list-length>4<", "<shm-params>", "<fractional-seconds>")

	// A reply in a draft's layout can be applied as a file.
	running := s.GetRunning()
	for _, reply := range []string{in2021, in2018} {
		runPsfpd(t, 0, "apply", testutil.WriteFile(t, t.TempDir(), "reply.xml", reply), "--state-dir", agent.StateDir)
		testutil.ExpectContains(t, s.GetRunning(), "<time-interval-value>700000<", "sched:set-and-hold-mac<")
	}
	if got, want := strings.Count(s.GetRunning(), "<index>"), strings.Count(running, "<index>"); got != want {
		t.Errorf("running has %d entries, want %d", got, want)
	}
}
