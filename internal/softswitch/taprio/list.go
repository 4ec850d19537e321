package taprio

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline/tas"
)

const (
	// wireOverhead is the FCS, the preamble and the interframe gap, in octets.
	wireOverhead = 4 + 20
	// taggedHeaderLength is what a frame may have beyond the MTU.
	taggedHeaderLength = 18
	// A netlink attribute's length has 16 bits, and an entry takes 28 octets.
	maxEntryCount = (math.MaxUint16 - 256) / 28
)

// gateList is a gate control list in the kernel's form: its entries fill the cycle, and
// adjacent ones differ.
type gateList struct {
	base    model.NetworkTime
	cycle   time.Duration
	entries []entry
}

type entry struct {
	// states has one bit for each traffic class.
	states   uint8
	interval uint32
}

// newGateList returns nil for a nil schedule.
func newGateList(s *tas.Schedule) (*gateList, error) {
	if s == nil {
		return nil, nil
	}
	layout := s.Layout()
	if !layout.Length().IsInt() {
		return nil, errors.New("taprio supports only cycles of whole nanoseconds")
	}
	l := &gateList{base: layout.Base, cycle: time.Duration(layout.Length().Num().Int64())}
	if l.cycle > math.MaxInt32 {
		return nil, fmt.Errorf("the cycle is %v, and taprio supports at most %v", l.cycle, time.Duration(math.MaxInt32))
	}
	for _, span := range layout.Spans {
		e := entry{s.States()[span.Entry], uint32(span.To.Num().Int64() - span.From.Num().Int64())}
		if last := len(l.entries) - 1; last >= 0 && l.entries[last].states == e.states {
			l.entries[last].interval += e.interval
		} else {
			l.entries = append(l.entries, e)
		}
	}
	if len(l.entries) > maxEntryCount {
		return nil, fmt.Errorf("the list has %d entries, and taprio supports at most %d", len(l.entries), maxEntryCount)
	}
	return l, nil
}

// equal reports whether two lists, which may be nil, set the same gates at all times.
func (l *gateList) equal(other *gateList) bool {
	if l == nil || other == nil {
		return l == other
	}
	return l.cycle == other.cycle && time.Duration(l.base-other.base)%l.cycle == 0 &&
		slices.Equal(l.entries, other.entries)
}

// mergeWrappedEntry returns the same gates with no entry split by the end of the cycle. igc
// rejects a queue that opens twice in a cycle.
func (l *gateList) mergeWrappedEntry() *gateList {
	first, last := l.entries[0], len(l.entries)-1
	if last == 0 || first.states != l.entries[last].states {
		return l
	}
	entries := slices.Clone(l.entries[1:])
	entries[last-1].interval += first.interval
	return &gateList{base: l.base + model.NetworkTime(first.interval), cycle: l.cycle, entries: entries}
}

// isEverOpen reports whether the gate of a traffic class opens at all.
func (l *gateList) isEverOpen(class int) bool {
	return slices.ContainsFunc(l.entries, func(e entry) bool { return e.states>>class&1 == 1 })
}

// haveSameGate reports whether two traffic classes always open and close together.
func (l *gateList) haveSameGate(a, b int) bool {
	return !slices.ContainsFunc(l.entries, func(e entry) bool { return e.states>>a&1 != e.states>>b&1 })
}

// fitsMaxFrame reports whether each traffic class has an entry that is long enough for a frame of
// the link's MTU.
func (l *gateList) fitsMaxFrame(link Link) bool {
	if link.Speed == 0 {
		return false
	}
	duration := uint64(link.MTU+taggedHeaderLength+wireOverhead) * 8 * uint64(time.Second) / link.Speed
	var fitting uint8
	for _, e := range l.entries {
		if uint64(e.interval) > duration {
			fitting |= e.states
		}
	}
	return fitting == tas.AllOpen
}

// checkSingleEntryWindows rejects a window of several entries. Software taprio renews a class's
// octet budget at each entry, so it would release more than fits such a window.
func (l *gateList) checkSingleEntryWindows() error {
	var spanning uint8
	alwaysOpen, previous := uint8(tas.AllOpen), l.entries[len(l.entries)-1]
	for _, e := range l.entries {
		spanning |= e.states & previous.states
		alwaysOpen &= e.states
		previous = e
	}
	if classes := spanning &^ alwaysOpen; classes != 0 {
		return fmt.Errorf("software taprio overfills a window of several entries, and gates %#02x have one", classes)
	}
	return nil
}
