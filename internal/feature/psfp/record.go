package psfp

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/translate/plan"
	"github.com/psfpd/psfpd/translate/plan/ordering"
)

// The kinds of this feature's records. Each comment describes plan.RecordKey.Number and the value.
const (
	// The number is the slot, and the value a plan.StoredComponent in JSON.
	componentRecord byte = 'c'
	// The number is an instanceKey, and the value a storedPlacement.
	filterRecord byte = 'f'
	meterRecord  byte = 'm'
	// The number is an instanceKey, and the value a storedGate in JSON.
	gateRecord byte = 'g'
	// The number is from encodeCycleKey, and the value a storedPlacement.
	timerRecord byte = 't'
	// The number is a counterKey, and the value flagValue.
	uncountedRecord byte = 'u'
	// There is one kind for each model.LatchKind, counting from this one. The number is an
	// instanceKey, and the value flagValue if a frame has tripped the latch. Since format 2.
	firstLatchRecord byte = '0'
	lastLatchRecord       = firstLatchRecord + byte(model.AllRed)
)

// flagValue is the value of a record that carries no data.
const flagValue = "\x01"

func makeRecordKey[N ~uint64](kind byte, number N) plan.RecordKey {
	return plan.RecordKey{Kind: kind, Number: uint64(number)}
}

// storedPlacement is encoded as two big-endian 32-bit numbers.
type storedPlacement struct {
	slot, generation uint32
}

func (p storedPlacement) encode() []byte {
	return binary.BigEndian.AppendUint64(nil, uint64(p.slot)<<32|uint64(p.generation))
}

type storedGate struct {
	Slot uint32 `json:"slot"`
	// These two are the generations of the latches.
	InvalidRx      uint32 `json:"invalid_rx,omitempty"`
	OctetsExceeded uint32 `json:"octets,omitempty"`
	plan.StoredScheduleState
}

// encodeRecord returns the value of g's record, or nil if g is nil.
func (g *gate) encodeRecord() []byte {
	if g == nil {
		return nil
	}
	return plan.EncodeJSON(storedGate{g.slot, g.invalidRx.generation, g.octetsExceeded.generation, g.schedules.Encode()})
}

// getRecordPool returns the pool of the slot in a storedPlacement.
func getRecordPool(kind byte) poolKind {
	switch kind {
	case filterRecord:
		return filterPool
	case meterRecord:
		return meterPool
	}
	return timerPool
}

// LoadRecord implements plan.RecordLoader.
func (e *editor) LoadRecord(key plan.RecordKey, value []byte) (isOwn bool, err error) {
	switch key.Kind {
	case filterRecord, meterRecord, timerRecord:
		return true, e.loadPlacement(key, value)
	case componentRecord:
		return true, e.loadComponent(uint32(key.Number), value)
	case gateRecord:
		return true, e.loadGate(instanceKey(key.Number), value)
	}
	return key.Kind == uncountedRecord || firstLatchRecord <= key.Kind && key.Kind <= lastLatchRecord, nil
}

func (e *editor) loadPlacement(key plan.RecordKey, value []byte) error {
	if len(value) != 8 {
		return errors.New("its value has the wrong length")
	}
	stored := storedPlacement{binary.BigEndian.Uint32(value), binary.BigEndian.Uint32(value[4:])}
	if e.allocators[getRecordPool(key.Kind)].Claim(stored.slot) {
		e.storedPlacements[key] = stored
	}
	return nil
}

func (e *editor) loadComponent(slot uint32, value []byte) error {
	var name plan.StoredComponent
	if err := json.Unmarshal(value, &name); err != nil {
		return err
	}
	if !e.allocators[componentPool].Claim(slot) {
		return fmt.Errorf("component slot %d is in use or out of range", slot)
	}
	e.components[model.Component(name)] = component{slot: slot}
	return nil
}

func (e *editor) loadGate(key instanceKey, value []byte) error {
	var stored storedGate
	if err := json.Unmarshal(value, &stored); err != nil {
		return err
	}
	if err := stored.Validate(); err != nil {
		return err
	}
	for _, slot := range stored.ListSlots() {
		if !e.allocators[schedulePool].Claim(slot) {
			return fmt.Errorf("schedule slot %d is in use or out of range", slot)
		}
	}
	if !e.allocators[gatePool].Claim(stored.Slot) {
		stored.Slot = pipeline.NoSlot
	}
	e.storedGates[key] = stored
	return nil
}

// restoreOrAllocate returns the loaded placement of key, or else a new slot.
func (e *editor) restoreOrAllocate(key plan.RecordKey) storedPlacement {
	if stored, ok := e.storedPlacements[key]; ok {
		delete(e.storedPlacements, key)
		return stored
	}
	if key.Kind == meterRecord {
		return storedPlacement{slot: e.allocateMovable(ordering.MeterSlot, instanceKey(key.Number))}
	}
	return storedPlacement{slot: e.allocators[getRecordPool(key.Kind)].Allocate()}
}

// restoreOrCreateGate returns the loaded gate of key, or else a new one that has only a slot.
func (e *editor) restoreOrCreateGate(key instanceKey) gate {
	stored, ok := e.storedGates[key]
	delete(e.storedGates, key)
	if !ok || stored.Slot == pipeline.NoSlot {
		stored.Slot = e.allocateMovable(ordering.GateSlot, key)
	}
	return gate{
		slot:           stored.Slot,
		invalidRx:      e.restoreLatch(model.InvalidRx, key, stored.InvalidRx),
		octetsExceeded: e.restoreLatch(model.OctetsExceeded, key, stored.OctetsExceeded),
		schedules:      e.scheduler.Restore(stored.StoredScheduleState),
	}
}

// deleteUnusedRecords deletes the loaded records that belong to no object, and frees their slots.
func (e *editor) deleteUnusedRecords() {
	for key, stored := range e.storedPlacements {
		e.allocators[getRecordPool(key.Kind)].Free(stored.slot)
		e.tx.DeleteRecord(key)
	}
	for key, stored := range e.storedGates {
		if stored.Slot != pipeline.NoSlot {
			e.allocators[gatePool].Free(stored.Slot)
		}
		e.tx.DeleteRecord(makeRecordKey(gateRecord, key))
	}
}
