package netconf_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/testutil"
)

var errSwitchDown = errors.New("the switch is down")

func formatConfirmedCommit(seconds int, parameters string) string {
	return fmt.Sprintf("<commit><confirmed/><confirm-timeout>%d</confirm-timeout>%s</commit>", seconds, parameters)
}

func formatWithPersistID(operation, id string) string {
	return "<" + operation + "><persist-id>" + id + "</persist-id></" + operation + ">"
}

func (c *client) waitForDescription(want string) {
	c.t.Helper()
	testutil.WaitUntil(c.t, "the description "+want, func() bool { return c.fetchDescription("running") == want })
}

func TestFollowUpConfirmedCommitKeepsTheFirstRollbackPoint(t *testing.T) {
	for name, last := range map[string]string{"cancel": "<cancel-commit/>", "timeout": formatConfirmedCommit(1, "")} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := startServer(t)
			c := f.dialSession("admin")
			c.assertOK(formatEditConfig("running", formatDescription("good")))
			good := f.backend.Running()
			c.assertOK(formatEditConfig("candidate", formatDescription("1")), formatConfirmedCommit(600, ""),
				formatEditConfig("candidate", formatDescription("2")), formatConfirmedCommit(600, ""))
			c.assertOK(formatEditConfig("running", formatDescription("3")))
			if !f.backend.ConfigAfterRestart().Equal(good) {
				t.Error("a restart would keep what is not confirmed")
			}
			c.assertOK(last)
			c.waitForDescription("good")
			c.assertDescription("candidate", "good")
			c.assertRPCError("operation-failed", "<cancel-commit/>")
		})
	}
}

func TestFailedConfirmedCommitSchedulesNoRollback(t *testing.T) {
	f := startServer(t)
	c, other := f.dialSession("admin"), f.dialSession("other")
	c.assertOK(formatEditConfig("candidate", formatDanglingRef()))
	c.assertRPCError("data-missing", formatConfirmedCommit(600, "<persist>t</persist>"))
	c.assertRPCError("operation-failed", "<cancel-commit/>")
	c.assertOK("<discard-changes/>")
	other.assertOK(formatEditConfig("running", formatDescription("kept")))
	c.assertOK("<close-session/>")
	other.assertDescription("running", "kept")
}

func TestFailedFollowUpLeavesPendingCommitUnchanged(t *testing.T) {
	c := startServer(t).dialSession("admin")
	c.assertOK(formatEditConfig("candidate", formatDescription("1")), formatConfirmedCommit(600, ""),
		formatEditConfig("candidate", formatDanglingRef()))
	c.assertRPCError("data-missing", formatConfirmedCommit(1, "<persist>t</persist>"))
	c.assertRPCError("data-missing", "<commit/>")
	c.assertRPCError("invalid-value", formatWithPersistID("cancel-commit", "t"))
	c.assertOK("<cancel-commit/>")
	c.assertDescription("running", "")
}

func TestPersistentConfirmedCommitOutlivesItsSession(t *testing.T) {
	for operation, want := range map[string]string{"commit": "2", "cancel-commit": ""} {
		f := startServer(t)
		first := f.dialSession("admin")
		first.assertOK(formatEditConfig("candidate", formatDescription("1")),
			formatConfirmedCommit(600, "<persist>token</persist>"))
		first.assertRPCError("in-use", "<commit/>")
		first.assertOK("<close-session/>")
		f.dialSession("admin").
			assertOK(formatEditConfig("candidate", formatDescription("2")),
				formatConfirmedCommit(600, "<persist-id>token</persist-id>"), "<close-session/>")

		c := f.dialSession("other")
		c.assertDescription("running", "2")
		c.assertRPCError("in-use", "<"+operation+"/>")
		c.assertRPCError("lock-denied", formatLock("running"))
		c.assertRPCError("invalid-value", formatWithPersistID(operation, "wrong"))
		c.assertOK(formatWithPersistID(operation, "token"))
		c.assertRPCError("invalid-value", formatWithPersistID(operation, "token"))
		c.assertDescription("running", want)
		if !f.backend.ConfigAfterRestart().Equal(f.backend.Running()) {
			t.Error("the rollback point is still there")
		}
	}
}

func TestOnlyOwnerConfirmsNonPersistentCommit(t *testing.T) {
	f := startServer(t)
	c, other := f.dialSession("admin"), f.dialSession("admin")
	c.assertOK(formatEditConfig("candidate", formatDescription("1")), formatConfirmedCommit(600, ""))
	for _, operation := range []string{
		"<commit/>", formatConfirmedCommit(600, ""), "<cancel-commit/>",
		formatEditConfig("running", formatDescription("x")),
		formatCopyConfig("candidate", "running"),
	} {
		other.assertRPCError("in-use", operation)
	}
	other.assertRPCError("invalid-value", formatWithPersistID("commit", ""))
	if e := other.assertRPCError("lock-denied", formatLock("running")); e.Holder != c.ID {
		t.Errorf("%+v", e)
	}
	c.assertOK("<commit/>", "<close-session/>")
	other.assertDescription("running", "1")
}

