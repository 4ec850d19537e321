package plan

import (
	"cmp"

	"github.com/psfpd/psfpd/internal/model"
)

// evictionLevel selects the schedules that a rollback evicts to free capacity. Each level
// includes those before it.
type evictionLevel int

const (
	evictNone evictionLevel = iota
	// evictOutgoing stops each schedule that would end in any case, so that its successor
	// starts at once, in the middle of its cycle.
	evictOutgoing
	// evictStaged keeps only the schedules that the configuration contains, as on an empty
	// switch. Only a startup configuration that was never active can need that.
	evictStaged
)

// rollbackOptions is zero for a request that is no rollback.
type rollbackOptions struct {
	resumption
	evictionLevel evictionLevel
	// oversized is the result of the attempt with evictNone, which exceeds the capacity.
	oversized *State
}

// planRollback plans c with the lowest eviction level that fits. Objects that c does not
// change keep their slots.
func (s *State) planRollback(c *model.Change, t timing, options rollbackOptions) (*Plan, error) {
	var err error
	for _, options.evictionLevel = range [...]evictionLevel{evictNone, evictOutgoing, evictStaged} {
		if options.evictionLevel == evictStaged {
			options.resumption = resumption{}
		}
		tx := s.runTx(c, t, options)
		if err = tx.validate(); err == nil {
			return tx.buildPlanOrClosePorts(c), nil
		}
		options.oversized = cmp.Or(options.oversized, tx.collectState())
	}
	return nil, err
}

// OversizedState returns the State to which a rollback would lead with unlimited capacity.
// It is nil unless tx must free capacity with Scheduler.Evict.
func (tx *Tx) OversizedState() *State { return tx.rollback.oversized }

// Evict stops the schedules of s unless the rollback leaves them unchanged, and reports
// whether it did. oversized is the same gate in Tx.OversizedState. After an eviction, the
// caller must call Configure to start the gate again.
func (sc Scheduler[P]) Evict(s, oversized *ScheduleState[P]) bool {
	dropsAccepted := sc.Tx.rollback.evictionLevel == evictStaged && oversized.isStaged
	if !dropsAccepted && oversized.Current == s.Current && !oversized.HasNext() && !s.HasNext() {
		return false
	}
	sc.Stop(s)
	if dropsAccepted {
		s.accepted = nil
	}
	return true
}
