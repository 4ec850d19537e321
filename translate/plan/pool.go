package plan

import (
	"slices"

	"github.com/tidwall/btree"

	"github.com/psfpd/psfpd/internal/model"
)

// Pool is the set of used slots of one kind. A Part holds it by value, and changes its copy
// through an Allocator.
type Pool struct {
	label       string
	size, limit int
	// end is greater than every used slot, and free holds the unused slots below it.
	end  uint32
	free *btree.Set[uint32]
}

// NewPool returns an empty pool for size objects. Slot numbers are less than limit; those
// beyond size let an object move while the pool is full. label names the objects in Usage
// and in capacity errors. A pool with no label is not checked, so a table must overflow first.
func NewPool(label string, size, limit int) Pool {
	return Pool{label: label, size: size, limit: limit, free: new(btree.Set[uint32])}
}

// Size returns the number of objects that p holds at most.
func (p *Pool) Size() int { return p.size }

func (p *Pool) countUsed() int { return int(p.end) - p.free.Len() }

// allocateLowest returns the lowest free slot. It continues past the limit, so that a
// capacity error can report the number of slots needed.
func (p *Pool) allocateLowest() uint32 {
	if slot, ok := p.free.PopMin(); ok {
		return slot
	}
	p.end++
	return p.end - 1
}

// Allocator allocates and releases the slots of one Pool within one transaction.
type Allocator struct {
	tx   *Tx
	pool *Pool
	// vacated holds the slots that the transaction releases. Frames may still reach them, so
	// they are reused only when the pool is exhausted.
	vacated btree.Set[uint32]
	// provisionalCount counts the provisional slots in use, and lastProvisional is the
	// latest that was allocated.
	provisionalCount int
	lastProvisional  uint32
	peakCount        int
	// overflowCause is Tx.Subject at the time that the pool overflowed.
	overflowCause model.Object
}

// firstProvisionalSlot is beyond the limit of every pool.
const firstProvisionalSlot = 1 << 20

// IsProvisional reports whether slot is a placeholder from AllocateProvisional.
func IsProvisional(slot uint32) bool { return slot >= firstProvisionalSlot }

// NewAllocator returns the allocator of pool, which must be a copy in the next Part. The
// transaction checks its capacity.
func (tx *Tx) NewAllocator(pool *Pool) *Allocator {
	pool.free = pool.free.Copy()
	a := &Allocator{tx: tx, pool: pool, lastProvisional: firstProvisionalSlot}
	tx.allocators = append(tx.allocators, a)
	return a
}

// countUsed returns the number of slots in use after the transaction.
func (a *Allocator) countUsed() int { return a.pool.countUsed() - a.vacated.Len() + a.provisionalCount }

// IsExhausted reports whether every slot is used or vacated.
func (a *Allocator) IsExhausted() bool { return a.pool.countUsed() >= a.pool.limit }

func (a *Allocator) recordOverflowCause() {
	if a.countUsed() == a.pool.size {
		a.overflowCause = a.tx.Subject
	}
}

// Allocate returns a slot for Tx.Subject: the lowest free one or, if the pool is exhausted,
// the lowest vacated one.
func (a *Allocator) Allocate() uint32 {
	a.recordOverflowCause()
	if a.IsExhausted() {
		if slot, ok := a.vacated.PopMin(); ok {
			return slot
		}
	}
	slot := a.pool.allocateLowest()
	a.peakCount = max(a.peakCount, a.pool.countUsed())
	return slot
}

// AllocateFreeOrProvisional is like Allocate, but returns a provisional slot if the pool is exhausted.
func (a *Allocator) AllocateFreeOrProvisional() uint32 {
	a.recordOverflowCause()
	if a.IsExhausted() {
		return a.AllocateProvisional()
	}
	return a.pool.allocateLowest()
}

// AllocateProvisional returns a placeholder, which Relocator.BindSlots must replace with a vacated slot.
func (a *Allocator) AllocateProvisional() uint32 {
	a.provisionalCount++
	a.lastProvisional++
	return a.lastProvisional
}

// Claim allocates the given slot, and reports whether it was free.
func (a *Allocator) Claim(slot uint32) bool {
	p := a.pool
	if int(slot) >= p.limit || slot < p.end && !p.free.Contains(slot) {
		return false
	}
	for ; p.end <= slot; p.end++ {
		p.free.Insert(p.end)
	}
	p.free.Delete(slot)
	return true
}

// ClaimVacated allocates the given slot, and reports whether it was vacated.
func (a *Allocator) ClaimVacated(slot uint32) bool {
	isVacated := a.vacated.Contains(slot)
	a.vacated.Delete(slot)
	return isVacated
}

// Vacate releases a slot that frames may reach until the plan is written, or a provisional slot.
func (a *Allocator) Vacate(slot uint32) {
	if IsProvisional(slot) {
		a.provisionalCount--
	} else {
		a.vacated.Insert(slot)
	}
}

// Free releases a slot for immediate reuse.
func (a *Allocator) Free(slot uint32) { a.pool.free.Insert(slot) }

// ListVacated returns the vacated slots in ascending order.
func (a *Allocator) ListVacated() []uint32 { return a.vacated.Keys() }

// HasVacated reports whether any slot is vacated.
func (a *Allocator) HasVacated() bool { return a.vacated.Len() > 0 }

// PeekFree returns the lowest slot that is neither used nor vacated, without allocating it.
func (a *Allocator) PeekFree() model.Optional[uint32] {
	if slot, ok := a.pool.free.Min(); ok {
		return model.Some(slot)
	} else if int(a.pool.end) < a.pool.limit {
		return model.Some(a.pool.end)
	}
	return model.Optional[uint32]{}
}

// freeVacatedSlots returns to the pools the vacated slots that no object has claimed.
func (tx *Tx) freeVacatedSlots() {
	for _, a := range tx.allocators {
		for _, slot := range a.vacated.Keys() {
			a.Free(slot)
		}
		a.vacated.Clear()
	}
}

func (tx *Tx) hasProvisionalSlots() bool {
	return slices.ContainsFunc(tx.allocators, func(a *Allocator) bool { return a.provisionalCount != 0 })
}
