package ordering

import (
	"cmp"
	"iter"
	"slices"

	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
)

// A ternary entry's priority has 24 bits and an identity's index 32. A small index
// gives the priority itself, and the rare large ones go by their rank.
const (
	topPriority = 1<<24 - 1
	// FirstLargeIndex is the lowest index that goes by rank.
	FirstLargeIndex = 1 << 23
)

// PriorityOf returns the priority for index. large lists the large indices in order.
func PriorityOf(index uint32, large []uint32) int32 {
	if index < FirstLargeIndex {
		return topPriority - int32(index)
	}
	rank, _ := slices.BinarySearch(large, index)
	return topPriority - FirstLargeIndex - int32(rank)
}

func hasLargeIndex(e *table.Entry) bool {
	return e != nil && isTernaryIdentity(e.Table) && e.Args[0] >= FirstLargeIndex
}

// alignedTables gives the large indices the ranks that they have among the old and the
// new ones together.
type alignedTables struct {
	Tables
	large []uint32
}

func (t alignedTables) align(e *table.Entry) *table.Entry {
	if !hasLargeIndex(e) {
		return e
	}
	aligned := *e
	aligned.Priority = PriorityOf(uint32(e.Args[0]), t.large)
	return &aligned
}

func (t alignedTables) alignAll(entries iter.Seq[*table.Entry]) iter.Seq[*table.Entry] {
	return func(yield func(*table.Entry) bool) {
		for e := range entries {
			if !yield(t.align(e)) {
				return
			}
		}
	}
}

func (t alignedTables) IdentityEntries(handle uint32) iter.Seq[*table.Entry] {
	return t.alignAll(t.Tables.IdentityEntries(handle))
}

func (t alignedTables) AllIdentities() iter.Seq[*table.Entry] {
	return t.alignAll(t.Tables.AllIdentities())
}

func (t alignedTables) TernaryIdentities() iter.Seq[*table.Entry] {
	return t.alignAll(t.Tables.TernaryIdentities())
}

// alignPriorities makes the old and the new priorities of large indices comparable.
// It returns the steps that spread the old entries out, the change between aligned
// entries, and the steps that give the new entries their final priorities.
func alignPriorities(c Change) (spread []pipeline.Step, aligned Change, compact []pipeline.Step) {
	isLarge := func(u table.Update) bool { return hasLargeIndex(u.Old) || hasLargeIndex(u.New) }
	if !slices.ContainsFunc(c.Updates, isLarge) {
		return nil, c, nil
	}
	var ternaryUpdates, updates []table.Update
	for _, u := range c.Updates {
		if u.Clear == nil && isTernaryIdentity(entryOf(u).Table) {
			ternaryUpdates = append(ternaryUpdates, u)
		} else {
			updates = append(updates, u)
		}
	}
	next := slices.Collect(c.After.TernaryIdentities())
	old := listBefore(next, ternaryUpdates)
	tables := alignedTables{Tables: c.After}
	for _, e := range slices.Concat(old, next) {
		if hasLargeIndex(e) {
			tables.large = append(tables.large, uint32(e.Args[0]))
		}
	}
	slices.Sort(tables.large)
	tables.large = slices.Compact(tables.large)

	var spreading, compacting []table.Update
	var alignedOld, alignedNext []*table.Entry
	seen := map[table.ID]bool{}
	for _, e := range old {
		if id := tables.align(e).ID(); seen[id] {
			// An earlier move of this entry was interrupted.
			spread = append(spread, pipeline.Step{Updates: []table.Update{{Old: e}}})
		} else {
			seen[id] = true
			alignedOld, spreading = append(alignedOld, tables.align(e)), append(spreading, table.Update{Old: e, New: tables.align(e)})
		}
	}
	for _, e := range next {
		alignedNext, compacting = append(alignedNext, tables.align(e)), append(compacting, table.Update{Old: tables.align(e), New: e})
	}
	c.After, c.Updates = tables, append(updates, Subtract(alignedOld, slices.Values(alignedNext))...)
	return append(spread, planPriorityMoves(spreading)...), c, planPriorityMoves(compacting)
}

// planPriorityMoves moves each Old entry to the priority of its New one, so that none
// passes another.
func planPriorityMoves(moves []table.Update) (steps []pipeline.Step) {
	moves = slices.DeleteFunc(moves, func(u table.Update) bool { return u.Old.Priority == u.New.Priority })
	// Those that rise go from the top down, and those that fall from the bottom up.
	getRank := func(u table.Update) int32 {
		if u.New.Priority > u.Old.Priority {
			return -u.Old.Priority
		}
		return u.Old.Priority
	}
	slices.SortStableFunc(moves, func(a, b table.Update) int { return cmp.Compare(getRank(a), getRank(b)) })
	for _, u := range moves {
		steps = append(steps,
			pipeline.Step{Updates: []table.Update{{New: u.New}}}, pipeline.Step{Updates: []table.Update{{Old: u.Old}}})
	}
	return steps
}

// hasFreeEntry reports whether the tables have the one free entry that reprioritize needs.
func hasFreeEntry(c Change, spread, compact []pipeline.Step) bool {
	if len(spread)+len(compact) == 0 {
		return true
	}
	isFull := func(count func(*table.Table) int) func(pipeline.Step) bool {
		return func(s pipeline.Step) bool {
			t := entryOf(s.Updates[0]).Table
			return count(t) >= c.After.Limit(t)
		}
	}
	return !slices.ContainsFunc(spread, isFull(newDiff(c).countBefore)) && !slices.ContainsFunc(compact, isFull(c.After.Count))
}

// Subtract returns the updates that turn the entries old into the entries next.
func Subtract(old []*table.Entry, next iter.Seq[*table.Entry]) (updates []table.Update) {
	remaining := make(map[table.ID]*table.Entry, len(old))
	for _, e := range old {
		remaining[e.ID()] = e
	}
	for e := range next {
		var previous *table.Entry
		if len(remaining) > 0 {
			id := e.ID()
			previous = remaining[id]
			delete(remaining, id)
		}
		if previous == nil || !previous.Equal(e) {
			updates = append(updates, table.Update{Old: previous, New: e})
		}
	}
	for _, e := range old {
		if len(remaining) > 0 && remaining[e.ID()] != nil {
			updates = append(updates, table.Update{Old: e})
		}
	}
	return updates
}
