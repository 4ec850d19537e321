package diagnostics

import (
	"fmt"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/model/timeline"
)

// FormatEntryNode returns the path of e below the container of its gate control list.
func FormatEntryNode(e model.ControlEntry) string {
	return fmt.Sprintf("admin-control-list/gate-control-entry[index=%d]", e.Index)
}

// CheckControlList warns of the entries of a gate control list that do not run for their
// interval. prefix is the path from o to the list's container: empty, or ending in a slash.
func (p *Pass) CheckControlList(o model.Object, prefix string, entries []model.ControlEntry, cycle timeline.Cycle) {
	for i, e := range entries {
		switch {
		case e.Interval.Value > 0:
		case i == len(entries)-1 && float64(cycle.Sum) < cycle.Length():
			p.Warnf(o, prefix+FormatEntryNode(e),
				"entry %d has no interval, and runs only because the last entry holds until the cycle ends", e.Index)
		default:
			p.Warnf(o, prefix+FormatEntryNode(e), "entry %d has no interval, so it takes no time and never runs", e.Index)
		}
	}
	if len(cycle.Slices) > 0 && float64(cycle.Sum) > cycle.Length() {
		p.warnOfTruncation(o, prefix, cycle)
	}
}

func (p *Pass) warnOfTruncation(o model.Object, prefix string, cycle timeline.Cycle) {
	cause := fmt.Sprintf("its control list (%s) is longer than its cycle (%s)",
		timeline.FormatDuration(float64(cycle.Sum)), timeline.FormatDuration(cycle.Length()))
	if len(cycle.Unreached) == 0 {
		last := cycle.Slices[len(cycle.Slices)-1]
		p.Warnf(o, prefix+FormatEntryNode(last.ControlEntry), "%s: entry %d is cut off after %s",
			cause, last.Index, timeline.FormatDuration(last.End-last.Start))
		return
	}
	var indices []uint32
	for _, e := range cycle.Unreached {
		indices = append(indices, e.Index)
	}
	verb := "never runs"
	if len(indices) > 1 {
		verb = "never run"
	}
	p.Warnf(o, prefix+FormatEntryNode(cycle.Unreached[0]), "%s: %s %s", cause, FormatIDs("entry", "entries", indices), verb)
}
