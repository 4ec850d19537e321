package sampling

import (
	"math"
	"slices"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/model/schedule"
	"github.com/psfpd/psfpd/internal/pipeline"
)

// MaxSampleAge is the maximum age of the samples that Arrivals covers.
const MaxSampleAge = 5 * time.Second

// Arrivals summarizes the recent samples of a stream filter. Times are in
// nanoseconds, and positions count from the start of its gate's cycle.
type Arrivals struct {
	// Frames counts the samples by verdict.
	Frames                  [pipeline.DropMeter + 1]int
	SmallestSDU, LargestSDU uint16
	// Cycle is 0 where the gate runs no schedule, and the rest is then empty.
	Cycle   float64
	Windows []Window
	Points  []Point
	// Timing is nil where there are no points.
	Timing *Timing
}

// Window is an interval in which a gate is open. If it wraps around the cycle's end,
// Closes exceeds the cycle time.
type Window struct {
	Opens, Closes float64
}

// Point is a frame in the cycle.
type Point struct {
	Position float64
	Verdict  pipeline.Verdict
}

// Timing describes the distribution of arrivals. Of several windows it covers the one that
// is nearest to the most frames.
type Timing struct {
	// From and To are the 5th and 95th percentiles. From exceeds To if the range wraps
	// around the cycle's end.
	Median, From, To float64
	// Window is nil for a gate that never opens. Lateness is by how much the median
	// misses it: negative for early, and 0 within it.
	Window   *Window
	Lateness float64
}

// Count returns the number of samples.
func (a *Arrivals) Count() (count int) {
	for _, n := range a.Frames {
		count += n
	}
	return count
}

// SummarizeArrivals computes the positions of samples in operSchedule, which may be nil.
func SummarizeArrivals(samples []Sample, operSchedule *model.Schedule, now model.NetworkTime) *Arrivals {
	a := new(Arrivals)
	var layout *schedule.Layout
	if operSchedule != nil {
		layout = schedule.NewStreamGateLayout(operSchedule)
		a.Cycle, _ = layout.Length().Float64()
		a.Windows = listWindows(layout, operSchedule.Entries)
	}
	for _, s := range samples {
		if now-s.Arrival > model.NetworkTime(MaxSampleAge) {
			continue
		}
		if a.Count() == 0 {
			a.SmallestSDU = s.SDU
		}
		a.Frames[s.Verdict]++
		a.SmallestSDU, a.LargestSDU = min(a.SmallestSDU, s.SDU), max(a.LargestSDU, s.SDU)
		if layout != nil && s.Arrival >= layout.Base {
			a.Points = append(a.Points, Point{layout.Phase(s.Arrival), s.Verdict})
		}
	}
	if len(a.Points) > 0 {
		a.Timing = a.computeTiming()
	}
	return a
}

// listWindows joins the open entries that follow each other, also across the cycle's end.
func listWindows(layout *schedule.Layout, entries []model.ControlEntry) (all []Window) {
	for _, span := range layout.Spans {
		from, _ := span.From.Float64()
		to, _ := span.To.Float64()
		switch last := len(all) - 1; {
		case !entries[span.Entry].Open:
		case last >= 0 && all[last].Closes == from:
			all[last].Closes = to
		default:
			all = append(all, Window{from, to})
		}
	}
	cycle, _ := layout.Length().Float64()
	if last := len(all) - 1; last > 0 && all[0].Opens == 0 && all[last].Closes == cycle {
		all[last].Closes += all[0].Closes
		return all[1:]
	}
	return all
}

// getForwardDistance returns to minus from, modulo the cycle time.
func (a *Arrivals) getForwardDistance(from, to float64) float64 {
	return math.Mod(to-from+2*a.Cycle, a.Cycle)
}

// computeLateness returns the shorter signed distance from w to position, or 0 within w.
func (a *Arrivals) computeLateness(w Window, position float64) float64 {
	if a.getForwardDistance(w.Opens, position) < w.Closes-w.Opens {
		return 0
	}
	late, early := a.getForwardDistance(w.Closes, position), a.getForwardDistance(position, w.Opens)
	// Halfway between two windows, where a clock's error would decide, it is late.
	if early < 0.99*late {
		return -early
	}
	// The first nanosecond of a closed gate is late too.
	return max(late, 1)
}

func (a *Arrivals) computeTiming() *Timing {
	positionsByWindow := make([][]float64, max(len(a.Windows), 1))
	busiestIndex := 0
	for _, p := range a.Points {
		nearest, minDistance := 0, math.Inf(1)
		for i, w := range a.Windows {
			if distance := math.Abs(a.computeLateness(w, p.Position)); distance < minDistance {
				nearest, minDistance = i, distance
			}
		}
		positionsByWindow[nearest] = append(positionsByWindow[nearest], p.Position)
		if len(positionsByWindow[nearest]) > len(positionsByWindow[busiestIndex]) {
			busiestIndex = nearest
		}
	}

	// On a circle, the positions begin after the widest gap between them.
	positions := positionsByWindow[busiestIndex]
	slices.Sort(positions)
	n, first := len(positions), 0
	getGapBefore := func(i int) float64 { return a.getForwardDistance(positions[(i+n-1)%n], positions[i]) }
	for i := range positions {
		if getGapBefore(i) > getGapBefore(first) {
			first = i
		}
	}
	getPercentile := func(p int) float64 { return positions[(first+((n-1)*p+50)/100)%n] }
	t := &Timing{Median: getPercentile(50), From: getPercentile(5), To: getPercentile(95)}
	if len(a.Windows) > 0 {
		t.Window = &a.Windows[busiestIndex]
		t.Lateness = a.computeLateness(*t.Window, t.Median)
	}
	return t
}
