package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/psfpd/psfpd/internal/model/timeline"
	"github.com/psfpd/psfpd/internal/offline/replay"
	"github.com/psfpd/psfpd/internal/offline/svg"
)

const (
	// queueOctets takes about as long to drain as the paper's queue did, so the depth of the standing
	// queue is an input, not a result.
	queueOctets = 1_200_000
	// A frame takes 104 ns on the link. One that takes ten times as long has queued.
	queuingThreshold = 1 * µs
)

// A congestionCase is one configuration of the two gates.
type congestionCase struct {
	name, paper string
	edits       []edit
	// share is the expected fraction of the time with a standing queue.
	share float64

	latency, standing *series
	maxLatency        time.Duration
	frames, overflows int
}

// runCongestionExperiment sends two streams of 90 Gb/s into one link of 100 Gb/s.
func (r runner) runCongestionExperiment(ctx context.Context) (outcome, error) {
	const bins = 400
	s := scenario{config: "congestion.xml", talkers: 2, gbps: 90, until: 800 * ms, link: replay.QueueModel{Rate: 100e9, Buffer: queueOctets}}
	if r.brief {
		s.from, s.until = 398*ms, 402*ms
	}
	first, second := edit{0, "congestion-gate-first.xml"}, edit{0, "congestion-gate-second.xml"}
	cases := []*congestionCase{
		{name: "both gates open", paper: "always, 98 µs", share: 1},
		{name: "one stream gated 50-50", paper: "half of the time", share: 0.5, edits: []edit{first}},
		{name: "complementary gates", paper: "never, 3 µs", share: 0, edits: []edit{first, second}},
	}
	var group sync.WaitGroup
	errs := make([]error, len(cases))
	for i, c := range cases {
		width := (s.until - s.from) / bins
		c.latency, c.standing = newSeries(s.from, s.until, width), newSeries(s.from, s.until, width)
		variant := s
		variant.edits = c.edits
		group.Go(func() { errs[i] = r.runScenario(ctx, variant, c.observeFrame) })
	}
	group.Wait()
	if err := errors.Join(errs...); err != nil {
		return outcome{}, err
	}

	o := outcome{chart: newChart("Congestion", "Two streams of 90 Gb/s into 100 Gb/s. Latencies come from a queue model with a buffer of 1.2 MB, not from hardware.",
		s.from, s.until, ms, svg.LegendItem{Color: svg.Blue, Label: "mean latency of the frames that leave"})}
	// Beside the other stream, a full queue takes 1.1 ms to drain: 0.3% of a cycle.
	const tolerance = 0.005
	for _, c := range cases {
		share := 0.0
		for _, part := range c.standing.computeMeans() {
			share += part / bins
		}
		measured := fmt.Sprintf("%.1f%% of the time, at most %s", 100*share, timeline.FormatDuration(float64(c.maxLatency)))
		o.comparisons = append(o.comparisons, comparison{
			"a queue stands, " + c.name, c.paper, fmt.Sprintf("%s; %d of %d frames overflow", measured, c.overflows, c.frames),
			math.Abs(share-c.share) < tolerance && (c.overflows > 0) == (c.share > 0) && (c.maxLatency > queuingThreshold) == (c.share > 0),
		})
		p := o.chart.addPanel(c.name+": a queue "+measured, "µs", 100, 90)
		p.drawStacked(layer{svg.Blue, c.latency.computeMeans()})
	}
	return o, nil
}

func (c *congestionCase) observeFrame(at time.Duration, row *replay.Result) {
	c.frames++
	if row.Overflow {
		c.overflows++
	}
	if row.Passed() {
		c.maxLatency = max(c.maxLatency, row.Latency.Value)
		c.latency.addSample(at, float64(row.Latency.Value)/float64(µs))
		c.standing.addSample(at, selectValue(row.Latency.Value > queuingThreshold, 1))
	}
}
