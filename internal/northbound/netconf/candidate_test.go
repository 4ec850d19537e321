package netconf_test

import (
	"log/slog"
	"strings"
	"sync"
	"testing"
)

// logBuffer collects a server's log.
type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logBuffer) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logBuffer) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func (l *logBuffer) setAsLogger(o *serverOptions) { o.Logger = slog.New(slog.NewTextHandler(l, nil)) }

func TestCommitPreservesConcurrentWritesToRunning(t *testing.T) {
	var log logBuffer
	f := startServer(t, log.setAsLogger)
	c, other := f.dialSession("admin"), f.dialSession("other")
	other.assertOK(formatEditConfig("running", formatIdentities(1, 1)))
	c.assertOK(formatLock("candidate"), formatEditConfig("candidate", formatDescription("mine")))
	other.assertOK(formatEditConfig("running",
		formatIdentities(2, 1)+formatInterface("eth0", "<enabled>false</enabled>")))
	assertContains(t, c.fetchConfig("candidate"), "<index>2<", "mine")
	c.assertOK("<commit/>")
	assertContains(t, c.fetchConfig("running"), "<index>1<", "<index>2<", "<enabled>false<", "mine")
	assertOmits(t, log.String(), "WARN")
}

func TestStaleCandidateCannotRevertALaterWriteOfRunning(t *testing.T) {
	const validate = "<validate><source><candidate/></source></validate>"
	for name, c := range map[string]struct{ write, want string }{
		"new value":     {formatEditConfig("running", formatDescription("later")), "later"},
		"present value": {formatEditConfig("running", formatDescription("initial")), "initial"},
		"removal":       {formatEditConfig("running", formatInterface("eth0", `<description xmlns:nc="`+baseNamespace+`" nc:operation="remove"/>`)), ""},
		"copy":          {formatCopyConfig("startup", "running"), "initial"},
	} {
		t.Run(name, func(t *testing.T) {
			f := startServer(t, withStartup)
			first, second, third := f.dialSession("admin"), f.dialSession("other"), f.dialSession("admin")
			first.assertOK(formatEditConfig("running", formatDescription("initial")),
				formatCopyConfig("running", "startup"))
			first.assertOK(formatEditConfig("candidate", formatDescription("stale")), "<close-session/>")
			second.assertOK(c.write)
			third.assertOK(formatEditConfig("candidate",
				formatIdentities(1, 1)+formatInterface("eth0", "<enabled>false</enabled>")))
			for _, operation := range []string{"<commit/>", validate, formatCopyConfig("candidate", "running"), getWarnings} {
				failure := third.assertRPCError("operation-failed", operation)
				assertContains(t, failure.Path, "eth0", "description")
				assertContains(t, failure.Message, "interface[name='eth0']/description", "<discard-changes>")
			}
			third.assertDescription("running", c.want)

			// The last write is now the candidate's, though it changes no value there.
			third.assertOK(formatEditConfig("candidate", formatDescription("stale")), "<commit/>")
			assertContains(t, third.fetchConfig("running"), "stale", "<index>1<")
		})
	}
}

func TestConflictIsResolvedByEqualWriteOrDiscard(t *testing.T) {
	for _, resolution := range []string{formatEditConfig("running", formatDescription("stale")), "<discard-changes/>"} {
		c := startServer(t).dialSession("admin")
		c.assertOK(formatEditConfig("candidate", formatDescription("stale")+formatIdentities(1, 1)),
			formatEditConfig("running", formatDescription("later")))
		c.assertRPCError("operation-failed", "<commit/>")
		c.assertOK(resolution, "<commit/>")
	}
}

func TestCandidateDoesNotRestoreRolledBackChanges(t *testing.T) {
	c := startServer(t).dialSession("admin")
	c.assertOK(formatEditConfig("candidate", formatDescription("unconfirmed")), formatConfirmedCommit(600, ""),
		formatEditConfig("candidate", formatIdentities(1, 1)))
	c.assertOK("<cancel-commit/>", "<commit/>")
	c.assertDescription("running", "")
	assertContains(t, c.fetchConfig("running"), "<index>1<")
}
