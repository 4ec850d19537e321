package plan

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/psfpd/psfpd/internal/model"
)

// Usage is the occupancy of one pool or table.
type Usage struct {
	Name       string
	Used, Size int
}

// Usage returns the occupancy of each pool and table whose capacity a configuration can reach.
func (s *State) Usage() []Usage {
	var usage []Usage
	for owner := range filterByType[PoolOwner](s.parts) {
		for _, p := range owner.Pools() {
			if p.label != "" {
				usage = append(usage, Usage{Name: p.label, Used: p.countUsed(), Size: p.size})
			}
		}
	}
	for i, t := range s.tables {
		if t.Label != "" && t.Size > 0 {
			usage = append(usage, Usage{Name: t.Label, Used: s.entryCounts[i], Size: t.Size})
		}
	}
	return usage
}

// checkCapacity returns an error for each pool and table that is too small for the next State.
func (tx *Tx) checkCapacity() (errs []error) {
	for _, a := range tx.allocators {
		switch pool, count := a.pool, a.countUsed(); {
		case pool.label == "":
		case count > pool.size:
			errs = append(errs, newOverflowError(a.overflowCause, pool.label, count, pool.size, ""))
		case a.peakCount > pool.limit:
			errs = append(errs, newCoexistenceError(a.overflowCause, pool.label, a.peakCount, pool.size))
		}
	}
	// A table with no label overflows as a consequence when a pool does.
	poolsFit := len(errs) == 0
	for i, t := range tx.next.tables {
		if count := tx.next.entryCounts[i]; count > t.Size && (t.Label != "" || poolsFit) {
			errs = append(errs, newOverflowError(tx.overflowCauses[i], t.formatLabel(), count, t.Size, t.Hint))
		}
	}
	return errs
}

// explainOrderingError returns an error for each table that can't hold both the old and the
// new entries, or else one that quotes cause.
func (tx *Tx) explainOrderingError(cause error) error {
	tables, counts := tx.next.tables, slices.Clone(tx.next.entryCounts)
	for _, u := range tx.updates {
		if u.Old != nil && u.New == nil {
			counts[tables.findIndex(u.Old.Table)]++
		}
	}
	var errs []error
	for i, t := range tables {
		if counts[i] > t.Size {
			errs = append(errs, newCoexistenceError(tx.overflowCauses[i], t.formatLabel(), counts[i], t.Size))
		}
	}
	return cmp.Or[error](errors.Join(errs...), &model.ValidationError{CapacityExceeded: true, Reason: cause.Error() + "; make the change in parts"})
}

func newOverflowError(o model.Object, label string, count, size int, hint string) error {
	reason := fmt.Sprintf("needs %s %s, capacity is %s", FormatCount(count), label, FormatCount(size))
	if hint != "" {
		reason += "; " + hint
	}
	return &model.ValidationError{Object: o, CapacityExceeded: true, Reason: reason}
}

// newCoexistenceError is for a change whose result fits, but not together with what it replaces.
func newCoexistenceError(o model.Object, label string, count, size int) error {
	return &model.ValidationError{Object: o, CapacityExceeded: true, Reason: fmt.Sprintf(
		"needs %s %s while the old and the new ones coexist, capacity is %s; remove the old ones in a separate commit",
		FormatCount(count), label, FormatCount(size))}
}

// FormatCount formats n with thousands separators: 35,840.
func FormatCount(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", FormatCount(n/1000), n%1000)
}
