package plot

import (
	"fmt"
	"maps"
	"slices"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/model/timeline"
	"github.com/psfpd/psfpd/internal/offline/svg"
)

func (l *lane) formatLabel() string {
	if l.Name != "" {
		return model.QuoteUnprintable(l.Name)
	}
	if !l.Handle.Set {
		return "no handle"
	}
	return fmt.Sprintf("handle %d", l.Handle.Value)
}

// drawLanes draws the streams of a gate.
func (pg *page) drawLanes(p *panel, t track) {
	for _, l := range p.selectTopLanes(maxLanes) {
		pg.drawLane(p, l, t)
	}
	if more := len(p.lanes) - maxLanes; more > 0 {
		pg.DrawText(pg.left, pg.y+16, svg.Font{Color: svg.Muted},
			fmt.Sprintf("Not drawn: %d more, none with more drops at the gate than these.", more))
		pg.y += 24
	}
}

func (pg *page) drawLane(p *panel, l *lane, t track) {
	top, bottom := pg.y+4, pg.y+laneHeight
	pg.y = bottom
	small := svg.Font{Size: 11, Color: svg.Muted}
	pg.DrawText(margin, top+15, svg.Font{}, svg.Font{}.Truncate(l.formatLabel(), labelWidth-4))
	pg.DrawText(margin, top+30, small, small.Truncate(fmt.Sprintf("filter %d, %s", l.Filter, l.Port), labelWidth-4))

	for _, s := range p.cycle.Slices {
		if !s.Open || pg.isCycleTooNarrow(t) {
			continue
		}
		for from, to := range t.iterateOccurrences(s.Start, s.End) {
			pg.DrawRect(pg.toPixelX(t, from), top, max(pg.toPixelX(t, to-from)-pg.left, 1), bottom-top, svg.PaleGreen, "")
		}
	}
	pg.DrawLine(svg.Border, 1, svg.Point{X: pg.left, Y: bottom}, svg.Point{X: pg.right, Y: bottom})
	pg.drawHistogram(l, bottom)
	if l.late.count > 0 {
		edge := l.late.position - l.late.maxDistance
		pg.drawMissRange(t, edge, l.late.position, edge+l.late.median(), top+4)
	}
	if l.early.count > 0 {
		edge := l.early.position + l.early.maxDistance
		pg.drawMissRange(t, l.early.position, edge, edge-l.early.median(), top+4)
	}

	summary := fmt.Sprintf("%d of %d passed", l.total[passed], l.total.sum())
	if l.unscheduled > 0 && len(p.cycle.Slices) > 0 {
		summary += fmt.Sprintf(", %d unscheduled", l.unscheduled)
	}
	lines, y := l.listDropReasons(), top+15
	if len(lines) > 1 {
		y -= 5
	}
	pg.DrawText(pg.right+14, y, svg.Font{}, summary)
	for i, line := range lines {
		small.Color = line.Color
		pg.DrawText(pg.right+14, y+float64(i+1)*(16-2*float64(len(lines))), small, line.Label)
	}
}

// listDropReasons returns at most two lines of drop reasons, the gate's first.
func (l *lane) listDropReasons() []svg.LegendItem {
	var lines []svg.LegendItem
	add := func(count uint64, color svg.Color, reason string) {
		if count > 0 && len(lines) < 2 {
			lines = append(lines, svg.LegendItem{Color: color, Label: fmt.Sprintf("%d %s", count, reason)})
		}
	}
	add(l.late.count, svg.Red, "late, "+l.late.formatStatistics())
	add(l.early.count, svg.Red, "early, "+l.early.formatStatistics())
	add(l.total[droppedByGate]-l.late.count-l.early.count, svg.Red, "shut out, not for their timing")
	add(l.total[droppedForSize], svg.Muted, getOutcomeLegend()[droppedForSize].Label)
	add(l.total[droppedByMeter], svg.Muted, getOutcomeLegend()[droppedByMeter].Label)
	return lines
}

func (m *missStats) formatStatistics() string {
	return "by up to " + timeline.FormatDuration(m.maxDistance) + ", median " + timeline.FormatDuration(m.median())
}

// drawHistogram draws the lane's histogram. One frame among millions is still visible.
func (pg *page) drawHistogram(l *lane, bottom float64) {
	const maxHeight, minHeight = laneHeight - 16, 4
	var maxCount uint64
	for _, column := range l.columns {
		maxCount = max(maxCount, column.sum())
	}
	width, keys := (pg.right-pg.left)/binCount, getOutcomeLegend()
	for _, bin := range slices.Sorted(maps.Keys(l.columns)) {
		y := bottom
		for o, count := range l.columns[bin] {
			if count > 0 {
				height := max(minHeight, maxHeight*float64(count)/float64(maxCount))
				y -= height
				pg.DrawRect(pg.left+float64(bin)*width, y, width, height, keys[o].Color, "")
			}
		}
	}
}

// drawMissRange marks the distance from an open slice to the frame that missed it the most, with a
// diamond at the median. The range may wrap around either end of the track.
func (pg *page) drawMissRange(t track, from, to, median, y float64) {
	const size = 3.5
	at := func(time, y float64) svg.Point { return svg.Point{X: pg.toPixelX(t, time), Y: y} }
	for _, shift := range []float64{-t.length, 0, t.length} {
		start, end := from+shift, to+shift
		if end <= 0 || start >= t.length {
			continue
		}
		pg.DrawLine(svg.Red, 1, at(max(start, 0), y), at(min(end, t.length), y))
		for _, edge := range []float64{start, end} {
			if edge >= 0 && edge <= t.length {
				pg.DrawLine(svg.Red, 1, at(edge, y-3), at(edge, y+3))
			}
		}
		if middle := median + shift; middle >= 0 && middle <= t.length {
			x := pg.toPixelX(t, middle)
			pg.FillPolygon(svg.Red, svg.Point{X: x - size, Y: y}, at(middle, y-size), svg.Point{X: x + size, Y: y},
				at(middle, y+size))
		}
	}
}
