package plan

import (
	"maps"

	"github.com/psfpd/psfpd/internal/model"
)

// CountTxOutput returns the numbers of updates and records that a transaction collects for c.
func (s *State) CountTxOutput(c *model.Change) (updateCount, recordCount int) {
	tx := s.runTx(c, timing{}, rollbackOptions{})
	return len(tx.updates), len(tx.records)
}

// PlanEditAt plans c at the time now, for writes that are complete at the time ready.
func (s *State) PlanEditAt(c *model.Change, now, ready model.NetworkTime) (*Plan, error) {
	return s.planEdit(c, timing{now, ready}, rollbackOptions{})
}

// FindScheduleAt returns the schedule that owner runs at the time now, or nil.
func (s *State) FindScheduleAt(owner model.Object, now model.NetworkTime) *model.Schedule {
	for part := range filterByType[ScheduleOwner](s.parts) {
		if state, ok := maps.Collect(part.ScheduleStates())[owner]; ok {
			return state.getScheduleAt(now)
		}
	}
	panic(owner.String() + " has no schedule state")
}

// EqualSchedules exports equalSchedules.
func EqualSchedules(a, b *model.Schedule) bool { return equalSchedules(a, b) }
