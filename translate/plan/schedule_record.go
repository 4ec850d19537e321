package plan

import (
	"errors"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/translate/plan/bind"
)

// StoredScheduleState is the stored form of a ScheduleState. A feature embeds it in the JSON
// value of a record.
type StoredScheduleState struct {
	// Accepted is set only while the configuration's admin schedule is staged.
	Accepted     *storedSchedule   `json:"accepted,omitempty"`
	Current      *storedSchedule   `json:"current,omitempty"`
	Next         *storedSchedule   `json:"next,omitempty"`
	HoldSlot     *uint32           `json:"held,omitempty"`
	HoldTime     model.NetworkTime `json:"hold_at,omitempty"`
	ChangeTime   model.NetworkTime `json:"change_at,omitempty"`
	ChangeErrors uint64            `json:"errors,omitempty"`
}

type storedSchedule struct {
	Slot      *uint32              `json:"number,omitempty"`
	Cycle     *[2]uint32           `json:"cycle,omitempty"`
	Base      model.NetworkTime    `json:"base,omitempty"`
	Extension uint32               `json:"extension,omitempty"`
	Entries   []storedControlEntry `json:"entries"`
}

type storedControlEntry struct {
	Index    uint32  `json:"index"`
	Open     bool    `json:"open,omitempty"`
	IPV      *uint8  `json:"ipv,omitempty"`
	Interval *uint32 `json:"interval,omitempty"`
	OctetMax *uint32 `json:"octet_max,omitempty"`
	// Gates and Operation are for the gate control list of a port.
	Gates     uint8               `json:"gates,omitempty"`
	Operation model.GateOperation `json:"operation,omitempty"`
}

// Encode returns the stored form of s.
func (s *ScheduleState[P]) Encode() StoredScheduleState {
	stored := StoredScheduleState{
		Current: encodeProgram(s.Current), Next: encodeProgram(s.Next), HoldSlot: toPointer(s.HoldSlot),
		HoldTime: s.HoldTime, ChangeTime: s.ChangeTime, ChangeErrors: s.ChangeErrors,
	}
	if s.isStaged {
		stored.Accepted = encodeSchedule(s.accepted)
	}
	return stored
}

// Validate returns an error if s can't be restored.
func (s *StoredScheduleState) Validate() error {
	if s.Current.isEmpty() || s.Next.isEmpty() {
		return errors.New("an operational schedule has no entries")
	}
	return nil
}

// ListSlots returns the slots that s refers to.
func (s *StoredScheduleState) ListSlots() (slots []uint32) {
	if s.HoldSlot != nil {
		slots = append(slots, *s.HoldSlot)
	}
	for _, stored := range [...]*storedSchedule{s.Current, s.Next} {
		if stored != nil && stored.Slot != nil {
			slots = append(slots, *stored.Slot)
		}
	}
	return slots
}

// Restore is the inverse of ScheduleState.Encode. The caller must then call Configure.
func (sc Scheduler[P]) Restore(stored StoredScheduleState) ScheduleState[P] {
	s := ScheduleState[P]{
		accepted: stored.Accepted.decode(), Current: sc.restoreProgram(stored.Current), Next: sc.restoreProgram(stored.Next),
		HoldTime: stored.ChangeTime, ChangeTime: stored.ChangeTime, ChangeErrors: stored.ChangeErrors,
	}
	if !s.HasNext() {
		s.HoldTime = 0
	} else if !isNil(s.Current) {
		s.HoldTime = stored.HoldTime
		sc.allocateHoldSlot(&s, bind.ToOptional(stored.HoldSlot))
	}
	return s
}

func (sc Scheduler[P]) restoreProgram(stored *storedSchedule) (p P) {
	if stored != nil {
		p = sc.Compiler.RecompileSchedule(stored.decode(), bind.ToOptional(stored.Slot))
	}
	return p
}

func encodeProgram[P Program](p P) *storedSchedule {
	if isNil(p) {
		return nil
	}
	stored := encodeSchedule(p.Schedule())
	stored.Slot = toPointer(p.Slot())
	return stored
}

func encodeSchedule(s *model.Schedule) *storedSchedule {
	if s == nil {
		return nil
	}
	stored := &storedSchedule{Base: s.Base, Extension: s.Extension}
	if c := s.Cycle; c.Set {
		stored.Cycle = &[2]uint32{c.Value.Numerator, c.Value.Denominator}
	}
	for _, e := range s.Entries {
		stored.Entries = append(stored.Entries, storedControlEntry{
			e.Index, e.Open, toPointer(e.IPV), toPointer(e.Interval), toPointer(e.OctetMax), e.Gates, e.Operation,
		})
	}
	return stored
}

// isEmpty reports whether s is present and has no entries.
func (s *storedSchedule) isEmpty() bool { return s != nil && len(s.Entries) == 0 }

func (s *storedSchedule) decode() *model.Schedule {
	if s == nil {
		return nil
	}
	decoded := &model.Schedule{Base: s.Base, Extension: s.Extension}
	if s.Cycle != nil {
		decoded.Cycle = model.Some(model.Rational{Numerator: s.Cycle[0], Denominator: s.Cycle[1]})
	}
	for _, e := range s.Entries {
		decoded.Entries = append(decoded.Entries, model.ControlEntry{
			Index: e.Index, GateState: model.GateState{Open: e.Open, IPV: bind.ToOptional(e.IPV)},
			Interval: bind.ToOptional(e.Interval), OctetMax: bind.ToOptional(e.OctetMax), Gates: e.Gates, Operation: e.Operation,
		})
	}
	return decoded
}

func toPointer[T comparable](o model.Optional[T]) *T {
	if !o.Set {
		return nil
	}
	return &o.Value
}
