package interp

import (
	"errors"
	"slices"
)

// The errors with which a table rejects a change.
var (
	ErrExists   = errors.New("the entry exists")
	ErrNotFound = errors.New("there is no such entry")
	ErrFull     = errors.New("the table is full")
)

// Match is the value of one key. Bound is the mask, or the high end of a range.
type Match struct {
	Value, Bound uint64
}

// Count is the value of a counter.
type Count struct {
	Octets, Packets uint64
}

// Entry is the control plane's view of a table entry. Its values must fit the TableSpec.
type Entry struct {
	Match []Match
	// Priority is 0 unless the table has priorities. The highest wins.
	Priority int32
	// Action is an index into TableSpec.Actions.
	Action int
	Args   []uint64
	// Metadata is stored for the control plane.
	Metadata uint64
	// Meter is written, and its buckets are filled, only if HasMeter is set.
	Meter    Meter
	HasMeter bool
	// Count is only read.
	Count Count
}

const (
	entryIDBits = 20
	// The index of an action, or of a table, shares 32 bits with an entryID.
	maxActions     = 1<<(32-entryIDBits) - 1
	maxTables      = maxActions
	entriesPerPage = 128
)

// entryID numbers the entries of a table from 1. An entry keeps its number until it is deleted.
type entryID uint32

// storedEntry is laid out by the TableSpec. Its first word holds the priority, the action
// plus one, and the next entry of its chain; it is 0 in a free entry.
type storedEntry []uint64

func (r storedEntry) priority() int32 { return int32(r[0] >> 32) }
func (r storedEntry) action() int     { return int(uint32(r[0])>>entryIDBits) - 1 }
func (r storedEntry) next() entryID   { return entryID(r[0] & maxCells) }

func (r storedEntry) setHead(priority int32, action int, next entryID) {
	r[0] = uint64(priority)<<32 | uint64(action+1)<<entryIDBits | uint64(next)
}

func (r storedEntry) setNext(next entryID) { r[0] = r[0]&^maxCells | uint64(next) }

// A Table holds the entries of one table. Entries are plain words in pages, so that a lookup
// touches little memory, growth copies none of them, and the garbage collector has no pointers to
// scan.
//
// Entries with one mask share a hash index. Those that differ only in priority or
// in their ranges form a chain, highest priority first.
type Table struct {
	*TableSpec
	pages   [][]uint64
	free    []entryID
	last    entryID
	indexes []*hashIndex
	// prefetchHints is indexed by entryID, and is filled only in a table that is a packet's first
	// large one.
	prefetchHints []prefetchHint
}

func newTable(s *TableSpec) *Table { return &Table{TableSpec: s} }

func (t *Table) getEntry(id entryID) storedEntry {
	start := int(id%entriesPerPage) * t.stride
	return t.pages[id/entriesPerPage][start : start+t.stride]
}

// lookUpPacket returns the entry that a packet hits, or nil, and in an exact table its cell.
func (t *Table) lookUpPacket(v *slots, key, masked *packedKey) (cell int, best storedEntry) {
	word, at := uint64(0), 0
	for i := range t.packed {
		k := &t.packed[i]
		if k.word != at {
			key[at%maxKeyWords], word, at = word, 0, k.word
		}
		word |= v[k.slot%maxSlots] & k.mask << (k.shift % 64)
	}
	key[at%maxKeyWords] = word
	if !t.HasPriority {
		return t.indexes[0].findKey(t, key[:t.keyWordCount])
	}
	for _, x := range t.indexes {
		for i := range t.keyWordCount {
			masked[i] = key[i] & x.mask[i]
		}
		_, r := x.findKey(t, masked[:t.keyWordCount])
		for ; r != nil && (best == nil || r.priority() > best.priority()); r = t.getNextInChain(r) {
			if t.matchesRanges(r, v) {
				best = r
			}
		}
	}
	return 0, best
}

func (t *Table) getNextInChain(r storedEntry) storedEntry {
	if r.next() == 0 {
		return nil
	}
	return t.getEntry(r.next())
}

func (t *Table) matchesRanges(r storedEntry, v *slots) bool {
	for i := range t.ranges {
		k := &t.ranges[i]
		if value := v[k.slot%maxSlots] & k.mask; value < r[k.word] || value > r[k.word+1] {
			return false
		}
	}
	return true
}

// entryLocation is the position of an existing entry, or the insertion point of a new one.
type entryLocation struct {
	key, mask packedKey
	// index is nil if no entry has the mask.
	index *hashIndex
	cell  int
	// id is 0 if the entry does not exist. previous is its predecessor in the chain, or nil at the
	// head.
	id       entryID
	previous storedEntry
}

func (t *Table) locateEntry(e *Entry, p *entryLocation) {
	p.mask = t.exactMask
	for i := range t.Keys {
		k := &t.Keys[i]
		if k.Kind != Range {
			p.key[k.word] |= e.Match[i].Value & k.mask << k.shift
		}
		if k.Kind == Ternary {
			p.mask[k.word] |= e.Match[i].Bound & k.mask << k.shift
		}
	}
	for _, x := range t.indexes {
		if slices.Equal(x.mask, p.mask[:t.keyWordCount]) {
			p.index = x
			break
		}
	}
	if p.index == nil {
		return
	}
	p.cell, _ = p.index.findKey(t, p.key[:t.keyWordCount])
	for id := p.index.getHead(p.cell); id != 0; id = p.previous.next() {
		r := t.getEntry(id)
		if r.priority() < e.Priority {
			return
		}
		same := r.priority() == e.Priority
		for i := range t.Keys {
			if k := &t.Keys[i]; k.Kind == Range && e.Match[i] != (Match{r[k.word], r[k.word+1]}) {
				same = false
			}
		}
		if same {
			p.id = id
			return
		}
		p.previous = r
	}
}

