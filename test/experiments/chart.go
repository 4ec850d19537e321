package main

import (
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/psfpd/psfpd/internal/model/timeline"
	"github.com/psfpd/psfpd/internal/offline/svg"
)

// The layout, in pixels.
const (
	chartWidth = 900
	chartLeft  = 72
	chartRight = chartWidth - 36
)

// A chart is a column of panels that share one time axis.
type chart struct {
	svg.Canvas
	title, caption    string
	from, until, unit time.Duration
	// y is the lower edge of the area that has been drawn.
	y float64
}

func newChart(title, caption string, from, until, unit time.Duration, keys ...svg.LegendItem) *chart {
	c := &chart{title: title, caption: caption, from: from, until: until, unit: unit, y: 84}
	c.DrawText(24, 32, svg.Font{Size: 17, Bold: true}, title)
	c.DrawText(24, 53, svg.Font{Color: svg.Muted}, caption)
	c.DrawLegend(24, 76, keys...)
	return c
}

func (c *chart) writeSVG(w io.Writer) error { return c.Write(w, c.title, chartWidth, c.y+8) }

func (c *chart) computeX(at time.Duration) float64 {
	return chartLeft + float64(at-c.from)/float64(c.until-c.from)*(chartRight-chartLeft)
}

// A panel shows values from 0 at bottom to maxValue at top.
type panel struct {
	*chart
	top, bottom, maxValue float64
}

func (p *panel) computeY(value float64) float64 { return p.bottom - value/p.maxValue*(p.bottom-p.top) }

func (c *chart) addPanel(title, unit string, maxValue, height float64) *panel {
	p := &panel{c, c.y + 30, c.y + 30 + height, maxValue}
	c.DrawText(chartLeft, p.top-9, svg.Font{Bold: true}, title)
	label := func(value float64, last bool, unit string) string {
		text := strconv.FormatFloat(value, 'f', -1, 64)
		if last {
			return text + " " + unit
		}
		return text
	}
	font := svg.Font{Size: 11, Color: svg.Muted, Anchor: svg.End}
	ticks := svg.ComputeTicks(maxValue, int(height/20))
	for i, tick := range ticks {
		y := p.computeY(tick)
		c.DrawLine(svg.Grid, 1, svg.Point{X: chartLeft, Y: y}, svg.Point{X: chartRight, Y: y})
		c.DrawText(chartLeft-6, y+4, font, label(tick, i == len(ticks)-1, unit))
	}
	font.Anchor = svg.Middle
	_, name := timeline.SelectUnit(float64(c.unit))
	ticks = svg.ComputeTicks(float64(c.until-c.from), 10)
	for i, tick := range ticks {
		at := c.from + time.Duration(tick)
		c.DrawLine(svg.Muted, 1, svg.Point{X: c.computeX(at), Y: p.bottom}, svg.Point{X: c.computeX(at), Y: p.bottom + 13})
		c.DrawText(c.computeX(at), p.bottom+26, font, label(float64(at)/float64(c.unit), i == len(ticks)-1, name))
	}
	c.y = p.bottom + 32
	return p
}

// layer has a value for each bin of the chart's span.
type layer struct {
	color  svg.Color
	values []float64
}

// drawStacked draws layers as a stacked area chart, with the first at the bottom.
func (p *panel) drawStacked(layers ...layer) {
	sums := make([]float64, len(layers[0].values))
	width := float64(chartRight-chartLeft) / float64(len(sums))
	outlines := make([][]svg.Point, len(layers))
	for n, l := range layers {
		for i, value := range l.values {
			sums[i] += value
			left, y := chartLeft+float64(i)*width, p.computeY(sums[i])
			if last := len(outlines[n]) - 1; last >= 0 && outlines[n][last].Y == y {
				outlines[n][last].X = left + width
			} else {
				outlines[n] = append(outlines[n], svg.Point{X: left, Y: y}, svg.Point{X: left + width, Y: y})
			}
		}
	}
	for n, outline := range slices.Backward(outlines) {
		p.FillPolygon(layers[n].color, append(outline, svg.Point{X: chartRight, Y: p.bottom}, svg.Point{X: chartLeft, Y: p.bottom})...)
	}
	// The outline keeps the lowest layer visible where its value is near 0.
	p.DrawLine(layers[0].color, 1, outlines[0]...)
}

// drawBand draws a band below the panel wherever isActive returns true.
func (p *panel) drawBand(color svg.Color, step time.Duration, isActive func(time.Duration) bool) {
	for start := p.from; start < p.until; start += step {
		end := start
		for end < p.until && isActive(end) {
			end += step
		}
		if end > start {
			p.DrawRect(p.computeX(start), p.bottom+3, p.computeX(end)-p.computeX(start), 7, color, "")
			start = end
		}
	}
}

// drawMarker draws a vertical line with label at the time at.
func (p *panel) drawMarker(at time.Duration, label string) {
	p.DrawDashedLine(svg.Foreground, svg.Point{X: p.computeX(at), Y: p.top - 20}, svg.Point{X: p.computeX(at), Y: p.bottom})
	p.DrawText(p.computeX(at)+5, p.top-9, svg.Font{}, label)
}
