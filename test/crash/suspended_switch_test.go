package crash_test

import (
	"errors"
	"strings"
	"syscall"
	"testing"

	"github.com/Juniper/go-netconf/netconf"

	"github.com/psfpd/psfpd/internal/testutil"
)

// A suspended switch keeps its connection open. After SIGCONT it applies the writes of a commit that has
// already timed out.
func TestSuspendedSwitchFailsCommitAndIsReconciled(t *testing.T) {
	diffSwitch := newSwitchDiffer(t)
	sw := testutil.StartSwitch(t)
	a := testutil.StartAgent(t, "--target", sw.Addr, "--write-timeout", "2s")
	s := a.Dial()
	commit := func(n uint32) error {
		_, err := s.EditRunning(makeVersion(n).FormatXML())
		return err
	}
	// On a busy host even a healthy switch may exceed such a short timeout.
	testutil.WaitUntil(t, "a commit", func() bool { return commit(0) == nil })
	before := readRunning(t, s)

	sw.Signal(syscall.SIGSTOP)
	// Signal returns before the process has stopped.
	_, err := syscall.Wait4(sw.PID(), nil, syscall.WUNTRACED, nil)
	testutil.Must(t, err)
	err = commit(50)
	if rejection, ok := errors.AsType[*netconf.RPCError](err); !ok || rejection.Tag != "operation-failed" || !strings.Contains(rejection.Message, "in time") {
		t.Fatalf("a commit to the suspended switch: %v", err)
	}
	if !readRunning(t, s).Equal(before) {
		t.Fatal("the failed commit changed running")
	}
	inSync := func() bool {
		return strings.Contains(s.Get(`<switch xmlns="urn:psfpd:yang:psfpd"><in-sync/></switch>`), ">true<")
	}
	if inSync() {
		t.Error("the suspended switch is reported as in sync")
	}

	sw.Signal(syscall.SIGCONT)
	testutil.WaitUntil(t, "the switch to match running", func() bool {
		return inSync() && diffSwitch(t, sw, before) == ""
	})
}