// Insert adds an entry.
func (t *Table) Insert(e *Entry) error {
	var p entryLocation
	if t.locateEntry(e, &p); p.id != 0 {
		return ErrExists
	}
	if int(t.last)-len(t.free) >= t.Size {
		return ErrFull
	}
	if p.index == nil {
		p.index = newHashIndex(p.mask[:t.keyWordCount])
		t.indexes = append(t.indexes, p.index)
		p.cell, _ = p.index.findKey(t, p.key[:t.keyWordCount])
	}
	id := t.allocateEntry()
	r := t.getEntry(id)
	copy(r[1:], p.key[:t.keyWordCount])
	copy(r[t.tail+1:], p.mask[:t.keyWordCount])
	for i := range t.Keys {
		if k := &t.Keys[i]; k.Kind == Range {
			r[k.word], r[k.word+1] = e.Match[i].Value, e.Match[i].Bound
		}
	}
	t.writeEntry(r, e)
	if p.previous != nil {
		r.setNext(p.previous.next())
		p.previous.setNext(id)
	} else {
		r.setNext(p.index.getHead(p.cell))
		p.index.setHead(t, p.cell, id)
	}
	return nil
}

func (t *Table) allocateEntry() entryID {
	if n := len(t.free); n > 0 {
		id := t.free[n-1]
		t.free = t.free[:n-1]
		return id
	}
	t.last++
	if int(t.last/entriesPerPage) == len(t.pages) {
		t.pages = append(t.pages, make([]uint64, entriesPerPage*t.stride))
	}
	return t.last
}

func (t *Table) writeEntry(r storedEntry, e *Entry) {
	r.setHead(e.Priority, e.Action, r.next())
	copy(r[t.args:t.counter], e.Args)
	r[t.tail] = e.Metadata
	if e.HasMeter && t.Metered {
		(*meter)(r[t.meter:]).configure(e.Meter)
	}
}

// Modify changes the action of an entry. Its counter stays as it is.
func (t *Table) Modify(e *Entry) error {
	var p entryLocation
	if t.locateEntry(e, &p); p.id == 0 {
		return ErrNotFound
	}
	t.writeEntry(t.getEntry(p.id), e)
	return nil
}

// Delete removes the entry with the match and the priority of e.
func (t *Table) Delete(e *Entry) error {
	var p entryLocation
	if t.locateEntry(e, &p); p.id == 0 {
		return ErrNotFound
	}
	r := t.getEntry(p.id)
	switch {
	case p.previous != nil:
		p.previous.setNext(r.next())
	case r.next() != 0:
		p.index.setHead(t, p.cell, r.next())
	default:
		if p.index.removeCell(t, p.cell); p.index.usedCount == 0 {
			t.indexes = slices.DeleteFunc(t.indexes, func(x *hashIndex) bool { return x == p.index })
		}
	}
	clear(r)
	t.free = append(t.free, p.id)
	return nil
}

// Get completes the entry with the match and the priority of e.
func (t *Table) Get(e *Entry) error {
	var p entryLocation
	if t.locateEntry(e, &p); p.id == 0 {
		return ErrNotFound
	}
	t.readEntry(t.getEntry(p.id), e)
	return nil
}

// Next fills e with the first entry after the position after, and returns that entry's position,
// or 0 at the end. An iteration starts at 0. It returns each entry that exists throughout exactly
// once, despite concurrent changes.
func (t *Table) Next(after int, e *Entry) int {
	for id := entryID(after + 1); id <= t.last; id++ {
		if r := t.getEntry(id); r[0] != 0 {
			t.readEntry(r, e)
			return int(id)
		}
	}
	return 0
}

func (t *Table) readEntry(r storedEntry, e *Entry) {
	*e = Entry{Match: e.Match[:0], Args: e.Args[:0], Priority: r.priority(), Action: r.action(), Metadata: r[t.tail]}
	for i := range t.Keys {
		switch k := &t.Keys[i]; k.Kind {
		case Exact:
			e.Match = append(e.Match, Match{Value: r[1+k.word] >> k.shift & k.mask})
		case Ternary:
			e.Match = append(e.Match, Match{r[1+k.word] >> k.shift & k.mask, r[t.tail+1+k.word] >> k.shift & k.mask})
		case Range:
			e.Match = append(e.Match, Match{r[k.word], r[k.word+1]})
		}
	}
	e.Args = append(e.Args, r[t.args:][:len(t.Actions[e.Action].Widths)]...)
	if t.Counted {
		e.Count = Count{r[t.counter], r[t.counter+1]}
	}
	if t.Metered {
		e.Meter, e.HasMeter = (*meter)(r[t.meter:]).config(), true
	}
}
