package plot

import (
	"iter"
	"math"
	"math/big"
	"math/bits"
	"strconv"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/model/ratio"
	"github.com/psfpd/psfpd/internal/model/schedule"
	"github.com/psfpd/psfpd/internal/model/timeline"
	"github.com/psfpd/psfpd/internal/offline/svg"
)

// sharedAxis is the time over which several schedules are drawn. It starts at a
// multiple of its length in network time.
type sharedAxis struct {
	// length is in nanoseconds.
	length *big.Rat
	// repeats is true if length is a whole number of cycles of each schedule.
	repeats bool
}

// newSharedAxis uses the hyperperiod of layouts. If that exceeds maxCycles of the longest cycle,
// which would be illegible, it uses the longest cycle.
func newSharedAxis(layouts []*schedule.Layout) sharedAxis {
	const maxCycles = 20
	if len(layouts) == 0 {
		return sharedAxis{big.NewRat(1e6, 1), true}
	}
	maxCycle := layouts[0].Length()
	for _, l := range layouts {
		if l.Length().Cmp(maxCycle) > 0 {
			maxCycle = l.Length()
		}
	}
	hyperperiod := maxCycle
	for _, l := range layouts {
		factor := new(big.Rat).Quo(hyperperiod, l.Length()).Denom()
		hyperperiod = new(big.Rat).Mul(hyperperiod, new(big.Rat).SetInt(factor))
		if hyperperiod.Cmp(ratio.Multiply(maxCycle, maxCycles)) > 0 || !hyperperiod.Num().IsUint64() {
			return sharedAxis{maxCycle, false}
		}
	}
	return sharedAxis{hyperperiod, true}
}

func (a sharedAxis) nanoseconds() float64 {
	length, _ := a.length.Float64()
	return length
}

// newTrack maps a schedule, which may be nil, onto the axis.
func (a sharedAxis) newTrack(l *schedule.Layout) track {
	t := track{length: a.nanoseconds(), cycle: a.nanoseconds()}
	if l != nil {
		t.cycle, _ = l.Length().Float64()
		t.start, _ = l.CycleStart(0, 0).Float64()
	}
	return t
}

// locateFrame returns the position on the axis of a frame that arrives at time at, and at phase in
// the cycle of t.
func (a sharedAxis) locateFrame(at model.NetworkTime, t track, phase float64) float64 {
	if !a.repeats {
		return math.Mod(t.start+t.cycle+phase, t.cycle)
	}
	high, low := bits.Mul64(uint64(at), a.length.Denom().Uint64())
	return float64(bits.Rem64(high, low, a.length.Num().Uint64())) / float64(a.length.Denom().Uint64())
}

// track maps a schedule onto the page's width. Its fields are in nanoseconds.
type track struct {
	// The width represents length. The first cycle starts at start, which is not after 0.
	length, cycle, start float64
}

// newSingleCycleTrack maps one cycle onto the whole width.
func newSingleCycleTrack(c timeline.Cycle) track { return track{length: c.Length(), cycle: c.Length()} }

// iterateOccurrences yields each occurrence on the track of the interval [from, to) of the cycle.
func (t track) iterateOccurrences(from, to float64) iter.Seq2[float64, float64] {
	return func(yield func(from, to float64) bool) {
		for n := 0.0; t.start+n*t.cycle < t.length; n++ {
			shift := t.start + n*t.cycle
			first, last := max(from+shift, 0), min(to+shift, t.length)
			// Ignore rounding residue at either end of the track.
			if last-first > 1e-4 && !yield(first, last) {
				return
			}
		}
	}
}

func (pg *page) toPixelX(t track, at float64) float64 {
	return pg.left + at/t.length*(pg.right-pg.left)
}

// isCycleTooNarrow reports whether a cycle is too narrow on the page to show its slices.
func (pg *page) isCycleTooNarrow(t track) bool { return pg.toPixelX(t, t.cycle)-pg.left < 4 }

// drawTimeAxis draws the ticks and labels of t below the current content.
func (pg *page) drawTimeAxis(t track) {
	ticks := svg.ComputeTicks(t.length, 10)
	unit, name := timeline.SelectUnit(ticks[1])
	for i, tick := range ticks {
		x, font := pg.toPixelX(t, tick), svg.Font{Size: 11, Color: svg.Muted, Anchor: svg.Middle}
		label := strconv.FormatFloat(math.Round(tick/unit*1000)/1000, 'f', -1, 64)
		if i == len(ticks)-1 {
			label += " " + name
		}
		pg.DrawLine(svg.Muted, 1, svg.Point{X: x, Y: pg.y}, svg.Point{X: x, Y: pg.y + 4})
		pg.DrawText(x, pg.y+17, font, label)
	}
	pg.y += 20
}
