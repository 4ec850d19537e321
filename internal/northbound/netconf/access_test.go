package netconf_test

import (
	"fmt"
	"math"
	"strings"
	"testing"
)

const nacmNS = `xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm"`

// formatNACM returns a configuration that applies these rules to the user guest.
func formatNACM(all ...string) string {
	var b strings.Builder
	for i, rule := range all {
		// The names descend, so that sorting by name would change the order.
		fmt.Fprintf(&b, "<rule><name>%c</name>%s</rule>", 'z'-i, rule)
	}
	return `<nacm ` + nacmNS + `><groups><group><name>guests</name><user-name>guest</user-name></group></groups>` +
		`<rule-list><name>list</name><group>guests</group>` + b.String() + `</rule-list></nacm>`
}

func formatPathRule(path, operations, action string) string {
	return `<path xmlns:if="urn:ietf:params:xml:ns:yang:ietf-interfaces">` + path + `</path>` +
		`<access-operations>` + operations + `</access-operations><action>` + action + `</action>`
}

func formatDenyRead(path string) string { return formatPathRule(path, "read", "deny") }

func TestRestrictedUserReadsAndDoesNotWrite(t *testing.T) {
	f := startServer(t, withStartup)
	admin, guest := f.dialSession("admin"), f.dialSession("guest")
	admin.assertOK(formatEditConfig("running", formatDescription("uplink")+formatNACM()))
	all := guest.fetchData("<get/>")
	assertContains(t, all, "uplink", "<connected>", "<yang-library")
	assertOmits(t, all+guest.fetchData(formatGetXPath("/interfaces[/nacm/groups]")), "<nacm", "guests")
	assertOmits(t, guest.fetchData(formatGetXPath("/interfaces[/nacm/groups]")), "uplink")

	assertContains(t, guest.assertRPCError("access-denied", formatEditConfig("running", formatDescription("x"))).Path,
		"description")
	admin.assertOK(formatEditConfig("candidate", formatDescription("uncommitted")))
	for _, operation := range []string{
		formatEditConfig("candidate", formatDescription("x")),
		formatEditConfig("running", formatDescription("x"), "<test-option>test-only</test-option>"),
		formatEditConfig("running", "", "<default-operation>replace</default-operation>"),
		formatEditConfig("running", formatComponent(formatStreamGate(9, operationNS+` nc:operation="delete"`))),
		"<commit/>", formatCopyConfig("candidate", "running"), formatCopyConfig("candidate", "startup"),
		formatKillSession(admin), "<delete-config><target><startup/></target></delete-config>",
	} {
		guest.assertRPCError("access-denied", operation)
	}
	admin.assertDescription("running", "uplink")
	assertContains(t, admin.fetchData(formatGetXPath("/nacm")), "<denied-operations>2<", "<denied-data-writes>8<")

	admin.assertOK("<discard-changes/>")
	guest.assertRPCError("access-denied", formatConfirmedCommit(600, "<persist>t</persist>"))
	guest.assertOK(formatCopyConfig("running", "startup"))
	assertContains(t, admin.fetchConfig("startup"), "<nacm")
}

func TestFirstMatchingDataRuleApplies(t *testing.T) {
	f := startServer(t)
	admin, guest := f.dialSession("admin"), f.dialSession("guest")
	admin.assertOK(formatEditConfig("running", formatNACM(
		formatPathRule("/if:interfaces/if:interface/if:enabled", "create update delete", "deny"),
		formatPathRule("/if:interfaces/if:interface[if:name='eth0']", "create update", "permit"),
		formatDenyRead("/if:interfaces/if:interface[if:name='eth1']"),
		formatPathRule("/bridges/bridge/component/stream-gates/stream-gate-instance-table", "*", "permit"),
		"<module-name>ietf-netconf-monitoring</module-name><action>deny</action>",
	)))
	guest.assertOK(formatEditConfig("candidate", formatDescription("1")), "<commit/>",
		formatEditConfig("running", formatDescription("2")+formatComponent(formatStreamGate(1, ""))))
	guest.assertRPCError("access-denied",
		formatEditConfig("running", formatInterface("eth0", "<enabled>false</enabled>")))
	guest.assertRPCError("access-denied", formatEditConfig("running",
		formatInterface("eth0", `<description `+operationNS+` nc:operation="remove"/>`)))
	guest.assertRPCError("access-denied", formatGetSchema("psfpd", ""))
	e := guest.assertRPCError("access-denied",
		formatEditConfig("running", formatInterface("eth1", "<description>x</description>")))
	assertOmits(t, e.Path+e.Message, "eth1")
	all := guest.fetchData("<get/>")
	assertContains(t, all, "eth0")
	assertOmits(t, all, "eth1", "<netconf-state")
}

