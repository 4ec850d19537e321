package plan

import (
	"errors"
	"fmt"
	"slices"

	"github.com/psfpd/psfpd/internal/data/record"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/translate/plan/ordering"
)

// Tx is the transaction that derives the next State. It collects the features' updates,
// records and validation errors.
type Tx struct {
	Target *Target
	// Subject is the object being planned. Validation errors and overflows are attributed to it.
	Subject model.Object

	previous, next *State
	// editors has the same indices as State.parts.
	editors    []Editor
	allocators []*Allocator
	timing     timing
	rollback   rollbackOptions

	// storedRecords is non-nil while a State is restored.
	storedRecords map[RecordKey][]byte
	// isReconciling is true if the updates start from a switch's entries, not from those of previous.
	isReconciling bool
	isCountOnly   bool

	// updates is unordered, and may have several updates of one entry.
	updates   []table.Update
	records   []record.Record
	errs      []error
	scheduled []model.Object
	// overflowCauses holds, for each table, the Subject at the time that it overflowed.
	overflowCauses []model.Object
}

func (s *State) beginTx(t timing) *Tx {
	tx := &Tx{
		Target: s.target, previous: s, timing: t, records: slices.Clone(s.unsavedRecords),
		next: &State{
			target: s.target, tables: s.tables, parts: make([]Part, len(s.parts)), entryCounts: slices.Clone(s.entryCounts),
		},
		editors: make([]Editor, len(s.parts)), overflowCauses: make([]model.Object, len(s.tables)),
	}
	for i, part := range s.parts {
		tx.editors[i] = part.NewEditor(tx)
	}
	return tx
}

func (tx *Tx) applyChange(c *model.Change) {
	for _, editor := range tx.editors {
		editor.ApplyChange(c)
	}
}

// collectState returns the next State with the current Part of each editor.
func (tx *Tx) collectState() *State {
	for i, editor := range tx.editors {
		tx.next.parts[i] = editor.Part()
	}
	return tx.next
}

// AddError adds a *model.ValidationError.
func (tx *Tx) AddError(err error) { tx.errs = append(tx.errs, err) }

// Rejectf adds a validation error for node, which is a path below Subject or empty.
func (tx *Tx) Rejectf(node, format string, args ...any) {
	tx.AddError(&model.ValidationError{Object: tx.Subject, Node: node, Reason: fmt.Sprintf(format, args...)})
}

// ErrorCount returns the number of validation errors so far.
func (tx *Tx) ErrorCount() int { return len(tx.errs) }

// validate returns the validation errors and the capacity errors, joined.
func (tx *Tx) validate() error { return errors.Join(append(tx.errs, tx.checkCapacity()...)...) }

// SetCountOnly makes tx count entries for its capacity errors, and discard updates and
// records. It is for a change that is certain to overflow a pool.
func (tx *Tx) SetCountOnly() { tx.isCountOnly = true }

// IsCollectingUpdates reports whether the plan needs updates, and not only their counts.
func (tx *Tx) IsCollectingUpdates() bool { return !tx.IsRestoring() && !tx.isCountOnly }

// WriteEntry adds the update from old to next, either of which may be nil.
func (tx *Tx) WriteEntry(old, next *table.Entry) {
	tx.countEntry(old, next)
	if tx.IsCollectingUpdates() {
		tx.updates = append(tx.updates, table.Update{Old: old, New: next})
	}
}

func (tx *Tx) countEntry(old, next *table.Entry) {
	tables, counts := tx.next.tables, tx.next.entryCounts
	if next == nil {
		counts[tables.findIndex(old.Table)]--
	} else if old == nil {
		i := tables.findIndex(next.Table)
		if counts[i]++; counts[i] == tables[i].Size+1 {
			tx.overflowCauses[i] = tx.Subject
		}
	}
}

// ReplaceEntries adds the updates that turn the entries old into the entries next.
func (tx *Tx) ReplaceEntries(old, next []*table.Entry) {
	for _, u := range ordering.Subtract(old, slices.Values(next)) {
		tx.WriteEntry(u.Old, u.New)
	}
}

// ClearCounter adds the update that sets cell to 0.
func (tx *Tx) ClearCounter(cell *table.Cell) {
	if tx.IsCollectingUpdates() {
		tx.updates = append(tx.updates, table.Update{Clear: cell})
	}
}

// HasCapacity reports whether t can hold one more entry.
func (tx *Tx) HasCapacity(t *table.Table) bool {
	i := tx.next.tables.findIndex(t)
	return tx.next.entryCounts[i] < tx.next.tables[i].Size
}

// MarkScheduled adds Subject, without its description, to Plan.Scheduled.
func (tx *Tx) MarkScheduled() {
	o := tx.Subject
	o.Description = ""
	tx.scheduled = append(tx.scheduled, o)
}
