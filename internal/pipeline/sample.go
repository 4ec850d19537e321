package pipeline

import "github.com/psfpd/psfpd/internal/pipeline/table"

// RingSize is the number of a watched filter's latest frames that the pipeline keeps.
const RingSize = 32

// WatchedFilters assigns rings to stream filters. No configuration fills it.
var WatchedFilters = newExactTable("watched_filters", "filter", newAction("watch", "ring"))

// NewWatchEntry returns the entry that records the frames of the filter in slot filter in ring.
func NewWatchEntry(filter uint32, ring int) *table.Entry {
	return NewEntry(WatchedFilters, Exact(uint64(filter)), WatchedFilters.Actions[0], uint64(ring))
}

// NewSampleProbe requests Reply.Sample: the cell of a watched filter's ring that holds the frame
// with this sequence number.
func (t Target) NewSampleProbe(pipe uint16, filter uint32, number uint16) table.Packet {
	p := newProbe(packetOutRead, pipe)
	p.Fields["filter"], p.Fields["meter"] = uint64(filter), uint64(number%RingSize)
	return p
}

// RawSample is one cell of a ring.
type RawSample struct {
	// Count is the sequence number that the filter's next frame will get. It wraps.
	Count uint16
	// Time has the low bits of the arrival, in network time and the switch's units.
	Time    uint32
	SDU     uint16
	Verdict Verdict
}

func parseSample(f map[string]uint64) RawSample {
	return RawSample{
		Count: uint16(f["samples"]), Time: uint32(f["sample_time"]), SDU: uint16(f["sample_sdu"]),
		Verdict: Verdict(f["sample_verdict"] & uint64(DropMeter)),
	}
}
