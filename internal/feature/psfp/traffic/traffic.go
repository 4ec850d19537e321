// Package traffic derives rates from the stream filters' counters, and
// detects when a stream starts and stops dropping. It does no I/O and reads no clock.
package traffic

import (
	"math"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
)

const (
	// dropHoldTime is the time without drops after which a stream has stopped dropping.
	dropHoldTime = 5 * time.Second
	// maxChanges is the maximum number of changes that one update reports. The others are
	// deferred to a later update, and discarded if they are reverted before it.
	maxChanges = 20
)

// Change is a stream that has started or stopped dropping.
type Change struct {
	Filter model.Ref
	Activity
}

// Tracker compares successive counter values. It is not safe for concurrent use. Its zero value is ready.
type Tracker struct {
	last *Snapshot
	// drops holds the streams that drop, or that were last reported as dropping.
	drops map[model.Ref]dropState
}

type dropState struct {
	at         time.Time
	reason     pipeline.Verdict
	isReported bool
}

// Update records the totals at now. deferredCount is the number of changes that exceed maxChanges.
func (m *Tracker) Update(
	now time.Time, totals []FilterCounts,
) (t *Snapshot, changes []Change, deferredCount int) {
	t = &Snapshot{At: now, Totals: totals, Active: map[model.Ref]Activity{}}
	last, previousDrops := m.last, m.drops
	m.last, m.drops = t, map[model.Ref]dropState{}
	if last == nil || !now.After(last.At) {
		return t, nil, 0
	}
	before := countsIndex{totals: last.Totals}
	for i, counts := range totals {
		activity := Activity{Rates: computeRates(before.findCounts(i, counts.Ref), counts, now.Sub(last.At))}
		d := previousDrops[counts.Ref]
		if activity.DropRate() > 0 {
			d.at, d.reason = now, findDominantReason(activity)
		}
		if activity.Dropping = now.Sub(d.at) < dropHoldTime; activity.Dropping {
			activity.Reason = d.reason
		}
		switch {
		case activity.Dropping == d.isReported:
		case len(changes) < maxChanges:
			changes, d.isReported = append(changes, Change{counts.Ref, activity}), activity.Dropping
		default:
			deferredCount++
		}
		if activity.Dropping || d.isReported {
			m.drops[counts.Ref] = d
		}
		if activity != (Activity{}) {
			t.Active[counts.Ref] = activity
		}
	}
	return t, changes, deferredCount
}

// countsIndex looks up a filter in earlier totals, which usually have it at the same index.
type countsIndex struct {
	totals  []FilterCounts
	indices map[model.Ref]int
}

// findCounts returns zero counts for a new filter.
func (f *countsIndex) findCounts(indexHint int, ref model.Ref) FilterCounts {
	if indexHint < len(f.totals) && f.totals[indexHint].Ref == ref {
		return f.totals[indexHint]
	}
	if f.indices == nil {
		f.indices = make(map[model.Ref]int, len(f.totals))
		for i, counts := range f.totals {
			f.indices[counts.Ref] = i
		}
	}
	if i, ok := f.indices[ref]; ok {
		return f.totals[i]
	}
	return FilterCounts{}
}

func computeRates(before, now FilterCounts, elapsed time.Duration) (rates [pipeline.DropMeter + 1]uint64) {
	previous, current := before.ByVerdict(), now.ByVerdict()
	for i := range current {
		// A counter that has decreased was reset, and so were the others.
		if current[i] < previous[i] {
			clear(previous[:])
		}
	}
	for i := range current {
		rates[i] = uint64(math.Ceil(float64(current[i]-previous[i]) / elapsed.Seconds()))
	}
	return rates
}

func findDominantReason(a Activity) pipeline.Verdict {
	reason := pipeline.DropSDU
	for v := reason; v <= pipeline.DropMeter; v++ {
		if a.Rates[v] > a.Rates[reason] {
			reason = v
		}
	}
	return reason
}
