// Package schedule lays out a gate control list over its cycle, and computes when one schedule
// replaces another (802.1Q 8.6.9). It uses only the intervals of the entries, so it serves
// every kind of gate.
//
// All arithmetic is exact. Rounding for a switch is done by its translator.
package schedule

import (
	"math/big"
	"math/bits"
	"sort"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/model/ratio"
)

// Timing is a schedule without the operations of its entries.
type Timing struct {
	Base model.NetworkTime
	// Cycle is absent where the sum of the intervals is the cycle.
	Cycle model.Optional[model.Rational]
	// Extension and Intervals are in nanoseconds.
	Extension uint32
	Intervals []uint32
}

// Span is the part of a cycle in which one entry runs, in nanoseconds from the
// cycle's start. To is not included.
type Span struct {
	// Entry is the index in the list.
	Entry    int
	From, To *big.Rat
}

// Layout is an operational schedule. It is immutable.
type Layout struct {
	Timing
	// Spans cover the cycle. There are none where the list or the cycle is empty.
	Spans []Span
	// Sum is the length of the whole list, in nanoseconds.
	Sum uint64
	// Unreached holds the entries that have an interval, and would start after
	// the cycle's end.
	Unreached []int

	// The cycle lasts numerator/denominator nanoseconds.
	numerator, denominator uint64
}

// NewLayout lays out a schedule. A list shorter than the cycle extends its last entry, a
// longer one is truncated, and an entry with no interval takes no time.
func NewLayout(t Timing) *Layout {
	l := &Layout{Timing: t, denominator: 1}
	for _, interval := range t.Intervals {
		l.Sum += uint64(interval)
	}
	if cycle := t.Cycle.Value; !t.Cycle.Set {
		l.numerator = l.Sum
	} else if cycle.Denominator != 0 {
		l.numerator, l.denominator = uint64(cycle.Numerator)*uint64(time.Second), uint64(cycle.Denominator)
	}
	if l.numerator == 0 {
		return l
	}
	from, length := new(big.Rat), l.Length()
	for i, interval := range t.Intervals {
		to := ratio.Add(from, big.NewRat(int64(interval), 1))
		if i == len(t.Intervals)-1 || to.Cmp(length) > 0 {
			to = length
		}
		if to.Cmp(from) > 0 {
			l.Spans = append(l.Spans, Span{i, from, to})
		} else if interval > 0 {
			l.Unreached = append(l.Unreached, i)
		}
		from = to
	}
	return l
}

// NewStreamGateLayout lays out the schedule of a stream gate.
func NewStreamGateLayout(s *model.Schedule) *Layout {
	intervals := make([]uint32, len(s.Entries))
	for i, e := range s.Entries {
		intervals[i] = e.Interval.Value
	}
	return NewLayout(Timing{Base: s.Base, Cycle: s.Cycle, Extension: s.Extension, Intervals: intervals})
}

// Length returns the cycle time in nanoseconds.
func (l *Layout) Length() *big.Rat { return big.NewRat(int64(l.numerator), int64(l.denominator)) }

// The methods from here on are for a layout that has spans. They count cycles
// from the base time in both directions.

// CycleStart returns the start of the cycle that contains at or, if later is not 0, of the
// cycle that many cycles later.
func (l *Layout) CycleStart(at model.NetworkTime, later int64) *big.Rat {
	length, since := l.Length(), big.NewRat(int64(at-l.Base), 1)
	cycles := ratio.Floor(since.Quo(since, length)) + later
	return ratio.Add(big.NewRat(int64(l.Base), 1), ratio.Multiply(length, cycles))
}

// LastStart returns the first nanosecond of the cycle that contains at.
func (l *Layout) LastStart(at model.NetworkTime) model.NetworkTime {
	return model.NetworkTime(ratio.Ceiling(l.CycleStart(at, 0)))
}

// NextStart returns the first nanosecond of the first cycle that starts at or
// after at.
func (l *Layout) NextStart(at model.NetworkTime) model.NetworkTime {
	return model.NetworkTime(ratio.Ceiling(l.CycleStart(at-1, 1)))
}

// EntryAt returns the index of the entry that runs at time at.
func (l *Layout) EntryAt(at model.NetworkTime) int {
	position := new(big.Rat).Sub(big.NewRat(int64(at), 1), l.CycleStart(at, 0))
	i := sort.Search(len(l.Spans), func(i int) bool { return position.Cmp(l.Spans[i].To) < 0 })
	return l.Spans[i].Entry
}

// Phase returns the offset of at in its cycle, in nanoseconds. at must not be before the base
// time. It is fast enough to call for each frame.
func (l *Layout) Phase(at model.NetworkTime) float64 {
	high, low := bits.Mul64(uint64(at-l.Base), l.denominator)
	return float64(bits.Rem64(high, low, l.numerator)) / float64(l.denominator)
}
