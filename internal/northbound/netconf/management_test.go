package netconf_test

import (
	"context"
	"regexp"
	"testing"
	"time"
)

func TestStateReportsPendingCommit(t *testing.T) {
	f := startServer(t)
	admin, other, guest := f.dialSession("admin"), f.dialSession("other"), f.dialSession("guest")
	admin.assertOK(formatEditConfig("running", formatNACM(formatPathRule("/", "*", "permit"))))
	state := func(c *client) string { return c.fetchData(formatGetXPath("/management")) }
	assertOmits(t, state(admin), "<confirmed-commit")

	startTime := time.Now().Truncate(time.Second)
	other.assertOK(formatEditConfig("candidate", formatDescription("1")),
		formatConfirmedCommit(3600, "<persist>secret</persist>"))
	shown := state(admin)
	assertContains(t, shown, "<administrator>true<", "<user>other<", "<session-id>"+other.ID+"<", "<persistent>true<",
		"<overdue>false<", "<persist-id>secret<")
	deadline, err := time.Parse(time.RFC3339, regexp.MustCompile("<deadline>(.*)<").FindStringSubmatch(shown)[1])
	if from := deadline.Add(-time.Hour); err != nil || from.Before(startTime) || from.After(time.Now()) {
		t.Errorf("the deadline is %v, %v", deadline, err)
	}
	assertContains(t, state(guest), "<administrator>false<", "<user>other<")
	assertOmits(t, guest.fetchData("<get/>"), "secret")

	other.assertOK("<close-session/>")
	assertOmits(t, state(admin), "<session-id>")
	admin.assertOK(formatWithPersistID("cancel-commit", "secret"))
	assertOmits(t, state(admin), "<confirmed-commit")

	guest.assertOK(formatEditConfig("candidate", formatDescription("1")), formatConfirmedCommit(3600, ""))
	f.backend.SetCommitHook(func(context.Context) error { return errSwitchDown })
	guest.assertOK("<close-session/>")
	assertContains(t, state(admin), "<user>guest<", "<overdue>true<")
}
