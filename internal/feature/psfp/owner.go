package psfp

import (
	"cmp"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/translate/plan/ordering"
)

// FindOwner implements plan.OwnerFinder for the entries of gates, identities and filters.
func (e *editor) FindOwner(entry *table.Entry) model.Object {
	if entry.Table == pipeline.StreamGates {
		return e.findGateOwner(uint32(entry.Match[0].Value))
	}
	if index, ok := ordering.IndexOf(entry); ok {
		for _, s := range [...]*State{e.previous, e.State} {
			if id, ok := s.identities.Get(index); ok {
				return id.Object()
			}
		}
		return (&model.Identity{Index: index}).Object()
	}
	return e.findFilterOwner(component{slot: uint32(entry.Match[0].Value - 1)}, uint32(entry.Args[0]))
}

// findFilterOwner returns the filter id of c. Neither State has it if a reconciliation
// reverts an interrupted commit.
func (e *editor) findFilterOwner(c component, id uint32) model.Object {
	ref := model.Ref{ID: id}
	for _, s := range [...]*State{e.previous, e.State} {
		if f, ok := s.filters.Get(c.makeKey(id)); ok {
			return f.config.Object()
		}
		for name, other := range s.components {
			if other.slot == c.slot {
				ref.Component = cmp.Or(ref.Component, name)
			}
		}
	}
	return (&model.Filter{Ref: ref}).Object()
}

// findGateOwner returns the gate that had slot before the transaction, or else the one that has it after.
func (e *editor) findGateOwner(slot uint32) model.Object {
	if e.gatesBySlot == nil {
		e.gatesBySlot = map[uint32]model.Object{}
		for _, s := range [...]*State{e.State, e.previous} {
			s.gates.Scan(func(_ instanceKey, g *gate) bool {
				e.gatesBySlot[g.slot] = g.config.Object()
				return true
			})
		}
	}
	return e.gatesBySlot[slot]
}
