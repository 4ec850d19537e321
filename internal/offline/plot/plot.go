// Package plot draws stream gates as SVG: one cycle of each schedule, and below
// it the frames of each stream, folded onto that cycle. Alternatively it draws all gates over
// one axis of network time.
package plot

import (
	"cmp"
	"maps"
	"slices"

	"github.com/psfpd/psfpd/internal/feature/shaping/egress"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/model/schedule"
	"github.com/psfpd/psfpd/internal/model/timeline"
	"github.com/psfpd/psfpd/internal/pipeline"
)

// binCount is the number of histogram bins per cycle. It bounds the memory for a capture of any
// length.
const binCount = 260

// Stream identifies the frames that share a lane.
type Stream struct {
	Port   string
	Handle model.Optional[uint32]
	Filter uint32
	// Name may be empty.
	Name string
}

// Plot holds stream gates and the frames that reached them.
type Plot struct {
	// Combined selects one shared axis for all gates. It must be set before any frame is added.
	Combined bool
	// Ports are drawn on the shared axis too, each under the stream gates that feed it.
	Ports []*egress.Port

	title  string
	panels map[model.Ref]*panel
	// axis is computed on first use.
	axis sharedAxis
}

type panel struct {
	gate *model.Gate
	// cycle has no slices where the gate holds its admin state.
	cycle timeline.Cycle
	lanes map[Stream]*lane
	// track is the panel's track on the shared axis. It is computed for the first frame.
	track track
}

// outcomeCounts counts frames by outcome.
type outcomeCounts [outcomeCount]uint64

type outcome int

// Bars are stacked in this order.
const (
	droppedByGate outcome = iota
	droppedForSize
	droppedByMeter
	passed
	outcomeCount
)

func (t outcomeCounts) sum() (n uint64) {
	for _, count := range t {
		n += count
	}
	return n
}

type lane struct {
	Stream
	total       outcomeCounts
	columns     map[int]outcomeCounts
	early, late missStats
	// unscheduled counts the frames that arrived while no schedule was running.
	unscheduled uint64
}

// New returns a plot of the gates, with no frames yet.
func New(title string, gates []*model.Gate) *Plot {
	p := &Plot{title: title, panels: map[model.Ref]*panel{}}
	for _, g := range gates {
		p.panels[g.Ref] = &panel{gate: g, lanes: map[Stream]*lane{}}
		if g.Enabled {
			p.panels[g.Ref].cycle = timeline.NewCycle(g.Schedule)
		}
	}
	return p
}

// Add counts a frame whose filter refers to the gate. It does nothing for a gate
// that is not in the plot.
func (p *Plot) Add(gate model.Ref, s Stream, at model.NetworkTime, verdict pipeline.Verdict) {
	panel := p.panels[gate]
	if panel == nil {
		return
	}
	l := panel.lanes[s]
	if l == nil {
		l = &lane{Stream: s, columns: map[int]outcomeCounts{}}
		panel.lanes[s] = l
	}
	o := passed
	switch verdict {
	case pipeline.DropGate:
		o = droppedByGate
	case pipeline.DropSDU:
		o = droppedForSize
	case pipeline.DropMeter:
		o = droppedByMeter
	}
	l.total[o]++
	phase, running := panel.cycle.Phase(at)
	if !running || panel.gate.Staged {
		l.unscheduled++
		return
	}
	position, length := p.locateFrame(panel, at, phase)
	bin := min(int(position/length*binCount), binCount-1)
	column := l.columns[bin]
	column[o]++
	l.columns[bin] = column
	if o != droppedByGate {
		return
	}
	if by, missed := panel.cycle.MeasureMiss(phase); missed && by < 0 {
		l.early.add(-by, position)
	} else if missed {
		l.late.add(by, position)
	}
}

// locateFrame returns the position of a frame on its gate's track, and the track's length.
func (p *Plot) locateFrame(panel *panel, at model.NetworkTime, phase float64) (position, length float64) {
	if !p.Combined {
		return phase, panel.cycle.Length()
	}
	if panel.track == (track{}) {
		panel.track = p.getSharedAxis().newTrack(schedule.NewStreamGateLayout(&panel.gate.Schedule))
	}
	return p.getSharedAxis().locateFrame(at, panel.track, phase), panel.track.length
}

// HasFrames reports whether any frame has reached one of the gates.
func (p *Plot) HasFrames() bool {
	for _, panel := range p.panels {
		if len(panel.lanes) > 0 {
			return true
		}
	}
	return false
}

func (p *Plot) sortPanels() []*panel {
	return slices.SortedFunc(maps.Values(p.panels), func(a, b *panel) int {
		return cmp.Or(a.gate.Component.Compare(b.gate.Component), cmp.Compare(a.gate.ID, b.gate.ID))
	})
}

// selectTopLanes returns the n lanes with the most drops at the gate, sorted by filter.
func (p *panel) selectTopLanes(n int) []*lane {
	byStream := func(a, b *lane) int {
		return cmp.Or(cmp.Compare(a.Filter, b.Filter), cmp.Compare(a.Handle.Value, b.Handle.Value),
			cmp.Compare(a.Port, b.Port), cmp.Compare(a.formatLabel(), b.formatLabel()))
	}
	lanes := slices.SortedFunc(maps.Values(p.lanes), func(a, b *lane) int {
		if order := cmp.Compare(b.total[droppedByGate], a.total[droppedByGate]); order != 0 {
			return order
		}
		return byStream(a, b)
	})
	lanes = lanes[:min(n, len(lanes))]
	slices.SortFunc(lanes, byStream)
	return lanes
}
