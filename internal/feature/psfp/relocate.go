package psfp

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/translate/plan"
	"github.com/psfpd/psfpd/translate/plan/ordering"
)

// A gate or a meter that changes together with other entries on its streams' path moves to a
// free slot. Its new entries are then complete while the old ones still exist, and each
// filter switches to them with one write.
//
// If no slot is free, it gets a provisional one. A trial ordering of the change then shows
// which vacated slot is available by the time that it is needed.

func (e *editor) getAllocator(kind ordering.SlotKind) *plan.Allocator {
	if kind == ordering.GateSlot {
		return e.allocators[gatePool]
	}
	return e.allocators[meterPool]
}

// movable is a gate or a meter whose slot no entry in the switch refers to yet.
type movable struct {
	ordering.Slot
	key instanceKey
}

func makeMovable(kind ordering.SlotKind, slot uint32, key instanceKey) movable {
	return movable{ordering.Slot{Kind: kind, Index: slot}, key}
}

// allocateMovable returns a free or a provisional slot for the gate or meter with key.
func (e *editor) allocateMovable(kind ordering.SlotKind, key instanceKey) uint32 {
	slot := e.getAllocator(kind).AllocateFreeOrProvisional()
	e.movables = append(e.movables, makeMovable(kind, slot, key))
	return slot
}

// FindFreeCounterSlot implements plan.Relocator.
func (e *editor) FindFreeCounterSlot() model.Optional[uint32] {
	return e.allocators[filterPool].PeekFree()
}

// ReserveSlots implements plan.Relocator. The gates and meters whose slots actual does not use become movable.
func (e *editor) ReserveSlots(actual []*table.Entry) {
	isUsed := map[ordering.Slot]bool{}
	for _, entry := range actual {
		for _, slot := range ordering.ListSlots(entry) {
			if allocator := e.getAllocator(slot.Kind); !isUsed[slot] && allocator.Claim(slot.Index) {
				allocator.Vacate(slot.Index)
			}
			isUsed[slot] = true
		}
	}
	addIfUnused := func(m movable) bool {
		if !isUsed[m.Slot] {
			e.movables = append(e.movables, m)
		}
		return true
	}
	e.gates.Scan(func(key instanceKey, g *gate) bool { return addIfUnused(makeMovable(ordering.GateSlot, g.slot, key)) })
	e.meters.Scan(func(key instanceKey, m *meter) bool { return addIfUnused(makeMovable(ordering.MeterSlot, m.slot, key)) })
}

// RelocateSlots implements plan.Relocator.
func (e *editor) RelocateSlots(slots []ordering.Slot) {
	filters := e.newFilterEditor()
	for _, slot := range slots {
		key := e.findSlotOwner(slot)
		e.getAllocator(slot.Kind).Vacate(slot.Index)
		filters.moveToSlot(movable{slot, key}, e.allocateMovable(slot.Kind, key))
	}
	filters.flush()
}

// findSlotOwner returns the key of the gate or meter in slot, which a filter must refer to.
func (s *State) findSlotOwner(slot ordering.Slot) instanceKey {
	for f := range s.listUsers(slot) {
		if slot.Kind == ordering.MeterSlot {
			return f.component.makeKey(f.config.Meter.Value)
		}
		return f.component.makeKey(f.config.Gate)
	}
	panic(fmt.Sprintf("psfp: no filter refers to slot %v", slot))
}

// moveToSlot moves m to slot, and updates the filters that refer to it.
func (e *filterEditor) moveToSlot(m movable, slot uint32) {
	if m.Kind == ordering.GateSlot {
		old, _ := e.gates.Get(m.key)
		moved := *old
		moved.slot = slot
		e.replaceGate(m.key, old, &moved)
	} else {
		old, _ := e.meters.Get(m.key)
		moved := *old
		moved.slot = slot
		e.savePlacement(meterPlacement, m.key, moved.placement)
		e.replaceMeter(m.key, old, &moved)
	}
	for _, old := range slices.Collect(e.listUsers(m.Slot)) {
		f := *old
		e.resolveReferences(&f)
		e.replaceFilter(f.component.makeKey(f.config.ID), old, &f)
	}
}

// BindSlots implements plan.Relocator. It assigns the free and the vacated slots, in the order
// in which they become available, to the movables, in the order in which they need one.
func (e *editor) BindSlots(orderTrial func() (ordering.Result, error)) (_ ordering.Result, isValid bool) {
	e.makeSlotsProvisional()
	// If the trial fails, it has no steps, and the slots are assigned in ascending order.
	trial, err := orderTrial()
	uses := indexSlotUses(trial.Steps)
	available := [...][]uint32{
		ordering.GateSlot:  e.sortVacatedSlots(ordering.GateSlot, uses),
		ordering.MeterSlot: e.sortVacatedSlots(ordering.MeterSlot, uses),
	}
	// A disabled meter that no filter uses may have no entry, and then needs its slot last.
	getFirstUse := func(m movable) int { return cmp.Or(uses[m.Slot].first, len(trial.Steps)+1) }
	slices.SortStableFunc(e.movables, func(a, b movable) int { return cmp.Compare(getFirstUse(a), getFirstUse(b)) })

	filters, bindings, isValid := e.newFilterEditor(), map[ordering.Slot]uint32{}, err == nil
	for _, m := range e.movables {
		slot := available[m.Kind][0]
		available[m.Kind], bindings[m.Slot] = available[m.Kind][1:], slot
		isValid = isValid && uses[ordering.Slot{Kind: m.Kind, Index: slot}].last < getFirstUse(m)
		e.getAllocator(m.Kind).Vacate(m.Index)
		e.getAllocator(m.Kind).ClaimVacated(slot)
		filters.moveToSlot(m, slot)
	}
	filters.flush()
	e.movables = nil
	ordering.ReplaceSlots(trial.Steps, bindings)
	return trial, isValid
}

// makeSlotsProvisional moves each movable to a provisional slot, and vacates the one it had.
func (e *editor) makeSlotsProvisional() {
	filters := e.newFilterEditor()
	for i, m := range e.movables {
		if allocator := e.getAllocator(m.Kind); !plan.IsProvisional(m.Index) {
			allocator.Vacate(m.Index)
			e.movables[i].Index = allocator.AllocateProvisional()
			filters.moveToSlot(m, e.movables[i].Index)
		}
	}
	filters.flush()
}

// stepRange holds the first and the last step that use a slot, counting from 1. It is zero for none.
type stepRange struct{ first, last int }

func indexSlotUses(steps []pipeline.Step) map[ordering.Slot]stepRange {
	uses := map[ordering.Slot]stepRange{}
	for i, step := range steps {
		for _, u := range step.Updates {
			for _, slot := range append(ordering.ListSlots(u.Old), ordering.ListSlots(u.New)...) {
				uses[slot] = stepRange{cmp.Or(uses[slot].first, i+1), i + 1}
			}
		}
	}
	return uses
}

// sortVacatedSlots returns the vacated slots of one kind, sorted by their last use.
func (e *editor) sortVacatedSlots(kind ordering.SlotKind, uses map[ordering.Slot]stepRange) []uint32 {
	vacated := e.getAllocator(kind).ListVacated()
	slices.SortStableFunc(vacated, func(a, b uint32) int {
		return cmp.Compare(uses[ordering.Slot{Kind: kind, Index: a}].last, uses[ordering.Slot{Kind: kind, Index: b}].last)
	})
	return vacated
}
