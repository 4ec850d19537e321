package psfp

import "github.com/psfpd/psfpd/internal/model"

// placement holds the slot and the latch of a stream filter or a flow meter.
type placement struct {
	slot  uint32
	latch latchState
}

// placementKind is the kind of the record that stores a placement.
type placementKind byte

const (
	filterPlacement = placementKind(filterRecord)
	meterPlacement  = placementKind(meterRecord)
)

func (k placementKind) getPool() poolKind { return getRecordPool(byte(k)) }

func (k placementKind) getLatchKind() model.LatchKind {
	if k == filterPlacement {
		return model.Oversize
	}
	return model.AllRed
}

// putPlacement returns the placement of the instance ref with key after the change, and
// stores it. old is nil for a new instance.
func (e *editor) putPlacement(kind placementKind, ref model.Ref, key instanceKey, old *placement, config model.Latch) placement {
	var next placement
	if old != nil {
		next = *old
	} else {
		stored := e.restoreOrAllocate(makeRecordKey(byte(kind), key))
		next = placement{stored.slot, e.restoreLatch(kind.getLatchKind(), key, stored.generation)}
		e.countInstance(ref.Component, kind.getPool(), 1)
	}
	next.latch = e.updateLatch(model.LatchRef{Ref: ref, Kind: kind.getLatchKind()}, key, config, next.latch)
	if old == nil || next.latch.generation != old.latch.generation {
		e.savePlacement(kind, key, next)
	}
	return next
}

func (e *editor) savePlacement(kind placementKind, key instanceKey, p placement) {
	e.tx.SaveRecord(makeRecordKey(byte(kind), key), storedPlacement{p.slot, p.latch.generation}.encode())
}

// removePlacement vacates the slot of the instance ref with key, and deletes its records.
func (e *editor) removePlacement(kind placementKind, ref model.Ref, key instanceKey, old placement) {
	e.countInstance(ref.Component, kind.getPool(), -1)
	e.allocators[kind.getPool()].Vacate(old.slot)
	e.tx.DeleteRecord(makeRecordKey(byte(kind), key))
	e.saveLatch(kind.getLatchKind(), key, old.latch, latchState{})
}
