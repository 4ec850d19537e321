package engine_test

import (
	"testing"

	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/enginetest"
)

func TestStatusReportsLostConnectionWithoutSideEffect(t *testing.T) {
	f := enginetest.New(t)
	log := f.Log.String()
	f.Switch.Disconnect()
	testutil.WaitUntil(t, "the disconnection", func() bool { return !f.Status().Connected })
	if status := f.Status(); status.InSync || status.Reason == "" {
		t.Errorf("status %+v", status)
	}
	if got := f.Log.String(); got != log {
		t.Errorf("Status has logged %s", got[len(log):])
	}
	f.RunFor(100 * ms)
	testutil.ExpectContains(t, f.Log.String(), "the switch can't be managed")
}
