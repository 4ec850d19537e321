package netconf_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/data/backend"
	"github.com/psfpd/psfpd/internal/testutil/backendtest"
)

func TestGetConfigReplyRoundTripsAsEdit(t *testing.T) {
	f := startServer(t)
	c := f.dialSession("admin")
	c.assertOK(formatEditConfig("running", formatDescription(" a&amp;b ")+formatIdentities(1, 3)+
		formatComponent(formatStreamGate(1, "")+formatStreamFilter(1, "<wildcard/>"))+
		formatNACM(formatDenyRead("/if:interfaces"))))
	before, text := f.backend.Running(), c.fetchConfig("running")
	for _, config := range []string{text, c.fetchData(formatGetConfig("running", formatWithDefaults("report-all-tagged")))} {
		for _, operation := range []string{
			formatEditConfig("running", config),
			formatEditConfig("running", config, "<default-operation>replace</default-operation>"),
			"<copy-config><target><running/></target><source><config>" + config + "</config></source></copy-config>",
			"<validate><source><config>" + config + "</config></source></validate>",
		} {
			c.assertOK(operation)
			if !f.backend.Running().Equal(before) || c.fetchConfig("running") != text {
				t.Fatalf("%.60s changed running to\n%s", operation, c.fetchConfig("running"))
			}
		}
	}
}

func TestWithDefaultsHasNoEffectOnACopy(t *testing.T) {
	c := startServer(t).dialSession("admin")
	copyWith := func(mode string) string {
		return "<copy-config><target><candidate/></target><source><running/></source>" + formatWithDefaults(mode) +
			"</copy-config>"
	}
	c.assertOK(formatEditConfig("running", formatInterface("eth0", "<enabled>true</enabled>")))
	for _, mode := range []string{"report-all", "trim"} {
		c.assertOK(formatEditConfig("candidate", formatDescription("x")), copyWith(mode))
		if c.fetchConfig("candidate") != c.fetchConfig("running") {
			t.Errorf("%s gave\n%s", mode, c.fetchConfig("candidate"))
		}
	}
	c.assertRPCError("invalid-value", copyWith("all"))
}

func TestReplyOrderAndIndentationAreDeterministic(t *testing.T) {
	first, second := startServer(t).dialSession("admin"), startServer(t).dialSession("admin")
	first.assertOK(formatEditConfig("running",
		formatIdentities(1, 12)+formatDescription("x")+formatComponent(formatStreamGate(1, ""))))
	second.assertOK(formatEditConfig("running", formatComponent(formatStreamGate(1, ""))+formatIdentities(9, 4)),
		formatEditConfig("running", formatDescription("x")+formatIdentities(1, 8)))
	want := first.callRPC(formatGetConfig("running", "")).raw
	assertContains(t, want, "\n  <data>\n    <", "\n      <interface>\n        <name>eth0</name>\n")
	for range 10 {
		for _, store := range []string{"running", "candidate"} {
			if got := second.callRPC(formatGetConfig(store, "")).raw; got != want {
				t.Fatalf("got\n%s\nwant\n%s", got, want)
			}
		}
	}
}

func TestNewChoiceCaseRemovesPreviousCase(t *testing.T) {
	c := startServer(t).dialSession("admin")
	c.assertOK(formatEditConfig("running",
		formatComponent(formatStreamGate(1, "")+formatStreamFilter(1, "<stream-handle>7</stream-handle>"))))
	assertContains(t, c.fetchConfig("running"), "<stream-handle>7<")
	c.assertOK(formatEditConfig("running", formatComponent(formatStreamFilter(1, "<wildcard/>"))))
	assertContains(t, c.fetchConfig("running"), "<wildcard/>")
	assertOmits(t, c.fetchConfig("running"), "<stream-handle>")
}

func TestReferencedGateCannotBeDeleted(t *testing.T) {
	c := startServer(t).dialSession("admin")
	c.assertOK(formatEditConfig("running",
		formatComponent(formatStreamGate(1, "")+formatStreamFilter(1, "<wildcard/>"))))
	before, deletion := c.fetchConfig("running"), formatComponent(formatStreamGate(1,
		operationNS+` nc:operation="delete"`))
	c.assertOK(formatEditConfig("candidate", deletion))
	for _, operation := range []string{
		formatEditConfig("running", deletion), "<validate><source><candidate/></source></validate>", "<commit/>",
	} {
		e := c.assertRPCError("data-missing", operation)
		assertContains(t, e.Path, "stream-gate-ref")
		if e.AppTag != "instance-required" || e.Type != "application" {
			t.Errorf("%+v", e)
		}
	}
	if c.fetchConfig("running") != before {
		t.Error("running changed")
	}
}

func TestErrorOptions(t *testing.T) {
	c := startServer(t).dialSession("admin")
	for i, bad := range []struct{ config, tag string }{
		{formatIdentities(1, 1) + strings.Replace(formatIdentities(2, 1), "<handle>2", "<handle>x", 1), "invalid-value"},
		{formatComponent(formatStreamGate(9, operationNS+` nc:operation="delete"`)), "data-missing"},
	} {
		text := strings.Repeat("x", i+1)
		before, config := c.fetchConfig("candidate"), formatDescription(text)+bad.config
		for _, option := range []string{
			"", "<error-option>stop-on-error</error-option>", "<error-option>rollback-on-error</error-option>",
		} {
			c.assertRPCError(bad.tag, formatEditConfig("candidate", config, option))
			if c.fetchConfig("candidate") != before {
				t.Fatalf("%s left a part of the edit", option)
			}
		}
		c.assertRPCError(bad.tag,
			formatEditConfig("candidate", config, "<error-option>continue-on-error</error-option>"))
		c.assertDescription("candidate", text)
	}
}

