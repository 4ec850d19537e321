package plan

import (
	"fmt"
	"math/big"
	"slices"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/model/ratio"
	"github.com/psfpd/psfpd/internal/model/schedule"
	"github.com/psfpd/psfpd/internal/pipeline"
)

// Program is a pointer to a schedule that a feature has compiled for the switch.
type Program interface {
	comparable
	Schedule() *model.Schedule
	Layout() *schedule.Layout
	// Slot is absent for a program that has none.
	Slot() model.Optional[uint32]
}

func isNil[P Program](p P) bool {
	var zero P
	return p == zero
}

// getSchedule returns the schedule of p, or nil if p is nil.
func getSchedule[P Program](p P) *model.Schedule {
	if isNil(p) {
		return nil
	}
	return p.Schedule()
}

// ScheduleState is the state of the List Config state machine (802.1Q 8.6.9.3) of one stream
// gate, or of one port's transmission gates. Only a Scheduler changes it.
type ScheduleState[P Program] struct {
	// Current runs until ChangeTime, and Next from then on. If Current is nil, the admin gate
	// state applies. If Next is nil, ChangeTime is the time at which Current started.
	Current, Next P
	// ChangeTime is ConfigChangeTime. From HoldTime to ChangeTime, the last cycle of Current
	// is extended.
	HoldTime, ChangeTime model.NetworkTime
	// HoldSlot is set if the extension needs an entry of its own.
	HoldSlot model.Optional[uint32]
	// IsArmed is true if ChangeTime is within armingHorizon, so that an entry can hold it.
	IsArmed bool
	// ChangeErrors is ConfigChangeError.
	ChangeErrors uint64

	// accepted is the last admin schedule that was not staged, or nil.
	accepted *model.Schedule
	isStaged bool
}

// armingHorizon is the number of timestamp units by which a change time in an entry may lie
// ahead. The pipeline compares 48-bit times by their difference.
const armingHorizon = 1 << (pipeline.TimestampBits - 2)

// HasNext reports whether Next is set. Its ChangeTime may have passed.
func (s *ScheduleState[P]) HasNext() bool { return !isNil(s.Next) }

// IsPendingAt returns ConfigPending at the time now.
func (s *ScheduleState[P]) IsPendingAt(now model.NetworkTime) bool {
	return s.HasNext() && now < s.ChangeTime
}

// ProgramAt returns the operational program at the time now, or nil.
func (s *ScheduleState[P]) ProgramAt(now model.NetworkTime) P {
	if s.HasNext() && s.ChangeTime <= now {
		return s.Next
	}
	return s.Current
}

func (s *ScheduleState[P]) getScheduleAt(now model.NetworkTime) *model.Schedule {
	return getSchedule(s.ProgramAt(now))
}

func (s *ScheduleState[P]) getChangeTime() model.NetworkTime { return s.ChangeTime }

// getArmingTime returns the time from which an entry can hold ChangeTime.
func (s *ScheduleState[P]) getArmingTime(t *Target) model.NetworkTime {
	return s.ChangeTime - model.NetworkTime(armingHorizon*t.Unit)
}

// getDueTime returns the time at which s, which has a Next, needs its next write.
func (s *ScheduleState[P]) getDueTime(t *Target, now model.NetworkTime) model.NetworkTime {
	switch {
	case !s.IsArmed:
		return s.getArmingTime(t)
	case now < s.getArmingTime(t):
		return now // The clock has been stepped back.
	}
	return s.ChangeTime
}

func equalSchedules(a, b *model.Schedule) bool {
	return a == b || a != nil && b != nil &&
		a.Cycle == b.Cycle && a.Base == b.Base && a.Extension == b.Extension && slices.Equal(a.Entries, b.Entries)
}

// ComputeCycleTime returns the cycle time of l in seconds, in lowest terms. If a timer can't
// run it, the error has a Node relative to the container of the admin parameters, and no Object.
func ComputeCycleTime(l *schedule.Layout) (model.Rational, *model.ValidationError) {
	node, prefix := "admin-control-list", "the intervals add up to"
	if l.Cycle.Set {
		node, prefix = "admin-cycle-time", "the cycle is"
	}
	nanoseconds := l.Length()
	if ratio.Floor(nanoseconds) < int64(pipeline.MinCycle) || ratio.Ceiling(nanoseconds) > int64(pipeline.MaxCycle) {
		rounded := ratio.Floor(nanoseconds)
		if rounded >= int64(pipeline.MinCycle) {
			rounded = ratio.Ceiling(nanoseconds)
		}
		return model.Rational{}, &model.ValidationError{Node: node, Reason: fmt.Sprintf(
			"%s %v, and a cycle must be from %v to %v", prefix, time.Duration(rounded), pipeline.MinCycle, pipeline.MaxCycle)}
	}
	seconds := new(big.Rat).Quo(nanoseconds, big.NewRat(int64(time.Second), 1))
	return model.Rational{Numerator: uint32(seconds.Num().Uint64()), Denominator: uint32(seconds.Denom().Uint64())}, nil
}

// ScheduleLimits holds the values of the supported-cycle-max and supported-interval-max leaves.
type ScheduleLimits struct {
	CycleMax model.Rational
	// IntervalMax is in nanoseconds.
	IntervalMax uint32
}

// NewScheduleLimits returns the limits that ComputeCycleTime enforces.
func NewScheduleLimits() ScheduleLimits {
	const tenth = 100 * time.Millisecond
	return ScheduleLimits{
		CycleMax:    model.Rational{Numerator: uint32(pipeline.MaxCycle / tenth), Denominator: uint32(time.Second / tenth)},
		IntervalMax: uint32(pipeline.MaxCycle),
	}
}
