package engine_test

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/data/backend"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/southbound/clockcheck"
	"github.com/psfpd/psfpd/internal/testutil"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/enginetest"
)

const clockError = "the clock is 37 s behind"

// newClockCheckFixture returns a fixture with real ports, whose clock check reports *checkError.
func newClockCheckFixture(t *testing.T, checkError *string) *enginetest.Fixture {
	return enginetest.New(t, func(f *enginetest.Fixture) {
		f.Switch.SetDataPath(device.DataPath{Name: "kernel"})
		f.Config.CheckClock = func(context.Context, time.Duration) clockcheck.Result {
			return clockcheck.Result{Reason: *checkError}
		}
	})
}

func expectTimeSync(f *enginetest.Fixture, expected bool, wantEvents ...string) {
	f.T.Helper()
	status := f.Status().Time
	if events := f.DrainEventNames(); status.Synced != expected || !slices.Equal(events, wantEvents) {
		f.T.Fatalf("status %+v and events %v, expected in-sync %t and %v", status, events, expected, wantEvents)
	}
}

func TestWrongHostClockIsOutOfSyncWithActiveSchedule(t *testing.T) {
	for name, schedule := range map[string]string{
		"stream gate":     enginetest.NewGatedConfig(enginetest.NewHalfOpenGate(ms)).FormatXML(),
		"egress schedule": enginetest.NewHalfOpenGate(ms).FormatEgressXML("eth1", ""),
	} {
		t.Run(name, func(t *testing.T) {
			checkError := clockError
			f := newClockCheckFixture(t, &checkError)
			f.RunFor(time.Second)
			expectTimeSync(f, true)
			testutil.ExpectContains(t, f.Status().ClockCheck.Reason, clockError)
			testutil.ExpectContains(t, f.Log.String(), "not on PTP time", clockError)

			_, err := f.Commit(t.Context(), backend.Commit{Config: MergeXML(t, f.Running(), schedule)})
			testutil.Must(t, err)
			expectTimeSync(f, false, "time-sync-lost")
			testutil.ExpectContains(t, f.Status().Time.Reason, clockError)

			checkError = ""
			f.RunFor(2 * time.Second)
			expectTimeSync(f, true, "time-sync-regained")
			checkError = clockError
			f.RunFor(2 * time.Second)
			expectTimeSync(f, false, "time-sync-lost")

			f.MustCommit(Config{})
			f.RunFor(time.Second)
			expectTimeSync(f, true, "time-sync-regained")
		})
	}
}

func TestGatesRunWithWrongHostClock(t *testing.T) {
	checkError := clockError
	f := newClockCheckFixture(t, &checkError)
	for _, c := range []Config{enginetest.NewGatedConfig(enginetest.NewHalfOpenGate(ms)), enginetest.NewGatedConfig(enginetest.NewHalfOpenGate(2 * ms))} {
		f.MustCommit(c)
		f.RunFor(time.Second)
		f.ExpectGateSchedule(0, c.Gates[0], 0)
	}
	f.Restart()
	if f.Status().Time.Synced {
		t.Error("time is in sync before the first check of the clock")
	}
}

func TestHostClockIsNotCheckedForSimulatedPorts(t *testing.T) {
	f := enginetest.New(t, func(f *enginetest.Fixture) {
		f.Config.CheckClock = func(context.Context, time.Duration) clockcheck.Result {
			t.Error("the clock was checked")
			return clockcheck.Result{Reason: clockError}
		}
	})
	f.MustCommit(enginetest.NewGatedConfig(enginetest.NewHalfOpenGate(ms)))
	f.RunFor(2 * time.Second)
	expectTimeSync(f, true)
}
