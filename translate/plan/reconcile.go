package plan

import (
	"slices"

	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/translate/plan/ordering"
)

// Reconcile plans the transition from actual, the entries that a switch holds in the
// features' tables, to the entries of s. The timers of s must be running. Correct entries
// are not written. Plan.Next differs from s only if an object has to move to another slot.
func (s *State) Reconcile(actual []*table.Entry) *Plan {
	updates := ordering.Subtract(actual, s.Entries())
	if len(updates) == 0 {
		return &Plan{Next: s}
	}
	tx := s.beginTx(timing{})
	tx.updates, tx.records, tx.isReconciling = updates, nil, true
	if relocator, ok := FindEditor[Relocator](tx); ok {
		relocator.ReserveSlots(actual)
	}
	plan := tx.buildPlanOrClosePorts(nil)
	if len(plan.Records) == 0 {
		plan.Next = s
	} else {
		plan.Records = compactRecords(slices.Concat(s.unsavedRecords, plan.Records))
	}
	return plan
}
