package main

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/model/timeline"
	"github.com/psfpd/psfpd/internal/offline/capture"
	"github.com/psfpd/psfpd/internal/offline/replay"
	"github.com/psfpd/psfpd/internal/offline/svg"
)

// The traffic that schedule.xml is designed for. Times are relative to the start of a cycle.
const (
	egressCycle, egressCycles = 500 * µs, 12
	// Each talker sends a burst in each cycle, at the line rate of 1 Gb/s.
	burstFrames, frameInterval = 4, (frameOctets + 20) * 8 * time.Nanosecond
	burstOfA, burstOfB         = 10 * µs, 260 * µs
	// deadlineOfB is the end of its window.
	deadlineOfB = 345 * µs
	// In this interval, talker A may send bursts of twice the length.
	faultFrom, faultUntil = 2 * ms, 3 * ms
	faultyFrames          = burstFrames * int((faultUntil-faultFrom)/egressCycle)
)

// A scheduleCase is one run of the two talkers.
type scheduleCase struct {
	name, paper     string
	faulty, policed bool

	latency                *series
	maxLatency             time.Duration
	sent, late, droppedOfA int
}

// runScheduleExperiment has two talkers share a queue, each with its own window in the egress schedule.
func (r runner) runScheduleExperiment(ctx context.Context) (outcome, error) {
	const until = egressCycles * egressCycle
	o := outcome{chart: newChart("A neighbour's schedule",
		"Talkers A and B share a queue of a link of 1 Gb/s. The latencies come from a model of the shaper.",
		0, until, ms, svg.LegendItem{Color: svg.Blue, Label: "mean latency of B's frames in each cycle"},
		svg.LegendItem{Color: svg.Red, Label: "A sends 8 frames in place of 4"})}
	for _, c := range []*scheduleCase{
		{name: "both keep to the plan", paper: "none"},
		{name: "A misbehaves, without PSFP", paper: "some", faulty: true},
		{name: "A misbehaves, with PSFP", paper: "none", faulty: true, policed: true},
	} {
		c.latency = newSeries(0, until, egressCycle)
		if err := r.runScenario(ctx, c.makeScenario(), c.observeFrame); err != nil {
			return outcome{}, err
		}
		measured := fmt.Sprintf("%d of %d, latency at most %s", c.late, c.sent, timeline.FormatDuration(float64(c.maxLatency)))
		surplus := int(selectValue(c.faulty && c.policed, float64(faultyFrames)))
		o.comparisons = append(o.comparisons, comparison{
			"late frames of B, " + c.name, c.paper, fmt.Sprintf("%s; %d of A dropped", measured, c.droppedOfA),
			c.sent == burstFrames*egressCycles && (c.late > 0) == (c.faulty && !c.policed) && c.droppedOfA == surplus,
		})
		p := o.chart.addPanel(c.name+": late frames of B: "+measured, "µs", 600, 90)
		p.drawStacked(layer{svg.Blue, c.latency.computeMeans()})
		p.drawBand(svg.Red, egressCycle, c.isMisbehaving)
	}
	return o, nil
}

func (c *scheduleCase) isMisbehaving(at time.Duration) bool {
	return c.faulty && faultFrom <= at && at < faultUntil
}

func (c *scheduleCase) makeScenario() scenario {
	const priority = 5
	a, b := &burstSource{frame: makeFrame(0, priority)}, &burstSource{frame: makeFrame(1, priority)}
	for cycle := range egressCycles {
		start := time.Duration(cycle) * egressCycle
		a.addBurst(start+burstOfA, burstFrames)
		if c.isMisbehaving(start) {
			a.addBurst(start+burstOfA+burstFrames*frameInterval, burstFrames)
		}
		b.addBurst(start+burstOfB, burstFrames)
	}
	s := scenario{
		config: "schedule.xml", link: replay.QueueModel{Rate: 1e9, Buffer: 128 << 10},
		inputs: []replay.Input{{Port: 0, Source: a}, {Port: 1, Source: b}},
	}
	if c.policed {
		s.edits = []edit{{-time.Second, "schedule-psfp.xml"}}
	}
	return s
}

func (c *scheduleCase) observeFrame(at time.Duration, row *replay.Result) {
	if row.Input == 0 {
		if !row.Passed() {
			c.droppedOfA++
		}
		return
	}
	c.sent++
	if !row.Passed() || at%egressCycle+row.Latency.Value > deadlineOfB {
		c.late++
	}
	c.maxLatency = max(c.maxLatency, row.Latency.Value)
	c.latency.addSample(at, float64(row.Latency.Value)/float64(µs))
}

// A burstSource sends one frame at each of times.
type burstSource struct {
	frame []byte
	times []time.Duration
}

func (b *burstSource) addBurst(from time.Duration, frames int) {
	for i := range frames {
		b.times = append(b.times, from+time.Duration(i)*frameInterval)
	}
}

func (b *burstSource) Next() (capture.Frame, error) {
	if len(b.times) == 0 {
		return capture.Frame{}, io.EOF
	}
	at := b.times[0]
	b.times = b.times[1:]
	return capture.Frame{Time: epoch + model.NetworkTime(at), Data: b.frame}, nil
}
