package plot

import (
	"cmp"
	"fmt"
	"math"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/model/schedule"
	"github.com/psfpd/psfpd/internal/model/timeline"
	"github.com/psfpd/psfpd/internal/offline/svg"
)

const (
	bandHeight = 20
	// bandsPerTimeAxis repeats the time axis on a long page.
	bandsPerTimeAxis = 16
)

// section is a group of bands under one heading on the shared axis.
type section struct {
	heading string
	bands   []band
}

// band is one gate on the shared axis.
type band struct {
	// label is drawn to the left, and summary to the right.
	label, summary string
	// layout is nil for a gate with a constant state.
	layout *schedule.Layout
	// open holds the intervals of one cycle in which the gate is open.
	open []interval
	// drawBelow, if not nil, draws the content under the band.
	drawBelow func(*page, track)
}

// interval is a part of a cycle, in nanoseconds from its start.
type interval struct {
	from, to float64
	tooltip  string
}

// buildSections returns the sections of the shared axis, from top to bottom.
func (p *Plot) buildSections() (sections []section) {
	groups, rest := p.groupPorts()
	for _, o := range groups {
		sections = append(sections, o.buildSections()...)
	}
	switch {
	case len(groups) == 0:
		sections = append(sections, newGateSection("Stream gates", rest))
	case len(rest) > 0:
		sections = append(sections, newGateSection("Stream gates that feed no scheduled port", rest))
	}
	return sections
}

func newGateSection(heading string, panels []*panel) section {
	s := section{heading: heading}
	for _, panel := range panels {
		s.bands = append(s.bands, panel.buildBand())
	}
	return s
}

// getSharedAxis returns the axis that fits all sections.
func (p *Plot) getSharedAxis() sharedAxis {
	if p.axis.length == nil {
		var layouts []*schedule.Layout
		for _, s := range p.buildSections() {
			for _, b := range s.bands {
				if b.layout != nil {
					layouts = append(layouts, b.layout)
				}
			}
		}
		p.axis = newSharedAxis(layouts)
	}
	return p.axis
}

func (p *panel) buildBand() band {
	const maxLabelID = 999_999
	g := p.gate
	b := band{
		label:     fmt.Sprintf("%d: %s", g.ID, cmp.Or(model.QuoteUnprintable(g.Description), "in "+g.Component.String())),
		summary:   "always " + formatGateState(g.Admin),
		drawBelow: func(pg *page, t track) { pg.drawLanes(p, t) },
	}
	// A hashed id would leave no space for the name.
	if g.ID > maxLabelID && g.Description != "" {
		b.label = model.QuoteUnprintable(g.Description)
	}
	if len(p.cycle.Slices) == 0 {
		if g.Admin.Open {
			b.open = []interval{{0, math.Inf(1), b.summary}}
		}
		return b
	}
	b.layout = schedule.NewStreamGateLayout(&g.Schedule)
	var open float64
	for _, s := range p.cycle.Slices {
		if s.Open {
			b.open, open = append(b.open, interval{s.Start, s.End, formatSliceTooltip(s)}), open+s.End-s.Start
		}
	}
	b.setSummary(open, p.cycle.Length(), g.Staged)
	return b
}

// setSummary sets the summary of a band whose gate is open for open nanoseconds of each cycle.
func (b *band) setSummary(open, cycle float64, staged bool) {
	b.summary = fmt.Sprintf("open for %s in %s", timeline.FormatDuration(open), timeline.FormatDuration(cycle))
	if len(b.open) == 1 {
		start, _ := b.layout.CycleStart(0, 0).Float64()
		b.summary += ", from " + timeline.FormatDuration(math.Mod(start+cycle+b.open[0].from, cycle))
	}
	if staged {
		b.summary += ", staged"
	}
}

// drawCombined draws all sections over one axis of network time.
func (pg *page) drawCombined(p *Plot) {
	axis := p.getSharedAxis()
	length := timeline.FormatDuration(axis.nanoseconds())
	caption := "Network time, from any multiple of " + length + "."
	if !axis.repeats {
		caption = "The first " + length + " of network time. The cycles do not repeat together, " +
			"and shift against each other."
	}
	pg.y += 22
	pg.DrawText(margin, pg.y, svg.Font{Color: svg.Muted}, caption)
	for _, s := range p.buildSections() {
		pg.drawHeading(s.heading, "")
		for i, b := range s.bands {
			pg.drawBand(b, axis.newTrack(b.layout))
			if (i+1)%bandsPerTimeAxis == 0 || i == len(s.bands)-1 {
				pg.drawTimeAxis(axis.newTrack(nil))
			}
		}
	}
}

func (pg *page) drawBand(b band, t track) {
	pg.y += 6
	top, baseline := pg.y, pg.y+bandHeight/2+4
	bold, muted := svg.Font{Bold: true}, svg.Font{Size: 11, Color: svg.Muted}
	pg.DrawText(margin, baseline, bold, bold.Truncate(b.label, pg.left-margin-4))
	pg.DrawText(pg.right+14, baseline, muted, b.summary)
	pg.DrawRect(pg.left, top, pg.right-pg.left, bandHeight, svg.Grid, "")
	for _, tick := range svg.ComputeTicks(t.length, 10) {
		x := pg.toPixelX(t, tick)
		pg.DrawLine(svg.Border, 1, svg.Point{X: x, Y: top}, svg.Point{X: x, Y: top + bandHeight})
	}
	if pg.isCycleTooNarrow(t) {
		pg.DrawRect(pg.left, top, pg.right-pg.left, bandHeight, svg.PaleGreen, "")
		muted.Anchor = svg.Middle
		pg.DrawText((pg.left+pg.right)/2, baseline, muted, fmt.Sprintf("%.0f cycles, too short to draw", t.length/t.cycle))
	} else {
		for _, m := range b.open {
			for from, to := range t.iterateOccurrences(m.from, m.to) {
				pg.DrawRect(pg.toPixelX(t, from), top, max(pg.toPixelX(t, to)-pg.toPixelX(t, from), 1), bandHeight,
					svg.Green, m.tooltip)
			}
		}
	}
	pg.y += bandHeight
	if b.drawBelow != nil {
		b.drawBelow(pg, t)
	}
}
