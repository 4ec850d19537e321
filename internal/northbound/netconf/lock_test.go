package netconf_test

import (
	"testing"

	"github.com/psfpd/psfpd/internal/testutil"
)

func TestUnmodifiedCandidateTracksRunning(t *testing.T) {
	c := startServer(t).dialSession("admin")
	c.assertOK(formatEditConfig("running", formatDescription("1")))
	c.assertDescription("candidate", "1")

	c.assertOK(formatEditConfig("candidate", formatDescription("1")),
		formatEditConfig("running", formatDescription("2")))
	c.assertDescription("candidate", "2")

	c.assertOK(formatEditConfig("candidate", formatDescription("own")),
		formatEditConfig("running", formatDescription("3")))
	c.assertDescription("candidate", "own")

	for _, reset := range []string{"<commit/>", "<discard-changes/>", formatCopyConfig("running", "candidate")} {
		c.assertOK(formatEditConfig("candidate", formatDescription("touched")), reset,
			formatEditConfig("running", formatDescription("4")))
		c.assertDescription("candidate", "4")
	}
}

// listTerminations returns the ways in which a session can end.
func listTerminations() map[string]func(target, other *client) {
	return map[string]func(target, other *client){
		"close-session":  func(target, _ *client) { target.assertOK("<close-session/>") },
		"kill-session":   func(target, other *client) { other.assertOK(formatKillSession(target)) },
		"end of input":   func(target, _ *client) { testutil.Must(target.t, target.channel.CloseWrite()) },
		"lost transport": func(target, _ *client) { testutil.Must(target.t, target.conn.Close()) },
		"broken framing": func(target, _ *client) { target.writeRaw("x") },
	}
}

func (f *fixture) waitForSessionCount(n int) {
	f.t.Helper()
	testutil.WaitUntil(f.t, "the number of sessions", func() bool { return f.server.Stats().Sessions == n })
}

func TestReleasingCandidateLockDiscardsEdits(t *testing.T) {
	releases := listTerminations()
	releases["unlock"] = func(target, _ *client) { target.assertOK(formatUnlock("candidate")) }
	for name, release := range releases {
		t.Run(name, func(t *testing.T) {
			f := startServer(t)
			c, other := f.dialSession("admin"), f.dialSession("other")
			c.assertOK(formatLock("candidate"), formatEditConfig("candidate", formatDescription("uncommitted")))
			other.assertDescription("candidate", "uncommitted")
			release(c, other)
			if name != "unlock" {
				f.waitForSessionCount(1)
			}
			other.assertDescription("candidate", "")
			other.assertOK(formatLock("candidate"))
		})
	}
}

func TestKillSessionReleasesLocksBeforeReply(t *testing.T) {
	f := startServer(t, withStartup)
	other := f.dialSession("other")
	for range 20 {
		target := f.dialSession("admin")
		target.assertOK(formatLock("running"), formatLock("candidate"), formatLock("startup"))
		all := other.frameMessage(wrapInRPC(formatKillSession(target)))
		for _, store := range []string{"running", "candidate", "startup"} {
			all += other.frameMessage(wrapInRPC(formatLock(store))) + other.frameMessage(wrapInRPC(formatUnlock(store)))
		}
		other.writeRaw(all)
		for range 7 {
			assertContains(t, other.receiveMessage(), "<ok/>")
		}
		target.waitForClose()
		other.assertRPCError("invalid-value", formatKillSession(target))
	}
	other.assertRPCError("invalid-value", formatKillSession(other))
}

func TestLocksExcludeOtherSessions(t *testing.T) {
	f := startServer(t)
	c, other := f.dialSession("admin"), f.dialSession("other")
	for store, blocked := range map[string][]string{
		"running": {formatEditConfig("running", formatDescription("x")), formatCopyConfig("candidate", "running"), "<commit/>"},
		"candidate": {
			formatEditConfig("candidate", formatDescription("x")), formatCopyConfig("running", "candidate"),
			"<commit/>", "<discard-changes/>",
		},
	} {
		c.assertOK(formatLock(store))
		for _, s := range []*client{c, other} {
			if e := s.assertRPCError("lock-denied", formatLock(store)); e.Holder != c.ID || e.Type != "protocol" {
				t.Errorf("%+v", e)
			}
		}
		other.assertRPCError("lock-denied", formatUnlock(store))
		for _, operation := range blocked {
			other.assertRPCError("in-use", operation)
			c.assertOK(operation)
		}
		c.assertOK(formatUnlock(store))
		c.assertRPCError("operation-failed", formatUnlock(store))
	}
}

func TestModifiedCandidateRejectsLockAndOutlivesSession(t *testing.T) {
	f := startServer(t)
	f.dialSession("admin").assertOK(formatEditConfig("candidate", formatDescription("uncommitted")), "<close-session/>")
	other := f.dialSession("other")
	other.assertDescription("candidate", "uncommitted")
	other.assertRPCError("lock-denied", formatLock("candidate"))
	other.assertOK("<discard-changes/>", formatLock("candidate"))
}