func TestSessionTerminationRollsBackConfirmedCommit(t *testing.T) {
	for name, end := range listTerminations() {
		t.Run(name, func(t *testing.T) {
			f := startServer(t)
			c, other := f.dialSession("admin"), f.dialSession("other")
			c.assertOK(formatEditConfig("candidate", formatDescription("1")), formatConfirmedCommit(600, ""))
			end(c, other)
			f.waitForSessionCount(1)
			other.assertDescription("running", "")
		})
	}
}

func TestRollbackIsRetriedAfterFailure(t *testing.T) {
	t.Parallel()
	f := startServer(t)
	c, other := f.dialSession("admin"), f.dialSession("other")
	c.assertOK(formatEditConfig("candidate", formatDescription("1")), formatConfirmedCommit(600, ""))
	var attempts atomic.Int32
	f.backend.SetCommitHook(func(context.Context) error {
		attempts.Add(1)
		return errSwitchDown
	})
	assertContains(t, c.assertRPCError("operation-failed", "<cancel-commit/>").Message, errSwitchDown.Error())
	c.assertOK("<close-session/>")
	testutil.WaitUntil(t, "a retry", func() bool { return attempts.Load() > 2 })
	assertContains(t, other.assertRPCError("operation-failed", "<commit/>").Message, "being rolled back")
	other.assertRPCError("in-use", formatEditConfig("running", formatDescription("2")))
	f.backend.SetCommitHook(nil)
	other.waitForDescription("")
	other.assertOK(formatEditConfig("running", formatDescription("2")))
}

func TestShutdownRollsBackPersistentCommit(t *testing.T) {
	f := startServer(t)
	f.dialSession("admin").assertOK(formatEditConfig("candidate", formatDescription("1")),
		formatConfirmedCommit(600, "<persist>t</persist>"))
	f.stop()
	if !f.backend.Running().Equal(f.backend.Factory()) {
		t.Errorf("running is\n%s", f.backend.Running())
	}
}

// blockCommit starts a commit that blocks in the backend until release is called.
func (f *fixture) blockCommit(c *client) (release func()) {
	return f.blockCommitFrom(func() { c.sendRPC(formatEditConfig("running", formatDescription("in progress"))) })
}

// blockCommitFrom is blockCommit for the commit that send requests.
func (f *fixture) blockCommitFrom(send func()) (release func()) {
	entered, proceed := make(chan struct{}), make(chan struct{})
	f.backend.SetCommitHook(func(ctx context.Context) error {
		close(entered)
		<-proceed
		return ctx.Err()
	})
	release = sync.OnceFunc(func() { close(proceed) })
	f.t.Cleanup(release)
	send()
	select {
	case <-entered:
	case <-time.After(testutil.Timeout):
		f.t.Fatal("the commit did not reach the backend")
	}
	return release
}

func TestShutdownFinishesCommitInProgress(t *testing.T) {
	f := startServer(t)
	c, idle := f.dialSession("admin"), f.dialSession("other")
	release := f.blockCommit(c)
	c.sendRPC(formatEditConfig("running", formatDescription("too late")))
	go f.stop()
	idle.waitForClose()
	release()
	assertContains(t, c.receiveMessage(), "<ok/>")
	c.waitForClose()
	f.stop()
	assertContains(t, f.backend.Running().String(), "in progress")
}

func TestSlowCommitDoesNotBlockReaders(t *testing.T) {
	f := startServer(t)
	defer f.blockCommit(f.dialSession("admin"))()
	reader := f.dialSession("other")
	reader.assertDescription("running", "")
	reader.assertDescription("candidate", "")
	assertContains(t, reader.fetchData("<get/>"), "<netconf-state")
	reader.assertOK("<close-session/>")
}

func TestCandidateTracksRunningOnceBothAreEqual(t *testing.T) {
	for name, equalize := range map[string]string{
		"copy": "<copy-config><target><running/></target><source><candidate/></source></copy-config>",
		"edit": formatEditConfig("running", formatDescription("1")),
	} {
		t.Run(name, func(t *testing.T) {
			c := startServer(t).dialSession("admin")
			c.assertOK(formatEditConfig("candidate", formatDescription("1")), equalize,
				formatEditConfig("running", formatDescription("2")))
			c.assertDescription("candidate", "2")
			c.assertOK("<lock><target><candidate/></target></lock>")
		})
	}
}

func TestOnlyUnrequestedRollbackIsMarkedExpired(t *testing.T) {
	for name, c := range map[string]struct {
		end     func(*fixture, *client)
		expired bool
	}{
		"cancel":  {func(_ *fixture, c *client) { c.assertOK("<cancel-commit/>") }, false},
		"timeout": {func(_ *fixture, c *client) { c.assertOK(formatConfirmedCommit(1, "")) }, true},
		"session": {func(_ *fixture, c *client) { c.assertOK("<close-session/>") }, true},
		"server":  {func(f *fixture, c *client) { c.assertOK(formatConfirmedCommit(600, "<persist>t</persist>")); f.stop() }, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := startServer(t)
			session := f.dialSession("admin")
			session.assertOK(formatEditConfig("candidate", formatDescription("1")), formatConfirmedCommit(600, ""))
			c.end(f, session)
			testutil.WaitUntil(t, "the rollback", func() bool { return f.backend.Running().Equal(f.backend.Factory()) })
			if got := f.backend.LastCommit().Expired; got != c.expired {
				t.Errorf("Expired is %v", got)
			}
		})
	}
}
