package psfp

import (
	"slices"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/model/timeline"
	"github.com/psfpd/psfpd/translate/plan/diagnostics"
)

func (l *linter) checkGates() {
	largest := l.findLargestSDUFilters(func(f *model.Filter) model.Optional[uint32] { return model.Some(f.Gate) })
	for _, g := range l.Config.Gates {
		cycle := timeline.NewCycle(g.Schedule)
		l.checkGateOpens(g, cycle)
		l.CheckControlList(g.Object(), "", g.Schedule.Entries, cycle)
		l.checkOctetLimits(g, cycle, largest[g.Component][g.ID])
		l.checkLatch(g.Object(), g.InvalidRx, model.InvalidRx)
		l.checkLatch(g.Object(), g.OctetsExceeded, model.OctetsExceeded)
	}
}

func (l *linter) checkGateOpens(g *model.Gate, cycle timeline.Cycle) {
	hasList := len(g.Schedule.Entries) > 0
	switch {
	case hasList && !g.Enabled:
		l.Warnf(g.Object(), "gate-enable", "its control list does not run, because gate-enable is false")
	case hasList && g.Staged:
		l.Warnf(g.Object(), "config-change",
			"its control list is only staged, because config-change is false")
	}
	if g.Enabled && len(cycle.Slices) > 0 {
		if !slices.ContainsFunc(cycle.Slices, func(s timeline.Slice) bool { return s.Open }) {
			l.Warnf(g.Object(), "admin-control-list", "never opens: no open entry runs within its cycle")
		}
	} else if !g.Admin.Open && !isDenyGate(g) {
		l.Warnf(g.Object(), "admin-gate-states",
			"never opens: admin-gate-states is closed, and no control list runs; "+
				"a gate that is meant to drop all has no list, and a description or no gate-enable")
	}
}

// isDenyGate reports whether the closed gate g is meant to drop all frames, and does not
// merely lack its control list.
func isDenyGate(g *model.Gate) bool {
	return len(g.Schedule.Entries) == 0 && (!g.Enabled || g.Description != "")
}

func (l *linter) checkOctetLimits(g *model.Gate, cycle timeline.Cycle, largest *model.Filter) {
	for _, s := range cycle.Slices {
		if !s.Open || !s.OctetMax.Set {
			continue
		}
		node, limit := diagnostics.FormatEntryNode(s.ControlEntry)+"/interval-octet-max", s.OctetMax.Value
		if limit < diagnostics.MinSDUSize {
			l.Warnf(g.Object(), node,
				"entry %d is open, but no frame fits its interval-octet-max of %d; leave the leaf out for no limit",
				s.Index, limit)
		} else if largest != nil && limit < largest.MaxSDU {
			l.Warnf(g.Object(), node,
				"entry %d has an interval-octet-max of %d, less than one SDU of %d octets that stream filter %d admits",
				s.Index, limit, largest.MaxSDU, largest.ID)
		}
	}
}
