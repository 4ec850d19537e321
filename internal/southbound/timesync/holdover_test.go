package timesync

import (
	"fmt"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/model"
)

// delayFunc returns the additional forward and return delay of a probe at time elapsed of a
// test.
type delayFunc func(b *simulation, elapsed time.Duration) (forward, reverse time.Duration)

func constantDelay(forward, reverse time.Duration) delayFunc {
	return func(*simulation, time.Duration) (time.Duration, time.Duration) { return forward, reverse }
}

// runDelayed returns the maximum error of the line, and the number of detected steps.
func (b *simulation) runDelayed(t *testing.T, length time.Duration, d delayFunc) (worst time.Duration, steps int) {
	t.Helper()
	start := b.now
	b.delay = func() (time.Duration, time.Duration) { return d(b, time.Duration(b.now-start)) }
	defer func() { b.delay = nil }()
	for time.Duration(b.now-start) < length {
		steps += len(b.runRounds(1))
		worst = max(worst, b.absError())
		if b.absError() > b.uncertainty+roundingError {
			t.Fatalf("after %v: off by %v with an uncertainty of %v", time.Duration(b.now-start), b.absError(), b.uncertainty)
		}
	}
	return worst, steps
}

func TestHoldoverBoundsErrorForOneMinute(t *testing.T) {
	const maxDelay = 20 * time.Millisecond
	random := func(b *simulation) time.Duration { return time.Duration(b.random.Int64N(int64(maxDelay))) }
	delays := map[string]delayFunc{
		"both directions": constantDelay(maxDelay, maxDelay/3),
		"random forward":  func(b *simulation, _ time.Duration) (forward, reverse time.Duration) { return random(b), 0 },
		"random both":     func(b *simulation, _ time.Duration) (forward, reverse time.Duration) { return random(b), random(b) },
		"rising": func(_ *simulation, elapsed time.Duration) (forward, reverse time.Duration) {
			return 0, elapsed / (time.Minute / maxDelay)
		},
		"intermittent": func(_ *simulation, elapsed time.Duration) (forward, reverse time.Duration) {
			return maxDelay * time.Duration(int(elapsed.Seconds())/5%2), 0
		},
		"alternating direction": func(_ *simulation, elapsed time.Duration) (forward, reverse time.Duration) {
			forward = maxDelay * time.Duration(int(elapsed.Seconds())/20%2)
			return forward, maxDelay - forward
		},
	}
	for _, d := range []time.Duration{50 * time.Microsecond, 150 * time.Microsecond, 400 * time.Microsecond, maxDelay} {
		delays[fmt.Sprint(d, " forward")], delays[fmt.Sprint(d, " reverse")] = constantDelay(d, 0), constantDelay(0, d)
	}
	for name, d := range delays {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(4) {
				b := newSimulation(1, 40*time.Microsecond, 100, seed)
				b.runRounds(historyLength)
				worst, steps := b.runDelayed(t, time.Minute, d)
				if worst > 100*time.Microsecond || steps > 0 {
					t.Errorf("seed %d: off by up to %v, with %d steps", seed, worst, steps)
				}
				if steps := b.runRounds(2 * historyLength); len(steps) > 0 || b.absError() > 2*time.Microsecond {
					t.Errorf("seed %d: afterwards off by %v, steps %v", seed, b.absError(), steps)
				}
			}
		})
	}
}

func TestHoldoverEstimatesUnknownRate(t *testing.T) {
	b := newSimulation(1, 20*time.Microsecond, -50, 1)
	b.runRounds(3)
	if worst, _ := b.runDelayed(t, time.Minute, constantDelay(0, 8*time.Millisecond)); worst > 100*time.Microsecond {
		t.Errorf("off by up to %v", worst)
	}
}

