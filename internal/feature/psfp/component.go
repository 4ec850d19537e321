package psfp

import (
	"slices"

	"github.com/tidwall/btree"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/translate/plan"
)

// component is a bridge component that has filters, gates or meters, which are its instances.
type component struct {
	slot                       uint32
	instanceCount, filterCount int
}

// getNumber returns the component's value in the pipeline's keys.
func (c component) getNumber() uint64 { return uint64(c.slot) + 1 }

// instanceKey holds a component's slot in its high half, and an instance id in its low half.
type instanceKey uint64

func (k instanceKey) getComponent() component { return component{slot: uint32(k >> 32)} }

func (c component) makeKey(id uint32) instanceKey { return instanceKey(c.slot)<<32 | instanceKey(id) }

// findKey returns the key of ref. It reports false if its component has no slot.
func (s *State) findKey(ref model.Ref) (instanceKey, bool) {
	c, ok := s.components[ref.Component]
	return c.makeKey(ref.ID), ok
}

func findInstance[T any](s *State, instances *btree.Map[instanceKey, *T], ref model.Ref) (*T, bool) {
	key, ok := s.findKey(ref)
	if !ok {
		return nil, false
	}
	return instances.Get(key)
}

// allocateKey returns the key of ref, and allocates a slot for its component if necessary.
func (e *editor) allocateKey(ref model.Ref) instanceKey {
	c, ok := e.components[ref.Component]
	if !ok {
		if e.allocators[componentPool].IsExhausted() {
			e.removeEmptyComponents()
		}
		c.slot = e.allocators[componentPool].Allocate()
		e.components[ref.Component] = c
		e.tx.SaveRecord(makeRecordKey(componentRecord, uint64(c.slot)), plan.EncodeJSON(plan.StoredComponent(ref.Component)))
	}
	return c.makeKey(ref.ID)
}

// countInstance adds delta to the number of instances that a component has in the pool kind.
func (e *editor) countInstance(name model.Component, kind poolKind, delta int) {
	c := e.components[name]
	c.instanceCount += delta
	if kind == filterPool {
		c.filterCount += delta
	}
	e.components[name] = c
}

// removeEmptyComponents frees the slot of each component that has no instances.
func (e *editor) removeEmptyComponents() {
	for name, c := range e.components {
		if c.instanceCount == 0 {
			delete(e.components, name)
			e.allocators[componentPool].Free(c.slot)
			e.tx.DeleteRecord(makeRecordKey(componentRecord, uint64(c.slot)))
		}
	}
}

func (s *State) hasFilters(c model.Component) bool { return s.components[c].filterCount > 0 }

// findPolicer returns the component that polices a port, or zero. Its error reports two candidates.
func (s *State) findPolicer(port string) (model.Component, error) {
	return s.topology.FindPolicer(port, s.target.Ports, s.hasFilters)
}

// PolicedInterfaces returns, for each component, the configured interfaces that it polices.
func (s *State) PolicedInterfaces() map[model.Component][]string {
	policed := map[model.Component][]string{}
	for _, port := range s.target.Ports {
		if slices.ContainsFunc(s.topology.Interfaces, func(i model.Interface) bool { return i.Name == port.Name }) {
			// A valid State has no port with two candidates.
			c, _ := s.findPolicer(port.Name)
			policed[c] = append(policed[c], port.Name)
		}
	}
	return policed
}

// FindPolicerNumber implements bridge.Policer.
func (e *editor) FindPolicerNumber(port string) (uint64, error) {
	name, err := e.findPolicer(port)
	if !e.hasFilters(name) {
		return 0, err
	}
	return e.components[name].getNumber(), err
}

// HasChangedPolicers implements bridge.Policer. It reports whether a component has gained its
// first filter or lost its last.
func (e *editor) HasChangedPolicers() bool {
	for _, components := range [...]map[model.Component]component{e.components, e.previous.components} {
		for name := range components {
			if e.hasFilters(name) != e.previous.hasFilters(name) {
				return true
			}
		}
	}
	return false
}
