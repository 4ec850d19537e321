package plan

import (
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/model/schedule"
)

// Compiler creates a feature's programs. Both methods reject Tx.Subject and return nil if
// the switch can't run s. A Compiler may also implement SlotManager.
type Compiler[P Program] interface {
	// CompileSchedule is for a new admin schedule.
	CompileSchedule(s *model.Schedule) P
	// RecompileSchedule is for a schedule that has been operational. slot is the stored
	// Program.Slot, if any.
	RecompileSchedule(s *model.Schedule, slot model.Optional[uint32]) P
}

// SlotManager is a Compiler whose programs occupy slots.
type SlotManager[P Program] interface {
	ReleaseProgram(p P)
	// AllocateHoldSlot returns a slot if the extension of current's last cycle needs one.
	// stored is the stored ScheduleState.HoldSlot, if any.
	AllocateHoldSlot(current P, stored model.Optional[uint32]) model.Optional[uint32]
	ReleaseHoldSlot(slot uint32)
}

// Scheduler runs the transitions of ScheduleStates within a transaction.
type Scheduler[P Program] struct {
	Tx       *Tx
	Compiler Compiler[P]
}

// AdminConfig holds the administrative parameters of a gate.
type AdminConfig struct {
	// Owner has no description.
	Owner     model.Object
	IsEnabled bool
	// IsStaged is true if config-change is false, so that Schedule is not accepted.
	IsStaged bool
	Schedule *model.Schedule
}

// Configure applies config to s.
func (sc Scheduler[P]) Configure(s *ScheduleState[P], config AdminConfig) {
	s.isStaged = config.IsStaged
	if !config.IsStaged {
		s.accepted = config.Schedule
	} else if earlier, ok := sc.Tx.rollback.accepted[config.Owner]; ok {
		s.accepted = earlier
	}
	sc.Advance(s)
	sc.resumeInterim(s, config)
	if config.IsEnabled && s.accepted != nil && len(s.accepted.Entries) > 0 {
		sc.scheduleAccepted(s)
	} else {
		sc.Stop(s)
	}
	sc.Advance(s)
}

// scheduleAccepted makes the accepted schedule Next, unless it is Current or Next already.
func (sc Scheduler[P]) scheduleAccepted(s *ScheduleState[P]) {
	if equalSchedules(getSchedule(s.Next), s.accepted) {
		return
	}
	sc.cancelChange(s)
	if equalSchedules(getSchedule(s.Current), s.accepted) {
		return
	}
	next := sc.Compiler.CompileSchedule(s.accepted)
	if isNil(next) {
		return
	}
	var running *schedule.Layout
	if !isNil(s.Current) {
		running = s.Current.Layout()
	}
	change := next.Layout().PlanChange(running, sc.Tx.timing.now, sc.Tx.timing.ready)
	s.Next, s.HoldTime, s.ChangeTime = next, change.HoldAt, change.At
	if change.Late {
		s.ChangeErrors++
	}
	sc.allocateHoldSlot(s, model.Optional[uint32]{})
}

// Stop releases both programs of s, so that the admin gate state applies.
func (sc Scheduler[P]) Stop(s *ScheduleState[P]) {
	sc.cancelChange(s)
	var none P
	sc.replaceCurrent(s, none)
}

// IsDue reports whether Advance would change s.
func (sc Scheduler[P]) IsDue(s *ScheduleState[P]) bool {
	now := sc.Tx.timing.now
	return s.HasNext() && s.getDueTime(sc.Tx.Target, now) <= now
}

// Advance arms a change that is within armingHorizon, and completes one whose time has
// passed. It disarms a change that is beyond the horizon after the clock was stepped back.
func (sc Scheduler[P]) Advance(s *ScheduleState[P]) {
	if !s.HasNext() {
		return
	}
	now := sc.Tx.timing.now
	s.IsArmed = s.getArmingTime(sc.Tx.Target) <= now
	if s.ChangeTime <= now {
		sc.replaceCurrent(s, sc.removeNext(s))
	}
}

func (sc Scheduler[P]) cancelChange(s *ScheduleState[P]) {
	if !s.HasNext() {
		return
	}
	sc.releaseProgram(sc.removeNext(s))
	s.ChangeTime = 0
	if !isNil(s.Current) {
		// This is the ChangeTime that Current would get if it were started now.
		s.ChangeTime = s.Current.Layout().LastStart(sc.Tx.timing.now)
	}
}

// removeNext clears Next and the cycle extension, and returns the program without releasing it.
func (sc Scheduler[P]) removeNext(s *ScheduleState[P]) (next P) {
	if manager, ok := sc.Compiler.(SlotManager[P]); ok && s.HoldSlot.Set {
		manager.ReleaseHoldSlot(s.HoldSlot.Value)
	}
	next, s.Next = s.Next, next
	s.HoldTime, s.HoldSlot, s.IsArmed = 0, model.Optional[uint32]{}, false
	return next
}

func (sc Scheduler[P]) replaceCurrent(s *ScheduleState[P], p P) {
	sc.releaseProgram(s.Current)
	s.Current = p
}

func (sc Scheduler[P]) releaseProgram(p P) {
	if manager, ok := sc.Compiler.(SlotManager[P]); ok && !isNil(p) {
		manager.ReleaseProgram(p)
	}
}

func (sc Scheduler[P]) allocateHoldSlot(s *ScheduleState[P], stored model.Optional[uint32]) {
	if manager, ok := sc.Compiler.(SlotManager[P]); ok && s.HoldTime < s.ChangeTime {
		s.HoldSlot = manager.AllocateHoldSlot(s.Current, stored)
	}
}
