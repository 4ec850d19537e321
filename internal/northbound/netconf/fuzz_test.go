package netconf_test

import (
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/testutil/backendtest"
)

// FuzzRequest checks that any message gets one well-formed reply, that an error
// changes nothing, and that the session goes on.
func FuzzRequest(f *testing.F) {
	for _, operation := range []string{
		formatGetConfig("running",
			"<filter>"+formatInterface("eth0", "")+"</filter><with-defaults>report-all-tagged</with-defaults>"),
		formatGetXPath("/interfaces/interface[name='eth0'] | //session"),
		formatGetData("operational", "<with-origin/><max-depth>2</max-depth><origin-filter>default</origin-filter>"),
		`<get><filter><netconf xmlns="urn:ietf:params:xml:ns:netmod:notification"><streams/></netconf></filter></get>`,
		formatEditConfig("running", formatDescription("x")+formatComponent(formatStreamGate(1,
			operationNS+` nc:operation="create"`)+formatStreamFilter(1, "<wildcard/>")),
			"<test-option>set</test-option>"),
		formatEditConfig("running", formatNACM(formatDenyRead("/if:interfaces/if:interface[if:name='eth0']"))),
		"<copy-config><target><startup/></target><source><config>" + backendtest.FactoryXML +
			"</config></source></copy-config>",
		formatConfirmedCommit(600, "<persist>t</persist>"), formatWithPersistID("cancel-commit", "t"),
		formatLock("candidate"), formatGetSchema("psfpd", ""),
		formatCreateSubscription(`<filter type="xpath" select="/latch-set"/>`),
		"<kill-session><session-id>2</session-id></kill-session>",
	} {
		f.Add(wrapInRPC(operation), true)
		f.Add(wrapInRPC(operation), false)
	}
	f.Fuzz(func(t *testing.T, message string, admin bool) {
		if message == "" || strings.Contains(message, "close-session") {
			t.Skip("this would end the session")
		}
		server := startServer(t, withStartup, func(o *serverOptions) { o.Limits.XPathSteps = 100_000 })
		c := server.dialSession(map[bool]string{true: "admin", false: "guest"}[admin])
		c.writeRaw(c.frameMessage(message))
		response := c.receiveMessage()
		assertWellFormed(t, response)
		mayChange := admin &&
			(!strings.Contains(response, "<rpc-error>") || strings.Contains(message, "continue-on-error"))
		if !mayChange && !server.backend.Running().Equal(server.backend.Factory()) {
			t.Errorf("running changed, and the reply is\n%s", response)
		}
		c.assertOK("<close-session/>")
	})
}
