package main

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/psfpd/psfpd/internal/offline/replay"
	"github.com/psfpd/psfpd/internal/offline/svg"
	"github.com/psfpd/psfpd/internal/pipeline"
)

// runMeterExperiment sends 100 Gb/s into a flow meter, and makes it stricter every 2 ms.
func (r runner) runMeterExperiment(ctx context.Context) (outcome, error) {
	const phase, until, gbps = 2 * ms, 6 * ms, 100
	phases := []struct {
		name  string
		paper [3]float64
	}{
		{"CIR 70, EIR 20 Gb/s", [...]float64{70, 20, 10}},
		{"drop-on-yellow", [...]float64{70, 0, 30}},
		{"mark-all-frames-red", [...]float64{0, 0, 100}},
	}
	colors := [...]pipeline.Color{pipeline.Green, pipeline.Yellow, pipeline.Red}
	var coarse, fine [len(colors)]*series
	for i := range colors {
		coarse[i], fine[i] = newSeries(0, until, phase), newSeries(0, until, 50*µs)
	}
	err := r.runScenario(ctx, scenario{
		config: "meter.xml", edits: []edit{{phase, "meter-drop-on-yellow.xml"}, {2 * phase, "meter-all-red.xml"}},
		talkers: 1, gbps: gbps, until: until,
	}, func(at time.Duration, row *replay.Result) {
		for i, color := range colors {
			// A frame counts only if its verdict matches its colour.
			rate := selectValue(row.Color == color && row.Passed() == (color != pipeline.Red), gbps)
			coarse[i].addSample(at, rate)
			fine[i].addSample(at, rate)
		}
	})
	if err != nil {
		return outcome{}, err
	}

	o := outcome{chart: newChart("Flow meter", "100 Gb/s of 1280-octet frames, by the colour that the meter gave them.", 0, until, ms,
		svg.LegendItem{Color: svg.Green, Label: "green"}, svg.LegendItem{Color: svg.Yellow, Label: "yellow"}, svg.LegendItem{Color: svg.Red, Label: "red, dropped"})}
	p := o.chart.addPanel("", "Gb/s", gbps, 220)
	p.drawStacked(layer{svg.Green, fine[0].computeMeans()}, layer{svg.Yellow, fine[1].computeMeans()}, layer{svg.Red, fine[2].computeMeans()})
	for n, ph := range phases {
		from := time.Duration(n) * phase
		got, agrees := [len(colors)]float64{}, true
		for i := range colors {
			got[i] = coarse[i].computeMeans()[n]
			agrees = agrees && math.Abs(got[i]-ph.paper[i]) < 0.1
		}
		measured := fmt.Sprintf("%.2f/%.2f/%.2f", got[0], got[1], got[2])
		o.comparisons = append(o.comparisons, comparison{
			fmt.Sprintf("green/yellow/red from %d ms, %s", from/ms, ph.name),
			fmt.Sprintf("%.0f/%.0f/%.0f", ph.paper[0], ph.paper[1], ph.paper[2]), measured, agrees,
		})
		p.drawMarker(from, ph.name+": "+measured)
	}
	return o, nil
}