func TestErrorsInOneReplyAreBounded(t *testing.T) {
	r := startServer(t).dialSession("admin").callRPC(formatEditConfig("candidate",
		strings.ReplaceAll(formatIdentities(1, 150), "<handle>", "<handle>x")))
	if len(r.Errors) != 100 {
		t.Fatalf("%d errors", len(r.Errors))
	}
	assertContains(t, r.Errors[99].Message, "50 more")
	assertWellFormed(t, r.raw)
}

func TestTestOptions(t *testing.T) {
	c := startServer(t).dialSession("admin")
	for _, store := range []string{"running", "candidate"} {
		c.assertOK(formatEditConfig(store, formatDescription("x"), "<test-option>test-only</test-option>"))
		c.assertDescription(store, "")
		c.assertRPCError("data-missing",
			formatEditConfig(store, formatDanglingRef(), "<test-option>test-only</test-option>"))
	}
	c.assertRPCError("data-missing", formatEditConfig("running", formatDanglingRef(), "<test-option>set</test-option>"))
	c.assertOK(formatEditConfig("candidate", formatDanglingRef(), "<test-option>set</test-option>"),
		formatEditConfig("candidate", formatComponent(formatStreamGate(1, ""))),
		"<commit/>")
}

func TestDefaultOperationsAndParametersInAnyOrder(t *testing.T) {
	c := startServer(t).dialSession("admin")
	c.assertOK(formatEditConfig("candidate", formatDescription("x"), "<default-operation>none</default-operation>"))
	c.assertDescription("candidate", "")
	c.assertOK("<edit-config><config>" + formatIdentities(1, 1) +
		"</config><default-operation>replace</default-operation><target><candidate/></target></edit-config>")
	assertContains(t, c.fetchConfig("candidate"), "<stream-identity")
	assertOmits(t, c.fetchConfig("candidate"), "<interfaces")
}

func TestValidateInlineConfig(t *testing.T) {
	c := startServer(t).dialSession("admin")
	validate := func(config string) string {
		return "<validate><source><config>" + config + "</config></source></validate>"
	}
	c.assertOK(validate(backendtest.FactoryXML + formatIdentities(1, 1)))
	c.assertRPCError("invalid-value", validate(formatInterface("eth0", "<enabled>maybe</enabled>")))
	c.assertRPCError("unknown-attribute",
		validate(formatComponent(formatStreamGate(1, operationNS+` nc:operation="delete"`))))
	if r := c.callRPC(validate(formatDanglingRef())); len(r.Errors) == 0 {
		t.Error(r.raw)
	}
	assertOmits(t, c.fetchConfig("running")+c.fetchConfig("candidate"), "<stream-identity")
}

func TestStartupDatastore(t *testing.T) {
	const deleteStartup = "<delete-config><target><startup/></target></delete-config>"
	startServer(t).dialSession("admin").assertRPCError("operation-not-supported", deleteStartup)

	f := startServer(t, withStartup)
	c, other := f.dialSession("admin"), f.dialSession("other")
	c.assertOK(formatEditConfig("running", formatDescription("saved")))
	c.assertDescription("startup", "")
	c.assertOK(formatCopyConfig("running", "startup"), formatEditConfig("running", formatDescription("later")),
		formatCopyConfig("startup", "candidate"))
	c.assertDescription("candidate", "saved")
	c.assertRPCError("invalid-value", formatEditConfig("startup", formatDescription("x")))
	c.assertRPCError("invalid-value", formatCopyConfig("running", "running"))
	c.assertRPCError("invalid-value", "<delete-config><target><running/></target></delete-config>")

	c.assertOK(formatLock("startup"))
	other.assertRPCError("in-use", deleteStartup)
	other.assertRPCError("in-use", formatCopyConfig("running", "startup"))
	c.assertOK(deleteStartup)
	c.assertDescription("startup", "")

	c.assertOK(formatConfirmedCommit(600, ""))
	c.assertRPCError("in-use", formatCopyConfig("running", "startup"))
}

func TestCommitRecordsAuthor(t *testing.T) {
	f := startServer(t)
	f.dialSession("other").assertOK("<commit/>")
	if got, want := f.backend.LastCommit().By, (backend.Author{
		User: "other", Session: 1, Host: "127.0.0.1",
	}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestEditData(t *testing.T) {
	c := startServer(t).dialSession("admin")
	editData := func(store string) string {
		return "<edit-data " + nmdaNS + "><datastore>ds:" + store + "</datastore><config>" + formatDescription(store) +
			"</config></edit-data>"
	}
	onStore := func(operation, parameter, store string) string {
		return fmt.Sprintf("<%[1]s><%[2]s><datastore %[3]s>ds:%[4]s</datastore></%[2]s></%[1]s>",
			operation, parameter, nmdaNS, store)
	}
	c.assertOK(onStore("lock", "target", "candidate"), editData("running"), editData("candidate"),
		onStore("validate", "source", "intended"))
	c.assertDescription("running", "running")
	c.assertDescription("candidate", "candidate")
	c.assertOK(onStore("unlock", "target", "candidate"))
	for _, operation := range []string{
		editData("operational"), editData("intended"), onStore("lock", "target", "operational"),
		onStore("validate", "source", "operational"),
	} {
		c.assertRPCError("invalid-value", operation)
	}
}
