package psfp

import (
	"maps"
	"slices"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/translate/plan/diagnostics"
)

// linter holds the indexes that the lint rules share.
type linter struct {
	*diagnostics.Pass
	// filters holds the enabled filters by component. checkFilters sorts them by id.
	filters map[model.Component][]*model.Filter
	// components holds the keys of filters, sorted.
	components []model.Component
	// policedPorts holds the names of the ports that each component polices.
	policedPorts map[model.Component][]string
}

var _ diagnostics.Linter = Feature{}

// LintConfig implements diagnostics.Linter.
func (Feature) LintConfig(pass *diagnostics.Pass) {
	l := &linter{Pass: pass, filters: map[model.Component][]*model.Filter{}, policedPorts: map[model.Component][]string{}}
	for _, f := range pass.Config.Filters {
		if !f.Disabled {
			l.filters[f.Component] = append(l.filters[f.Component], f)
		}
	}
	l.components = slices.SortedFunc(maps.Keys(l.filters), model.Component.Compare)
	policers, err := pass.Config.FindPolicers(pass.Ports)
	for i, c := range policers {
		l.policedPorts[c] = append(l.policedPorts[c], pass.Ports[i].Name)
	}
	l.checkIdentities()
	// A port with two candidate components is rejected, and leaves policedPorts incomplete.
	l.checkFilters(err == nil)
	l.checkGates()
	l.checkMeters()
}

func (l *linter) checkLatch(o model.Object, latch model.Latch, kind model.LatchKind) {
	if !latch.IsSet || latch.Enabled {
		return
	}
	enableLeaf := kind.String() + "-enable"
	if kind == model.Oversize {
		enableLeaf += "d"
	}
	l.Warnf(o, kind.String(), "%s is true, but drops nothing while %s is false", kind, enableLeaf)
}

// findLargestSDUFilters returns, for each gate or meter whose id getID returns, the filter
// that passes the largest SDU to it.
func (l *linter) findLargestSDUFilters(getID func(*model.Filter) model.Optional[uint32]) map[model.Component]map[uint32]*model.Filter {
	byComponent := map[model.Component]map[uint32]*model.Filter{}
	for _, c := range l.components {
		largest := make(map[uint32]*model.Filter, len(l.filters[c]))
		byComponent[c] = largest
		for _, f := range l.filters[c] {
			id := getID(f)
			if !id.Set {
				continue
			}
			if other := largest[id.Value]; other == nil || diagnostics.ComputeMaxFrameSize(f) > diagnostics.ComputeMaxFrameSize(other) {
				largest[id.Value] = f
			}
		}
	}
	return byComponent
}
