// Package daemontest runs "psfpd serve" with an open NETCONF session, and reads its status.
package daemontest

import (
	"encoding/json"
	"regexp"
	"testing"

	"github.com/psfpd/psfpd/internal/cli/client"
	"github.com/psfpd/psfpd/internal/testutil"
)

// A Daemon is a "psfpd serve" process, and a session of "admin".
type Daemon struct {
	*testutil.Agent
	*testutil.Session
	t testing.TB
}

// Start starts "psfpd serve" with args in a new state directory, and opens the session.
func Start(t testing.TB, args ...string) *Daemon {
	t.Helper()
	agent := testutil.StartAgent(t, args...)
	return &Daemon{agent, agent.Dial(), t}
}

// Restart replaces the process and the session. The new process has the same state directory and flags.
func (d *Daemon) Restart() {
	d.t.Helper()
	d.Agent = d.Agent.Restart()
	d.Session = d.Dial()
}

// ReadStatus returns the decoded output of "psfpd status --json".
func (d *Daemon) ReadStatus() client.Status {
	d.t.Helper()
	return ReadStatus(d.t, d.Agent)
}

// ReadStatus is Daemon.ReadStatus for an agent that needs no session.
func ReadStatus(t testing.TB, agent *testutil.Agent) (status client.Status) {
	t.Helper()
	testutil.Must(t, json.Unmarshal([]byte(agent.RunClient("status", "--json")), &status))
	return status
}

// WaitForState polls the state that subtree selects until the regular expression pattern matches.
func (d *Daemon) WaitForState(subtree, pattern string) {
	d.t.Helper()
	d.waitForMatch(subtree, pattern, true)
}

// WaitForNoState polls the state that subtree selects until pattern does not match.
func (d *Daemon) WaitForNoState(subtree, pattern string) {
	d.t.Helper()
	d.waitForMatch(subtree, pattern, false)
}

func (d *Daemon) waitForMatch(subtree, pattern string, want bool) {
	d.t.Helper()
	var state string
	defer func() {
		if d.t.Failed() {
			d.t.Logf("the last state, for which a match should be %t:\n%s", want, state)
		}
	}()
	re := regexp.MustCompile(pattern)
	testutil.WaitUntil(d.t, pattern, func() bool {
		state = d.Get(subtree)
		return re.MatchString(state) == want
	})
}
