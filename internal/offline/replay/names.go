package replay

import (
	"slices"

	"github.com/psfpd/psfpd/internal/feature/psfp"
	"github.com/psfpd/psfpd/internal/model"
)

// Names finds the name of each frame's stream while a replay runs: the description of
// its filter, or else that of an identity with its handle. The zero value has no names.
type Names struct {
	// filters holds, for each input, the filter names of the component that polices its port.
	filters  []map[uint32]string
	handles  map[uint32]string
	hasNames bool
}

// update loads the names from the active configuration.
func (n *Names) update(view *psfp.State, o *Options) {
	*n = Names{filters: make([]map[uint32]string, len(o.Inputs)), handles: map[uint32]string{}}
	for identity := range view.Identities() {
		if identity.Description != "" && n.handles[identity.Handle] == "" {
			n.handles[identity.Handle], n.hasNames = identity.Description, true
		}
	}
	byComponent := map[model.Component]map[uint32]string{}
	for component, names := range view.PolicedInterfaces() {
		byComponent[component] = map[uint32]string{}
		for i, in := range o.Inputs {
			policed := func(p model.Port) bool { return p.Number == in.Port && slices.Contains(names, p.Name) }
			if slices.ContainsFunc(o.Ports, policed) {
				n.filters[i] = byComponent[component]
			}
		}
	}
	for status := range view.Filters() {
		if f := status.Filter; f.Description != "" && byComponent[f.Component] != nil {
			byComponent[f.Component][f.ID], n.hasNames = f.Description, true
		}
	}
}

// HasNames reports whether a stream has a name.
func (n *Names) HasNames() bool { return n.hasNames }

// Lookup returns the name of the frame's stream, which may be empty.
func (n *Names) Lookup(r Result) string {
	if !n.hasNames {
		return ""
	}
	if name := n.filters[r.Input][r.Filter.Value]; r.Filter.Set && name != "" {
		return name
	}
	if r.Handle.Set {
		return n.handles[r.Handle.Value]
	}
	return ""
}
