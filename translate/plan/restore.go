package plan

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
)

// RecordLoader is an Editor that stores records. Restore passes it all of them, and then
// calls ApplyChange with the whole configuration.
type RecordLoader interface {
	// LoadRecord decodes a record and claims its slots. It reports false if key.Kind belongs
	// to another feature. It must not retain value.
	LoadRecord(key RecordKey, value []byte) (isOwn bool, err error)
}

// Restore returns the State of the stored configuration whole, with each object in the slot
// that records give it. target may have changed: an object whose slot is out of range gets
// another, which the next plan stores. For seed see New.
func Restore(
	features []Feature, target pipeline.Target, seed uint32, whole *model.Change, records iter.Seq2[[]byte, []byte],
	now model.NetworkTime,
) (*State, error) {
	empty, err := newEmptyState(features, target, seed)
	if err != nil {
		return nil, err
	}
	tx := empty.beginTx(timing{now, now})
	tx.storedRecords = map[RecordKey][]byte{}
	for key, value := range records {
		if err := tx.loadRecord(key, value); err != nil {
			return nil, fmt.Errorf("the stored record %x is damaged: %w", key, err)
		}
	}
	tx.applyChange(whole)
	tx.freeVacatedSlots()
	if err := tx.validate(); err != nil {
		return nil, err
	}
	restored := tx.collectState()
	restored.unsavedRecords = compactRecords(tx.records)
	return restored, nil
}

func (tx *Tx) loadRecord(encodedKey, value []byte) error {
	if len(encodedKey) != recordKeyLength {
		return errors.New("its key has the wrong length")
	}
	key := RecordKey{encodedKey[0], binary.BigEndian.Uint64(encodedKey[1:])}
	tx.storedRecords[key] = bytes.Clone(value)
	for loader := range filterByType[RecordLoader](tx.editors) {
		if isOwn, err := loader.LoadRecord(key, value); isOwn {
			return err
		}
	}
	return errors.New("its kind is unknown")
}

// IsRestoring reports whether tx belongs to Restore.
func (tx *Tx) IsRestoring() bool { return tx.storedRecords != nil }

// StoredRecord returns the value that Restore has loaded for key, or nil.
func (tx *Tx) StoredRecord(key RecordKey) []byte { return tx.storedRecords[key] }
