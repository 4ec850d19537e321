package traffic

import (
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
)

// Snapshot holds the counters of all stream filters at one time. It is immutable.
type Snapshot struct {
	At time.Time
	// Totals has every filter, and Active those with recent frames.
	Totals []FilterCounts
	Active map[model.Ref]Activity
}

// Activity is the current traffic of a stream filter.
type Activity struct {
	// Rates are in frames per second since the previous snapshot, rounded up, by verdict.
	Rates [pipeline.DropMeter + 1]uint64
	// Dropping is true if the filter has dropped a frame within dropHoldTime. Reason is
	// then the most frequent drop verdict.
	Dropping bool
	Reason   pipeline.Verdict
}

// DropRate returns the sum of the rates of dropped frames.
func (a Activity) DropRate() uint64 {
	return a.Rates[pipeline.DropSDU] + a.Rates[pipeline.DropGate] + a.Rates[pipeline.DropMeter]
}

// ByVerdict returns the counts in the order of the verdicts.
func (c FilterCounts) ByVerdict() [pipeline.DropMeter + 1]uint64 {
	return [...]uint64{c.Passed, c.SDUDrops, c.GateDrops, c.MeterDrops}
}

// FilterCounts counts the frames of one stream filter by their verdict.
type FilterCounts struct {
	Ref                                     model.Ref
	Passed, SDUDrops, GateDrops, MeterDrops uint64
}