func TestHoldoverEndsWhenSlowProbesAreMoreAccurate(t *testing.T) {
	const oneWayDelay = 500 * time.Microsecond
	b := newSimulation(1, 20*time.Microsecond, 100, 1)
	b.runRounds(historyLength)
	before := b.uncertainty
	b.runDelayed(t, time.Minute, constantDelay(oneWayDelay, oneWayDelay))
	if b.uncertainty <= before || b.uncertainty > oneWayDelay/4 {
		t.Errorf("in a minute the uncertainty went from %v to %v", before, b.uncertainty)
	}
	b.runDelayed(t, 20*time.Minute, constantDelay(oneWayDelay, oneWayDelay))
	if b.holdover != nil || b.absError() > 2*time.Microsecond || (b.uncertainty-oneWayDelay-before).Abs() > 2*time.Microsecond {
		t.Errorf("in the end off by %v, with an uncertainty of %v", b.absError(), b.uncertainty)
	}
}

func TestHoldoverDetectsStep(t *testing.T) {
	const slow = 8 * time.Millisecond
	for _, step := range []time.Duration{time.Millisecond, -2 * slow, 37 * time.Second} {
		b := newSimulation(1, 20*time.Microsecond, 100, 1)
		b.runRounds(historyLength)
		b.runDelayed(t, 10*time.Second, constantDelay(0, slow))
		b.now += model.NetworkTime(step)
		if _, steps := b.runDelayed(t, 10*time.Second, constantDelay(0, slow)); steps != 1 {
			t.Errorf("step of %v: %d were found", step, steps)
		}
		// The first fast round ends the holdover, and the slow ones are not taken for drift.
		for range historyLength {
			if steps := b.runRounds(1); len(steps) > 0 || b.absError() > 20*time.Microsecond {
				t.Fatalf("step of %v: off by %v once probes are fast, steps %v", step, b.absError(), steps)
			}
		}
	}
}

func TestStepMaskedByDelayIsDetectedAfterHoldover(t *testing.T) {
	b := newSimulation(1, 20*time.Microsecond, 100, 1)
	b.runRounds(historyLength)
	b.runDelayed(t, 10*time.Second, constantDelay(0, 8*time.Millisecond))
	b.now -= model.NetworkTime(time.Millisecond)
	if steps := b.runRounds(1); len(steps) != 1 || b.absError() > 20*time.Microsecond {
		t.Errorf("off by %v, steps %v", b.absError(), steps)
	}
}

// With both directions slow and jittery, only the earlier rate can hold the line.
func TestHoldoverUsesBaselineRate(t *testing.T) {
	randomDelay := func(b *simulation, _ time.Duration) (forward, reverse time.Duration) {
		const maxDelay = int64(20 * time.Millisecond)
		return time.Duration(maxDelay + b.random.Int64N(maxDelay)), time.Duration(maxDelay + b.random.Int64N(maxDelay))
	}
	for seed := range uint64(10) {
		b := newSimulation(1, time.Millisecond, 100, seed)
		b.runRounds(historyLength * baselineStride)
		if worst, steps := b.runDelayed(t, time.Minute, randomDelay); worst > 20*time.Microsecond || steps > 0 {
			t.Errorf("seed %d: off by up to %v, with %d steps", seed, worst, steps)
		}
	}
}

// runDelayed checks the line's error against its uncertainty.
func TestHoldoverDetectsRecentRateChange(t *testing.T) {
	for _, ppm := range []float64{0.3, 1, 2, -3, 5, 10} {
		for _, since := range []int{10, 30, historyLength, 2 * historyLength, 5 * historyLength, 8 * historyLength} {
			for seed := range uint64(3) {
				b := newSimulation(1, 200*time.Microsecond, 100, seed)
				b.runRounds(historyLength * baselineStride)
				b.ppm += ppm
				b.runRounds(since)
				if worst, _ := b.runDelayed(t, time.Minute, constantDelay(0, 20*time.Millisecond)); worst > 100*time.Microsecond {
					t.Errorf("%v ppm, %d rounds before, seed %d: off by up to %v", ppm, since, seed, worst)
				}
			}
		}
	}
}
