package interp

// The lookups in large tables are sequential, and each causes a cache miss. Packets that match the
// same entry of the first table mostly match the same entries of the others. So that entry has a
// hint that lists them, and the next packet that matches it prefetches them all in parallel. This
// affects only latency.

// largeTableSize is the entry count from which a table does not fit the CPU cache.
const largeTableSize = 2048

// A prefetchHint fills one cache line. A zero element terminates a shorter one.
type prefetchHint [8]struct {
	// tableAndID has the index of the table above the entryID.
	tableAndID, cell uint32
}

// prefetcher records the matches of one packet.
type prefetcher struct {
	hint     *prefetchHint
	hitCount int
	// loaded keeps the compiler from eliminating the loads.
	loaded uint64
}

// prefetchEntries handles a match at cell in a large exact table. For the packet's first such
// match it prefetches the hinted entries, and it records each later one in the hint.
func (m *Machine) prefetchEntries(table int32, cell int) {
	t, k := m.tables[table], &m.prefetcher
	id := t.indexes[0].getHead(cell)
	if k.hint != nil {
		if k.hitCount < len(k.hint) {
			step := &k.hint[k.hitCount]
			step.tableAndID, step.cell = uint32(table)<<entryIDBits|uint32(id), uint32(cell)
			k.hitCount++
		}
		return
	}
	if int(id) >= len(t.prefetchHints) {
		t.prefetchHints = append(t.prefetchHints, make([]prefetchHint, int(t.last)+1-len(t.prefetchHints))...)
	}
	k.hint, k.hitCount = &t.prefetchHints[id], 0
	for _, step := range k.hint {
		if step.tableAndID == 0 {
			break
		}
		// The entry may have been reused or freed, but its memory is still allocated.
		next := m.tables[step.tableAndID>>entryIDBits]
		r := next.getEntry(entryID(step.tableAndID & maxCells))
		k.loaded += r[0] + r[next.tail-1]
		if len(next.indexes) > 0 {
			cells := next.indexes[0].cells
			k.loaded += uint64(cells[int(step.cell)&(len(cells)-1)])
		}
	}
}
