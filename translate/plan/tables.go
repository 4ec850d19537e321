package plan

import (
	"cmp"
	"fmt"

	"github.com/psfpd/psfpd/internal/pipeline/table"
)

// TableSpec declares a table that a feature writes.
type TableSpec struct {
	Table *table.Table
	// Label names the table's entries in Usage and in capacity errors. It is empty if
	// another limit is always reached first.
	Label string
	// Hint, unless empty, is appended to the error for an overflow.
	Hint string
	// Size is the capacity of a table that is not in the P4Info, and otherwise 0.
	Size int
	// IsOptional is true if some targets lack the table.
	IsOptional bool
}

// formatLabel names the table's entries in an error.
func (t *TableSpec) formatLabel() string { return cmp.Or(t.Label, "entries of "+t.Table.Name) }

// tableInfo is a TableSpec whose Size is set for every table that the target has.
type tableInfo struct {
	TableSpec
	// partIndex is the index of its owner in State.parts and Tx.editors.
	partIndex int
}

type tableList []tableInfo

func (l *tableList) add(specs []TableSpec, t *Target, partIndex int) error {
	for _, spec := range specs {
		spec.Size = cmp.Or(spec.Size, t.TableSize(spec.Table))
		if spec.Size == 0 && !spec.IsOptional {
			return fmt.Errorf("the pipeline has no table %s, so it is not psfpd's", spec.Table.Name)
		}
		*l = append(*l, tableInfo{spec, partIndex})
	}
	return nil
}

// findIndex returns the index of t, which a feature must have declared.
func (l tableList) findIndex(t *table.Table) int {
	for i := range l {
		if l[i].Table == t {
			return i
		}
	}
	panic("plan: no feature declares table " + t.Name)
}

// TableLimit returns the number of entries that t holds while a plan is written, which
// includes its reserve.
func (s *State) TableLimit(t *table.Table) int {
	return s.tables[s.tables.findIndex(t)].Size + s.target.Layout.Reserve[t.Name]
}
