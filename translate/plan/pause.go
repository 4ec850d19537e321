package plan

import (
	"strings"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline/table"
)

// OwnerFinder is an Editor with entries that package ordering may report as paused.
type OwnerFinder interface {
	// FindOwner returns the object of entry, which is in one of the feature's tables. It
	// prefers the previous configuration, whose names the operator knows.
	FindOwner(entry *table.Entry) model.Object
}

const closedPortsWarning = "all ports drop their frames while this change is written, since the tables can't hold " +
	"the old and the new entries of streams that overlap"

func formatPauseWarning(paused []model.Object) string {
	names := make([]string, len(paused))
	for i, o := range paused {
		names[i] = o.String()
	}
	return "frames are dropped for a moment, since old and new entries can't be switched in one step, at: " +
		strings.Join(names, ", ")
}

// listOwners returns the distinct owners of entries.
func (tx *Tx) listOwners(entries []*table.Entry) (owners []model.Object) {
	tables, seen := tx.next.tables, map[model.Object]bool{}
	for _, e := range entries {
		var owner model.Object
		if finder, ok := tx.editors[tables[tables.findIndex(e.Table)].partIndex].(OwnerFinder); ok {
			owner = finder.FindOwner(e)
		}
		if !seen[owner] {
			seen[owner], owners = true, append(owners, owner)
		}
	}
	return owners
}
