package bind

import (
	"iter"
	"maps"

	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/model"
)

// IterateComponents yields the components of all bridges, sorted by bridge and name.
func IterateComponents(device *gen.Device) iter.Seq2[model.Component, *gen.Component] {
	return func(yield func(model.Component, *gen.Component) bool) {
		if device.Bridges == nil {
			return
		}
		for bridgeName, bridge := range IterateSorted(device.Bridges.Bridge) {
			for name, component := range IterateSorted(bridge.Component) {
				if !yield(model.Component{Bridge: bridgeName, Name: name}, component) {
					return
				}
			}
		}
	}
}

// ComponentChange is a component that differs. Before or After may be nil.
type ComponentChange struct {
	model.Component
	Before, After *gen.Component
}

// ListChangedComponents returns the components that differ, sorted by bridge and name.
func (s Structs) ListChangedComponents() (changes []ComponentChange) {
	before, after := maps.Collect(IterateComponents(s.Before)), maps.Collect(IterateComponents(s.After))
	union := maps.Clone(before)
	maps.Copy(union, after)
	for c := range IterateSortedFunc(union, model.Component.Compare) {
		changes = append(changes, ComponentChange{c, before[c], after[c]})
	}
	return changes
}
