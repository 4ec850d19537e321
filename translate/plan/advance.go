package plan

import (
	"iter"
	"math"

	"github.com/psfpd/psfpd/internal/model"
)

// AnyScheduleState is a *ScheduleState of any Program type.
type AnyScheduleState interface {
	getChangeTime() model.NetworkTime
	getDueTime(t *Target, now model.NetworkTime) model.NetworkTime
	getScheduleAt(now model.NetworkTime) *model.Schedule
	describeStaging() (gate StagedGate, isStaged bool)
}

// ScheduleOwner is a Part that has ScheduleStates. Its Editor implements ScheduleAdvancer.
type ScheduleOwner interface {
	// ScheduleStates yields each ScheduleState with its AdminConfig.Owner.
	ScheduleStates() iter.Seq2[model.Object, AnyScheduleState]
	// PendingScheduleStates yields those that have a Next.
	PendingScheduleStates() iter.Seq[AnyScheduleState]
	// CountControlEntries returns the total length of the feature's gate control lists in c.
	CountControlEntries(c *model.Change) int
	// AddToChange adds to c the unchanged configuration of each of owners that the Part has
	// and c lacks. It must not modify the arrays that c refers to.
	AddToChange(c *model.Change, owners []model.Object)
}

// ScheduleAdvancer is the Editor of a ScheduleOwner.
type ScheduleAdvancer interface {
	// AdvanceSchedules calls Scheduler.Advance for each state that is due, and writes its entries.
	AdvanceSchedules()
}

// NextDeadline returns the time at which Advance next has work: to remove an expired schedule, to arm
// or disarm a change, or to store records. It reports false if there is none.
func (s *State) NextDeadline(now model.NetworkTime) (model.NetworkTime, bool) {
	if len(s.unsavedRecords) > 0 {
		return 0, true
	}
	due, isPending := model.NetworkTime(math.MaxInt64), false
	s.visitPendingStates(func(state AnyScheduleState) { due, isPending = min(due, state.getDueTime(s.target, now)), true })
	return due, isPending
}

// Advance plans the work that is due at the time now. Plan includes that work.
func (s *State) Advance(now model.NetworkTime) *Plan {
	tx := s.beginTx(timing{now, now})
	for advancer := range filterByType[ScheduleAdvancer](tx.editors) {
		advancer.AdvanceSchedules()
	}
	return tx.buildPlanOrClosePorts(nil)
}

// findLastChangeTime returns the last ChangeTime up to t.ready, or t.now if that is later.
// A plan made before that time could reinstate a schedule that ends during its writes.
func (s *State) findLastChangeTime(t timing) model.NetworkTime {
	last := t.now
	s.visitPendingStates(func(state AnyScheduleState) {
		if changeTime := state.getChangeTime(); changeTime <= t.ready {
			last = max(last, changeTime)
		}
	})
	return last
}

func (s *State) visitPendingStates(visit func(AnyScheduleState)) {
	for owner := range filterByType[ScheduleOwner](s.parts) {
		for state := range owner.PendingScheduleStates() {
			visit(state)
		}
	}
}