func TestErrorsDoNotDiscloseUnreadableData(t *testing.T) {
	f := startServer(t)
	f.dialSession("admin").assertOK(formatEditConfig("running",
		formatComponent(formatStreamGate(1, "")+formatStreamFilter(4711, "<wildcard/>"))+formatNACM(
			formatDenyRead("/bridges/bridge/component/stream-filters"), formatPathRule("/bridges", "*", "permit"))))
	reply := f.dialSession("guest").callRPC(formatEditConfig("running",
		formatComponent(formatStreamGate(1, operationNS+` nc:operation="delete"`))))
	reply.assertError(t, "data-missing")
	assertOmits(t, reply.raw, "4711")
}

func TestOperationRulesAndDefaults(t *testing.T) {
	f := startServer(t)
	admin, guest := f.dialSession("admin"), f.dialSession("guest")
	set := func(leaves string) { admin.assertOK(formatEditConfig("running", "<nacm "+nacmNS+">"+leaves+"</nacm>")) }
	admin.assertOK(formatEditConfig("running", formatNACM("<rpc-name>lock</rpc-name><action>deny</action>",
		"<rpc-name>kill-session</rpc-name><action>permit</action>")))
	guest.assertRPCError("access-denied", formatLock("running"))
	guest.assertOK(formatKillSession(f.dialSession("other")))

	set("<write-default>permit</write-default>")
	guest.assertOK(formatEditConfig("running", formatDescription("x")))
	guest.assertRPCError("access-denied",
		formatEditConfig("running", "<nacm "+nacmNS+"><enable-nacm>false</enable-nacm></nacm>"))

	set("<read-default>deny</read-default>")
	if got := guest.fetchData("<get/>"); got != "" {
		t.Errorf("read %s", got)
	}

	set("<enable-nacm>false</enable-nacm>")
	guest.assertOK(formatLock("running"), formatUnlock("running"))

	set("<enable-nacm>true</enable-nacm><exec-default>deny</exec-default>")
	guest.assertRPCError("access-denied", "<get/>")
	guest.assertOK("<close-session/>")
}

func TestWildcardGroupNeedsMembershipAndBindsUserVariable(t *testing.T) {
	f := startServer(t)
	admin, guest := f.dialSession("admin"), f.dialSession("guest")
	own := formatInterface("guest", "<type>ethernetCsmacd</type>")
	admin.assertOK(formatEditConfig("running",
		"<nacm "+nacmNS+"><rule-list><name>all</name><group>*</group><rule><name>own</name>"+
			formatPathRule("/if:interfaces/if:interface[if:name=$USER]", "*", "permit")+"</rule></rule-list></nacm>"))
	guest.assertRPCError("access-denied", formatEditConfig("running", own))
	admin.assertOK(formatEditConfig("running", formatNACM()))
	guest.assertOK(formatEditConfig("running", own))
	guest.assertRPCError("access-denied", formatEditConfig("running", formatDescription("x")))
}

func TestNotificationRules(t *testing.T) {
	f := startServer(t)
	admin, guest := f.dialSession("admin"), f.dialSession("guest")
	admin.assertOK(formatEditConfig("running",
		formatNACM("<notification-name>netconf-session-start</notification-name><action>deny</action>")))
	guest.assertOK(formatCreateSubscription(""))
	f.dialSession("other").assertOK(formatEditConfig("running", formatDescription("x")),
		formatEditConfig("running", "<nacm "+nacmNS+"><groups><group><name>secret</name></group></groups></nacm>"))
	guest.expectNotification("netconf-config-change", "description")
	assertOmits(t, guest.expectNotification("netconf-config-change"), "secret")
	assertContains(t, admin.fetchData(formatGetXPath("/nacm")), "<denied-notifications>1<")
}

func TestAdministratorCancelsCommitOfRestrictedUser(t *testing.T) {
	for _, persist := range []string{"", "<persist>secret</persist>"} {
		f := startServer(t)
		admin, guest := f.dialSession("admin"), f.dialSession("guest")
		admin.assertOK(formatEditConfig("running", formatNACM(formatPathRule("/if:interfaces", "*", "permit"))))
		guest.assertOK(formatLock("running"), formatEditConfig("candidate", formatDescription("x")),
			formatConfirmedCommit(math.MaxUint32, persist))
		f.dialSession("guest").assertRPCError("in-use", "<cancel-commit/>")
		admin.assertOK("<cancel-commit/>")
		admin.assertDescription("running", "")
	}
}

