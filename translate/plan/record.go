package plan

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"slices"

	"github.com/psfpd/psfpd/internal/data/record"
)

// RecordKey is the key of a record. Records hold what a State needs in addition to its
// configuration: the slot of each object, and the operational schedules. They are part of
// the store's format, so their encoding is fixed.
//
// The stored key is Kind followed by Number in big-endian order.
type RecordKey struct {
	// Kind is a letter or digit that belongs to one feature.
	Kind   byte
	Number uint64
}

const recordKeyLength = 9

// SaveRecord stores value under key with the commit.
func (tx *Tx) SaveRecord(key RecordKey, value []byte) {
	if tx.isCountOnly || tx.IsRestoring() && bytes.Equal(tx.storedRecords[key], value) {
		return
	}
	encoded := binary.BigEndian.AppendUint64(append(make([]byte, 0, recordKeyLength), key.Kind), key.Number)
	tx.records = append(tx.records, record.Record{Key: encoded, Value: value})
}

// DeleteRecord deletes the record with key.
func (tx *Tx) DeleteRecord(key RecordKey) { tx.SaveRecord(key, nil) }

// EncodeJSON returns the JSON form of a record's value. It panics for a type that JSON can't represent.
func EncodeJSON(value any) []byte {
	data, err := json.Marshal(value)
	if err != nil {
		panic(err)
	}
	return data
}

// compactRecords sorts records by key, and keeps the last value of each key.
func compactRecords(records []record.Record) []record.Record {
	order := make([]int, len(records))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Or(bytes.Compare(records[a].Key, records[b].Key), b-a) })
	compacted := make([]record.Record, 0, len(records))
	for _, i := range order {
		if n := len(compacted); n == 0 || !bytes.Equal(compacted[n-1].Key, records[i].Key) {
			compacted = append(compacted, records[i])
		}
	}
	return compacted
}
