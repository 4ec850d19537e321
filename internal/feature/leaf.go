package feature

import (
	"fmt"
	"time"

	"github.com/psfpd/psfpd/internal/data/backend"
	"github.com/psfpd/psfpd/internal/model"
)

// OmitUnset returns nil for an unset value, so that its leaf in a gen struct is absent.
func OmitUnset[T comparable](value model.Optional[T]) *T {
	if !value.Set {
		return nil
	}
	return &value.Value
}

// OmitEmpty returns nil for an empty text, so that its leaf in a gen struct is absent.
func OmitEmpty(text string) *string {
	if text == "" {
		return nil
	}
	return &text
}

// SplitTimestamp returns the two leaves of a PTP timestamp. A negative t, which a manual
// offset can cause, is clamped to the epoch.
func SplitTimestamp(t model.NetworkTime) (seconds *uint64, nanoseconds *uint32) {
	sinceEpoch := max(time.Duration(t), 0)
	return new(uint64(sinceEpoch / time.Second)), new(uint32(sinceEpoch % time.Second))
}

// NewNumberLeaf returns an integer leaf of a notification or of an RPC's output.
func NewNumberLeaf[T uint16 | uint32 | uint64 | int | int64](name string, value T) backend.Leaf {
	return backend.Leaf{Name: name, Value: fmt.Sprint(value)}
}

// NewNotification returns a notification of the YANG module psfpd.
func NewNotification(at time.Time, name string, leaves ...backend.Leaf) backend.Event {
	return backend.Event{Time: at, Module: "psfpd", Name: name, Leaves: leaves}
}
