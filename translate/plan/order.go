package plan

import (
	"cmp"
	"slices"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/translate/plan/ordering"
)

// Relocator is an Editor whose objects can move to other slots, so that one write switches
// a stream from all its old entries to all its new ones. At most one Editor is.
type Relocator interface {
	// FindFreeCounterSlot returns the value of ordering.Change.FreeFilterSlot.
	FindFreeCounterSlot() model.Optional[uint32]
	// ReserveSlots prepares a reconciliation: no object may move into a slot that actual uses.
	ReserveSlots(actual []*table.Entry)
	// ReuseSlots moves new objects into the slots of equal objects that updates delete. It
	// reports whether any has moved.
	ReuseSlots(updates []table.Update) bool
	// RelocateSlots moves the objects in slots to free or provisional ones.
	RelocateSlots(slots []ordering.Slot)
	// BindSlots replaces all provisional slots. It calls orderTrial to learn when each vacated
	// slot becomes available, and returns that result with the final slots. isValid is false
	// if the updates must be ordered again.
	BindSlots(orderTrial func() (ordering.Result, error)) (result ordering.Result, isValid bool)
}

// buildPlan turns the collected updates into a plan. It returns an error, and a plan with
// no steps, if the old and the new entries would have to coexist and do not fit.
func (tx *Tx) buildPlan(c *model.Change) (*Plan, error) {
	result, err := tx.orderUpdates()
	tx.freeVacatedSlots()
	plan := &Plan{Next: tx.collectState(), Records: compactRecords(tx.records), Change: c, Scheduled: tx.scheduled}
	if err != nil {
		return plan, tx.explainOrderingError(err)
	}
	plan.Steps, plan.Paused = result.Steps, tx.listOwners(result.Paused)
	if len(plan.Paused) > 0 {
		plan.Steps[0].Warning = formatPauseWarning(plan.Paused)
	}
	return plan, nil
}

// buildPlanOrClosePorts is buildPlan for a change that no client can split.
func (tx *Tx) buildPlanOrClosePorts(c *model.Change) *Plan {
	plan, err := tx.buildPlan(c)
	if err != nil {
		plan.Steps, plan.Paused = ordering.OrderWithPortsClosed(tx.describeChange()), []model.Object{{}}
		plan.Steps[0].Warning = closedPortsWarning
	}
	return plan
}

// orderUpdates moves objects to other slots where necessary, and orders all updates.
func (tx *Tx) orderUpdates() (ordering.Result, error) {
	change := tx.describeChange()
	relocator, ok := FindEditor[Relocator](tx)
	if !ok {
		return ordering.Order(change)
	}
	if !tx.isReconciling && relocator.ReuseSlots(change.Updates) {
		change = tx.describeChange()
	}
	if conflicts := ordering.Conflicts(change); len(conflicts) > 0 {
		if result, ok := tx.orderInPlace(change); ok {
			return result, nil
		}
		relocator.RelocateSlots(conflicts)
		change = tx.describeChange()
	}
	if tx.hasProvisionalSlots() {
		return tx.orderWithBoundSlots(relocator)
	}
	return ordering.Order(change)
}

// orderInPlace orders a reconciliation with no relocation, which would rewrite correct
// entries. It reports false for any other change, and if a stream would be paused.
func (tx *Tx) orderInPlace(change ordering.Change) (ordering.Result, bool) {
	if !tx.isReconciling {
		return ordering.Result{}, false
	}
	result, err := ordering.Order(change)
	return result, err == nil && len(result.Paused) == 0
}

// orderWithBoundSlots replaces the provisional slots, and orders the updates.
func (tx *Tx) orderWithBoundSlots(relocator Relocator) (ordering.Result, error) {
	order := func() (ordering.Result, error) { return ordering.Order(tx.describeChange()) }
	if result, isValid := relocator.BindSlots(order); isValid {
		return result, nil
	}
	return order()
}

// describeChange merges the updates so far, and returns the input of package ordering.
func (tx *Tx) describeChange() ordering.Change {
	tx.updates = mergeUpdates(tx.updates)
	next := tx.collectState()
	change := ordering.Change{
		Updates: tx.updates, After: newTableView(next), TimersBefore: tx.previous.Timers(), TimersAfter: next.Timers(),
	}
	if relocator, ok := FindEditor[Relocator](tx); ok {
		change.FreeFilterSlot = relocator.FindFreeCounterSlot()
	}
	return change
}

// mergeUpdates returns one update for each entry that updates leave changed, and all
// that clear a counter. It modifies updates.
func mergeUpdates(updates []table.Update) []table.Update {
	if !slices.ContainsFunc(updates, func(u table.Update) bool { return u.Old != nil }) {
		return updates
	}
	merged, indices := updates[:0], make(map[table.ID]int, len(updates))
	for _, u := range updates {
		if u.Clear == nil {
			id := cmp.Or(u.New, u.Old).ID()
			if i, isDuplicate := indices[id]; isDuplicate {
				merged[i].New = u.New
				continue
			}
			indices[id] = len(merged)
		}
		merged = append(merged, u)
	}
	return slices.DeleteFunc(merged, func(u table.Update) bool {
		// A metered entry that is deleted and inserted again is written, to refill its bucket.
		isUnchanged := u.Old != nil && u.New != nil && !u.New.Table.Metered && u.Old.Equal(u.New)
		return isUnchanged || u == table.Update{}
	})
}
