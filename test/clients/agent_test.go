package clients

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/Juniper/go-netconf/netconf"
	"golang.org/x/crypto/ssh"

	"github.com/psfpd/psfpd/internal/northbound/netconf/account"
	"github.com/psfpd/psfpd/internal/testutil"
)

func formatDescriptionEdit(text string) string {
	return `<edit-config><target><candidate/></target><config><interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces">` +
		`<interface><name>eth0</name><description>` + text + `</description></interface></interfaces></config></edit-config>`
}

func TestRestartRollsBackOnlyUnconfirmedCommits(t *testing.T) {
	t.Parallel()
	agent := testutil.StartAgent(t)
	for _, step := range []struct {
		operations []string
		want       string
	}{
		{[]string{formatDescriptionEdit("confirmed"), "<commit><confirmed/></commit>", "<commit/>"}, "confirmed"},
		{[]string{formatDescriptionEdit("1"), "<commit><confirmed/></commit>", formatDescriptionEdit("2"), "<commit><confirmed/></commit>"}, "confirmed"},
		{[]string{formatDescriptionEdit("3"), "<commit><confirmed/><persist>t</persist></commit>", "<close-session/>"}, "confirmed"},
		{[]string{formatDescriptionEdit("4"), "<commit><confirmed/></commit>", "<cancel-commit/>", formatDescriptionEdit("later"), "<commit/>"}, "later"},
	} {
		session := agent.Dial()
		for _, operation := range step.operations {
			session.CallRPC(operation)
		}
		agent = agent.Restart()
		session = agent.Dial()
		testutil.ExpectContains(t, session.GetRunning(), "<description>"+step.want+"<")
		if _, err := session.Exec(netconf.RawMethod("<cancel-commit/>")); err == nil || !strings.Contains(err.Error(), "no confirmed commit") {
			t.Fatalf("cancel-commit after the restart: %v", err)
		}
	}
}

// subscribe returns a function that waits for psfpd's notification name. Each subscription has its own
// session, since go-netconf drops data that immediately follows a message.
func subscribe(t *testing.T, agent *testutil.Agent, name string) (waitForEvent func() string) {
	t.Helper()
	session := agent.Dial()
	session.CallRPC(`<create-subscription xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0"><filter><` + name +
		` xmlns="urn:psfpd:yang:psfpd"/></filter></create-subscription>`)
	return func() string {
		t.Helper()
		defer time.AfterFunc(testutil.Timeout, func() { _ = session.Close() }).Stop()
		message, err := session.Transport.Receive()
		testutil.Must(t, err)
		return string(message)
	}
}

func TestLatchIsNotified(t *testing.T) {
	t.Parallel()
	agent := testutil.StartAgent(t, "--demo")
	latchSet := subscribe(t, agent, "latch-set")
	agent.Dial().Commit(`<bridges xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge"><bridge><name>br0</name><component><name>c0</name>
		<stream-filters xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge"><stream-filter-instance-table>
		<stream-filter-instance-id>2</stream-filter-instance-id>
		<stream-blocked-due-to-oversize-frame-enabled>true</stream-blocked-due-to-oversize-frame-enabled>
		</stream-filter-instance-table></stream-filters></component></bridge></bridges>`)
	testutil.ExpectContains(t, latchSet(), "<bridge>br0<", "<component>c0<", "<latch>stream-blocked-due-to-oversize-frame<", "<instance-id>2<")
}

func TestTimeSyncIsNotified(t *testing.T) {
	t.Parallel()
	sw := testutil.StartSwitch(t)
	agent := testutil.StartAgent(t, "--target", sw.Addr)
	// On a loaded machine synchronization may be lost spontaneously, between a check and the kill.
	session, lost := agent.Dial(), subscribe(t, agent, "time-sync-lost")
	testutil.WaitUntil(t, "time sync", func() bool {
		return strings.Contains(session.Get(`<time xmlns="urn:psfpd:yang:psfpd"/>`), "<in-sync>true<")
	})
	sw.Kill()
	testutil.ExpectContains(t, lost(), "<reason>")
	regained := subscribe(t, agent, "time-sync-regained")
	testutil.StartSwitch(t, "--listen", sw.Addr)
	testutil.ExpectContains(t, regained(), "<uncertainty>")
}

func TestReadOnlyExampleRestrictsPasswordUser(t *testing.T) {
	t.Parallel()
	hash, err := account.HashPassword([]byte("sesame"))
	testutil.Must(t, err)
	agent := testutil.StartAgent(t, "--restricted-user", "monitor=", "--password", "monitor="+hash)
	rules, err := os.ReadFile(findExample(t, "read-only.xml"))
	testutil.Must(t, err)
	agent.Dial().CallRPC("<edit-config><target><running/></target>" + string(rules) + "</edit-config>")

	// The rules are stored like any other configuration.
	agent = agent.Restart()
	config := agent.SSHConfig()
	config.User, config.Auth = "monitor", []ssh.AuthMethod{ssh.Password("sesame")}
	session, err := netconf.DialSSH(agent.Addr, config)
	testutil.Must(t, err)
	defer func() { _ = session.Close() }()
	reply, err := session.Exec(netconf.MethodGetConfig("running"))
	testutil.Must(t, err)
	testutil.ExpectContains(t, reply.Data, "<name>eth0</name>")
	for _, method := range []netconf.RawMethod{netconf.RawMethod(formatDescriptionEdit("x")), netconf.MethodLock("running"), "<discard-changes/>"} {
		if reply, _ := session.Exec(method); reply == nil || len(reply.Errors) != 1 || reply.Errors[0].Tag != "access-denied" {
			t.Errorf("%s: %+v", method, reply)
		}
	}
}
