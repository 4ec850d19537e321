package tas

import (
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline/table"
)

const (
	// A controller sees only the low timestampBits of the switch's clock.
	timestampBits = 48
	epochBits     = 40
)

// Clock passes network time to a switch.
type Clock struct {
	// Delta is network time minus switch time.
	Delta time.Duration
	// Offset is the manually configured part of Delta, and Uncertainty is the error bound of
	// the remainder.
	Offset, Uncertainty time.Duration
}

// Update returns the table update that writes c at network time now. Only the low 48 bits of
// Delta must be correct: the switch derives the others from now.
func (c Clock) Update(now model.NetworkTime) table.Update {
	e := NewEntry(ClockTable, []uint64{1},
		uint64(c.Delta)&(1<<timestampBits-1), uint64(now>>epochBits), uint64(c.Offset), uint64(c.Uncertainty))
	return table.Update{Old: e, New: e}
}

// ParseClock decodes entry e of an Update at switch time now.
func ParseClock(e *table.Entry, now int64) *Clock {
	estimate := int64(e.Args[1])<<epochBits - now
	correction := (int64(e.Args[0]) - estimate) << (64 - timestampBits) >> (64 - timestampBits)
	return &Clock{time.Duration(estimate + correction), time.Duration(e.Args[2]), time.Duration(e.Args[3])}
}
