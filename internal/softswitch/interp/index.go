package interp

import (
	"math/bits"
	"slices"
)

// hashIndex finds the first entry of a chain by its masked key. It is a hash table
// with linear probing, at most three quarters full.
type hashIndex struct {
	mask []uint64
	// A cell is 0, or an entryID with the top bits of the key's hash above it.
	cells     []uint32
	usedCount int
}

func newHashIndex(mask []uint64) *hashIndex {
	return &hashIndex{mask: slices.Clone(mask), cells: make([]uint32, 16)}
}

func hashKey(key []uint64) uint32 {
	const golden = 0x9E3779B97F4A7C15
	h := uint64(golden)
	for _, word := range key {
		hi, lo := bits.Mul64(h^word, golden)
		h = hi ^ lo
	}
	return uint32(h * golden >> 32)
}

func (x *hashIndex) getHead(cell int) entryID { return entryID(x.cells[cell] & maxCells) }

func (t *Table) hashEntryKey(id entryID) uint32 { return hashKey(t.getEntry(id)[1 : 1+t.keyWordCount]) }

// findKey returns the cell of a key and its first entry, or an empty cell and nil.
func (x *hashIndex) findKey(t *Table, key []uint64) (int, storedEntry) {
	h, last := hashKey(key), len(x.cells)-1
	for i := int(h) & last; ; i = (i + 1) & last {
		cell := x.cells[i]
		if cell == 0 {
			return i, nil
		}
		if (cell^h)>>entryIDBits == 0 {
			if r := t.getEntry(entryID(cell & maxCells)); slices.Equal(r[1:1+len(key)], key) {
				return i, r
			}
		}
	}
}

// setHead stores the entry id in the cell that findKey returned for its key.
func (x *hashIndex) setHead(t *Table, cell int, id entryID) {
	if x.cells[cell] == 0 {
		x.usedCount++
	}
	x.cells[cell] = t.hashEntryKey(id)&^maxCells | uint32(id)
	if 4*x.usedCount <= 3*len(x.cells) {
		return
	}
	old := x.cells
	x.cells = make([]uint32, 4*len(old))
	last := len(x.cells) - 1
	for _, cell := range old {
		if cell != 0 {
			i := int(t.hashEntryKey(entryID(cell&maxCells))) & last
			for x.cells[i] != 0 {
				i = (i + 1) & last
			}
			x.cells[i] = cell
		}
	}
}

// removeCell empties a cell, and moves up the cells that had probed past it.
func (x *hashIndex) removeCell(t *Table, hole int) {
	last := len(x.cells) - 1
	for i := (hole + 1) & last; x.cells[i] != 0; i = (i + 1) & last {
		if home := int(t.hashEntryKey(x.getHead(i))); (i-home)&last >= (i-hole)&last {
			x.cells[hole], hole = x.cells[i], i
		}
	}
	x.cells[hole] = 0
	x.usedCount--
}