func TestEditResultDoesNotDiscloseUnreadableData(t *testing.T) {
	f := startServer(t)
	admin, guest := f.dialSession("admin"), f.dialSession("guest")
	admin.assertOK(formatEditConfig("running",
		formatDescription("secret")+formatComponent(formatStreamGate(1, ""))+formatNACM(
			formatDenyRead("/if:interfaces/if:interface/if:description"), formatDenyRead("/bridges/bridge/component/stream-gates"))))
	remove := operationNS + ` nc:operation="remove"`
	// Each pair has an edit that would change nothing, and one that would.
	for _, edits := range [][2]string{
		{formatDescription("secret"), formatDescription("wrong")},
		{formatComponent(formatStreamGate(1, "")), formatComponent(formatStreamGate(2, ""))},
		{formatComponent(formatStreamGate(2, remove)), formatComponent(formatStreamGate(1, remove))},
	} {
		for _, option := range []string{
			"", "<test-option>test-only</test-option>", "<default-operation>none</default-operation>",
		} {
			right := guest.callRPC(formatEditConfig("running", edits[0], option))
			wrong := guest.callRPC(formatEditConfig("running", edits[1], option))
			right.assertError(t, "access-denied")
			if right.raw != wrong.raw {
				t.Errorf("the replies differ:\n%s%s", right.raw, wrong.raw)
			}
		}
	}
	// What the user can read may be repeated, and what the user may write need not be read.
	guest.assertOK(formatEditConfig("running", formatInterface("eth0", "<type>ethernetCsmacd</type>")))
	admin.assertOK(formatEditConfig("running", "<nacm "+nacmNS+"><write-default>permit</write-default></nacm>"))
	guest.assertOK(formatEditConfig("running", formatDescription("secret")),
		formatEditConfig("running", formatDescription("new")))
}

func TestInlineCopyNeedsAccessToUnreadableData(t *testing.T) {
	f := startServer(t)
	admin, guest := f.dialSession("admin"), f.dialSession("guest")
	admin.assertOK(formatEditConfig("running", formatNACM()))
	guest.assertRPCError("access-denied", "<copy-config><target><candidate/></target><source><config>"+
		admin.fetchConfig("running")+"</config></source></copy-config>")
}

func TestDeniedOperationHasErrorPath(t *testing.T) {
	f := startServer(t)
	admin, guest := f.dialSession("admin"), f.dialSession("guest")
	admin.assertOK(formatEditConfig("running", formatNACM("<rpc-name>get-schema</rpc-name><action>deny</action>")))
	assertContains(t, guest.callRPC(formatKillSession(admin)).raw,
		`<error-path xmlns:nc="`+baseNamespace+`">/nc:rpc/nc:kill-session<`)
	assertContains(t, guest.callRPC(formatGetSchema("psfpd", "")).raw,
		`ietf-netconf-monitoring">/nc:rpc/op:get-schema<`)
}

func TestImpliedDeletionNeedsNoAccessRight(t *testing.T) {
	bridgePort := formatInterface("eth0", `<bridge-port xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge">`+
		"<bridge-name>br0</bridge-name></bridge-port>")
	for _, target := range []string{"running", "candidate"} {
		f := startServer(t)
		admin, guest := f.dialSession("admin"), f.dialSession("guest")
		admin.assertOK(formatEditConfig("running",
			bridgePort+formatComponent(formatStreamGate(1, "")+formatStreamFilter(1, "<wildcard/>"))+
				formatNACM(formatPathRule("/", "create update", "permit"))))
		guest.assertOK(formatEditConfig(target,
			formatComponent(formatStreamFilter(1, "<stream-handle>1</stream-handle>"))), "<commit/>")
		guest.assertOK(formatEditConfig(target, formatInterface("eth0", "<type>other</type>")), "<commit/>")
		assertOmits(t, admin.fetchConfig("running"), "<wildcard/>", "<bridge-port")
		guest.assertRPCError("access-denied",
			formatEditConfig(target,
				formatComponent(formatStreamFilter(1, `<stream-handle `+operationNS+` nc:operation="remove"/>`))))
	}
}
