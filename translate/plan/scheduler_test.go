package plan_test

import (
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/plantest"
)

func TestScheduleChangeIsPendingUntilChangeTime(t *testing.T) {
	const millisecond = model.NetworkTime(time.Millisecond)
	sw := plantest.NewSwitch(t, plantest.NewTarget(t, nil))
	sw.Commit(&model.Change{Gates: []*model.Gate{plantest.NewCyclicGate(0, 500_000, 500_000)}})

	// A past base time counts as an error, and selects the first cycle that starts after the writes.
	planned, err := sw.PlanEditAt(
		&model.Change{Gates: []*model.Gate{plantest.NewCyclicGate(0, 1e6, 3e6)}}, plantest.StartTime+1, plantest.StartTime+5*millisecond)
	testutil.Must(t, err)
	sw.ApplyPlan(planned)
	if g, _ := sw.PSFP().Gate(plantest.NewRef(0), plantest.StartTime+1); !g.Pending || g.ChangeTime != plantest.StartTime+8*millisecond || g.ChangeErrors != 1 {
		t.Errorf("with a past base time: %+v", g)
	}

	// A base time beyond the 48-bit range is written to the gate's entry at the arming horizon.
	sw.Now += 10 * millisecond
	distant := plantest.NewCyclicGate(0, 2e6, 2e6)
	distant.Schedule.Base = plantest.StartTime + model.NetworkTime(1000*time.Hour)
	sw.Commit(&model.Change{Gates: []*model.Gate{distant}})
	for _, want := range []model.NetworkTime{distant.Schedule.Base - 1<<46, distant.Schedule.Base} {
		due, ok := sw.NextDeadline(sw.Now)
		sw.Now = due
		if !ok || due != want || len(sw.ApplyPlan(sw.Advance(sw.Now))) == 0 {
			t.Fatalf("work is due at %d (%t), want writes at %d", due, ok, want)
		}
	}
	if g, _ := sw.PSFP().Gate(plantest.NewRef(0), sw.Now); g.Pending || g.ChangeErrors != 1 || g.Oper.Base != distant.Schedule.Base {
		t.Errorf("after the change: %+v", g)
	}
}

func TestCancelledChangeResetsChangeTimeToCycleStart(t *testing.T) {
	const millisecond = model.NetworkTime(time.Millisecond)
	sw := plantest.NewSwitch(t, plantest.NewTarget(t, nil))
	current, next := plantest.NewCyclicGate(0, 500_000, 500_000), plantest.NewCyclicGate(0, 1e6, 3e6)
	next.Schedule.Base = plantest.StartTime + 100*millisecond
	for _, g := range []*model.Gate{current, next, current} {
		sw.Now += millisecond + 1
		sw.Commit(&model.Change{Gates: []*model.Gate{g}})
	}
	if g, _ := sw.PSFP().Gate(plantest.NewRef(0), sw.Now); g.Pending || g.ChangeTime != plantest.StartTime+3*millisecond || g.ChangeErrors != 0 {
		t.Errorf("got %+v", g)
	}
}
