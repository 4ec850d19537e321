package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/psfpd/psfpd/internal/offline/replay"
	"github.com/psfpd/psfpd/internal/offline/svg"
)

const (
	gateCycle = 800 * µs
	gateUntil = 5 * gateCycle
	gateBin   = 10 * µs
)

// isOpenInPaper reports whether the paper's 1-4-2-1 schedule is open at the time at.
func isOpenInPaper(at time.Duration) bool {
	at %= gateCycle
	return at < 100*µs || at >= 500*µs && at < 700*µs
}

// runGateExperiment sends 100 Gb/s into a cyclic gate: once undisturbed, and once with Δ
// raised for two of the five cycles.
func (r runner) runGateExperiment(ctx context.Context) (outcome, error) {
	const raise, raised, lowered = 300 * µs, 1100 * µs, 2700 * µs
	o := outcome{chart: newChart("Stream gate", "100 Gb/s of 1280-octet frames into 100 µs open, 400 closed, 200 open and 100 closed.", 0, gateUntil, µs,
		svg.LegendItem{Color: svg.Blue, Label: "passed"}, svg.LegendItem{Color: svg.Green, Label: "open slices on network time"})}

	steady, err := r.runGateScenario(ctx, nil, isOpenInPaper)
	if err != nil {
		return outcome{}, err
	}
	steady.drawPanel(o.chart, "Five cycles")

	moved, err := r.runGateScenario(ctx, []edit{{raised, "gate-earlier.xml"}, {lowered, "gate-back.xml"}}, func(at time.Duration) bool {
		if at >= raised && at < lowered {
			at += raise
		}
		return isOpenInPaper(at)
	})
	if err != nil {
		return outcome{}, err
	}
	p := moved.drawPanel(o.chart, "Δ raised")
	p.drawMarker(raised, "Δ + 300 µs")
	p.drawMarker(lowered, "Δ as before")

	o.comparisons = []comparison{
		steady.evaluateVerdicts("frames in the wrong slice, five cycles"),
		steady.evaluateOpenings("every 800 µs", "500, 1300, 2100, 2900, 3700 µs"),
		moved.evaluateVerdicts("the same with Δ + 300 µs from 1100 to 2700 µs"),
		moved.evaluateOpenings("300 µs earlier, then as before", "500, 1800, 2900, 3700 µs"),
	}
	return o, nil
}

type gateResult struct {
	frames, wrong int
	passed        *series
}

func (r runner) runGateScenario(ctx context.Context, edits []edit, open func(time.Duration) bool) (*gateResult, error) {
	const gbps = 100
	result := &gateResult{passed: newSeries(0, gateUntil, gateBin)}
	return result, r.runScenario(ctx, scenario{config: "gate.xml", edits: edits, talkers: 1, gbps: gbps, until: gateUntil}, func(at time.Duration, row *replay.Result) {
		result.frames++
		if row.Passed() != open(at) {
			result.wrong++
		}
		result.passed.addSample(at, selectValue(row.Passed(), gbps))
	})
}

func (result *gateResult) evaluateVerdicts(name string) comparison {
	return comparison{name, "none", fmt.Sprintf("%d of %d", result.wrong, result.frames), result.wrong == 0 && result.frames > 0}
}

// evaluateOpenings compares want with the starts of the 200 µs intervals in which all frames passed.
func (result *gateResult) evaluateOpenings(paper, want string) comparison {
	const bins = int(200 * µs / gateBin)
	var starts []string
	rates := result.passed.computeMeans()
	for i := 0; i+bins <= len(rates); i++ {
		if slices.Min(rates[i:i+bins]) == 100 {
			starts = append(starts, fmt.Sprint(int64(time.Duration(i)*gateBin/µs)))
			i += bins
		}
	}
	measured := strings.Join(starts, ", ") + " µs"
	return comparison{"  the 200 µs slice opens whole at", paper, measured, measured == want}
}

func (result *gateResult) drawPanel(c *chart, title string) *panel {
	p := c.addPanel(title, "Gb/s", 100, 100)
	p.drawStacked(layer{svg.Blue, result.passed.computeMeans()})
	p.drawBand(svg.Green, gateBin, isOpenInPaper)
	return p
}
