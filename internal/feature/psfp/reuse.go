package psfp

import (
	"fmt"
	"slices"

	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/translate/plan"
	"github.com/psfpd/psfpd/translate/plan/ordering"
)

// A schedule or a gate that has no state in the switch reuses the slot of an equal one that
// the same change removes. A gate that many streams share is then renumbered with no
// update, and needs no second slot while they move.

// slotsByContent holds vacated slots, keyed by a description of their entries.
type slotsByContent map[string][]uint32

func (s slotsByContent) addSlot(content string, slot uint32) { s[content] = append(s[content], slot) }

// claimSlot allocates a slot with the given content that is still vacated.
func (s slotsByContent) claimSlot(allocator *plan.Allocator, content string) (uint32, bool) {
	for i, slot := range s[content] {
		if allocator.ClaimVacated(slot) {
			s[content] = s[content][i+1:]
			return slot, true
		}
	}
	return 0, false
}

// describeSlices returns the key of p in a slotsByContent. It reports false if the slices
// count octets, and so have state.
func (p *program) describeSlices() (string, bool) {
	if slices.ContainsFunc(p.slices, func(s timeSlice) bool { return s.octetMax.Set }) {
		return "", false
	}
	return fmt.Sprint(p.slices), true
}

// ReuseSlots implements plan.Relocator for gates. The entry of a gate with an armed latch has
// a unique generation, and equals no other.
func (e *editor) ReuseSlots(updates []table.Update) (hasMoved bool) {
	allocator := e.allocators[gatePool]
	if !allocator.HasVacated() {
		return false
	}
	vacated := slotsByContent{}
	for _, u := range updates {
		if u.Old != nil && u.New == nil && u.Old.Table == pipeline.StreamGates {
			vacated.addSlot(fmt.Sprint(u.Old.Args), uint32(u.Old.Match[0].Value))
		}
	}
	filters := e.newFilterEditor()
	e.movables = slices.DeleteFunc(e.movables, func(m movable) bool {
		if m.Kind != ordering.GateSlot {
			return false
		}
		g, _ := e.gates.Get(m.key)
		slot, isFound := vacated.claimSlot(allocator, fmt.Sprint(g.buildGateEntry(e.target).Args))
		if isFound {
			allocator.Vacate(m.Index)
			filters.moveToSlot(m, slot)
			hasMoved = true
		}
		return isFound
	})
	filters.flush()
	return hasMoved
}
