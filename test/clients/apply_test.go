package clients

import (
	"fmt"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/datatest"
)

func (u *user) buildPsfpdCommand(args ...string) []string {
	return append([]string{testutil.BuildBinary(u.t), "--state-dir", u.agent.StateDir}, args...)
}

func TestApplyPreservesConcurrentAcknowledgedEdits(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	other := u.agent.Dial()
	stop, acknowledged := make(chan struct{}, 1), make(chan int)
	go func() {
		count := 0
		for index := 1; index < 3000 && len(stop) == 0; index++ {
			identity := datatest.WrapInElement("stream-identity"+datatest.IdentityNS,
				datatest.FormatLeaves("index", fmt.Sprint(index), "handle", fmt.Sprint(index)),
				datatest.WrapInElement("null-stream-identification", datatest.FormatLeaves("vlan", fmt.Sprint(index))))
			if _, err := other.EditRunning(identity); err == nil {
				count++
			}
		}
		acknowledged <- count
	}()
	for round := range 10 {
		u.runCommand(u.buildPsfpdCommand("apply",
			u.writeFile("leaf.xml", datatest.WrapInInterface("eth0", datatest.FormatLeaves("description", fmt.Sprint(round)))))...)
	}
	stop <- struct{}{}
	want := <-acknowledged
	if got := strings.Count(other.GetRunning(), "<handle>"); got != want {
		t.Errorf("running has %d identities, and %d were acknowledged", got, want)
	}
}

func TestApplyRetriesLockUntilTimeout(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	other := u.agent.Dial()
	other.CallRPC("<lock><target><running/></target></lock>")
	out, err := u.tryCommand(u.buildPsfpdCommand("apply", findExample(t, "add-stream.xml"))...)
	if err == nil || !strings.Contains(out, "locked by session") || !strings.Contains(out, "timed out after") {
		t.Errorf("got %v\n%s", err, out)
	}

	readErrorCount := func() string {
		return other.Get(`<netconf-state><statistics><out-rpc-errors/></statistics></netconf-state>`)
	}
	before, done := readErrorCount(), make(chan error)
	go func() {
		_, err := u.tryCommand(u.buildPsfpdCommand("apply", findExample(t, "add-stream.xml"))...)
		done <- err
	}()
	testutil.WaitUntil(t, "a denied lock", func() bool { return readErrorCount() != before })
	other.CallRPC("<unlock><target><running/></target></unlock>")
	testutil.Must(t, <-done)
	u.expectStream(true)
}

func TestAdministratorCancelsSessionBoundCommit(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	other := u.agent.Dial()
	other.EditCandidate(datatest.WrapInInterface("eth0", datatest.FormatLeaves("description", "unconfirmed")))
	other.CallRPC("<commit><confirmed/></commit>")
	testutil.ExpectContains(t, u.runCommand(u.buildPsfpdCommand("confirm", "--cancel")...), "Rolled back.")
	if running := u.runCommand(u.buildPsfpdCommand("get")...); strings.Contains(running, "unconfirmed") {
		t.Errorf("running is\n%s", running)
	}
}
