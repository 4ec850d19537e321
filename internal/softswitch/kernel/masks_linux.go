package kernel

import (
	"slices"

	"github.com/psfpd/psfpd/internal/softswitch/kernel/codegen"
)

// maskList has the masks of a ternary table, in lookup order.
type maskList struct {
	list    []*mask
	numbers indexPool
}

type mask struct {
	words            []uint64
	number, refCount int
}

func newMaskList() maskList { return maskList{numbers: indexPool{next: 1}} }

func (t *table) findMaskIndex() int {
	return slices.IndexFunc(t.masks.list, func(m *mask) bool { return slices.Equal(m.words, t.mask) })
}

func (t *table) getCurrentMask() *mask { return t.masks.list[t.findMaskIndex()] }

// getMaskLink returns the link that points to position in the list.
func (t *table) getMaskLink(position int) int {
	if position == 0 {
		return t.Head
	}
	return t.FirstMask + t.masks.list[position-1].number*t.MaskSize
}

// acquireMask adds a reference to the current mask. It appends a new mask, to match the
// interpreter's lookup order.
func (t *table) acquireMask() {
	if t.findMaskIndex() < 0 {
		m := &mask{words: slices.Clone(t.mask), number: t.masks.numbers.allocate()}
		before := t.getMaskLink(len(t.masks.list))
		t.masks.list = append(t.masks.list, m)
		record := t.getMaskLink(len(t.masks.list))
		for i, word := range m.words {
			t.memory.writeCell(codegen.MaskWordAt(i).At(record), word)
		}
		t.setLink(record, 0, 0)
		t.publishLink(before, m.number, 0)
	}
	t.getCurrentMask().refCount++
}

func (t *table) releaseMask() {
	position := t.findMaskIndex()
	m := t.masks.list[position]
	m.refCount--
	if m.refCount == 0 {
		t.removeMask(position)
	}
}

func (t *table) removeMask(position int) {
	t.publishLink(t.getMaskLink(position), t.getNext(t.getMaskLink(position+1)), 0)
	t.masks.numbers.release(t.masks.list[position].number)
	t.masks.list = slices.Delete(t.masks.list, position, position+1)
}
