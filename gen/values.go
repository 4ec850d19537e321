package gen

import (
	"encoding/base64"
	"slices"

	"github.com/psfpd/psfpd/internal/data/datastore"
)

// putEnum sets an enumerated leaf. values are in the order of the schema.
func putEnum[E ~int64](b *datastore.Builder, index int, values []E, value E) {
	position := slices.Index(values, value)
	if position < 0 {
		b.RejectValue(index, "%d is not a value of its type", int64(value))
		return
	}
	b.PutNumber(index, uint64(position))
}

func rejectEntry[K comparable](b *datastore.Builder, index int, key K, isNil bool) {
	if isNil {
		b.RejectValue(index, "the entry under the key %v is nil", key)
	} else {
		b.RejectValue(index, "the entry under the key %v has another key in its own leaves", key)
	}
}

func putBinary(b *datastore.Builder, index int, value Binary) {
	b.PutText(index, base64.StdEncoding.EncodeToString(value))
}

func decodeBinary(text string) Binary {
	value, _ := base64.StdEncoding.DecodeString(text) // The text is canonical.
	return value
}
