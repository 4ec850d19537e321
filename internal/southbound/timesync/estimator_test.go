package timesync

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
)

// simulation models a switch's clock, a host's clock, and the path between them.
type simulation struct {
	estimator
	random *rand.Rand
	jitter time.Duration
	ppm    float64
	// delay is nil, or adds to the forward and the return delay of each probe.
	delay func() (forward, reverse time.Duration)
	// now is the host's clock, and ticks the switch's in nanoseconds.
	now      model.NetworkTime
	ticks    int64
	fraction float64
}

func newSimulation(unit, jitter time.Duration, ppm float64, seed uint64) *simulation {
	b := &simulation{random: rand.New(rand.NewPCG(seed, 0)), jitter: jitter, ppm: ppm, now: 1.8e18, ticks: 12345}
	b.unit = unit
	return b
}

func (b *simulation) advance(d time.Duration) {
	whole, fraction := math.Modf(b.fraction + float64(d)*b.ppm/1e6)
	b.now, b.ticks, b.fraction = b.now+model.NetworkTime(d), b.ticks+int64(d)+int64(whole), fraction
}

func (b *simulation) simulateProbe() roundTrip {
	addJitter := func() { b.advance(time.Duration(float64(b.jitter) * (1 + b.random.ExpFloat64()))) }
	var forward, reverse time.Duration
	if b.delay != nil {
		forward, reverse = b.delay()
	}
	t := roundTrip{sent: b.now}
	addJitter()
	b.advance(forward)
	t.timestamp = uint64(b.ticks/int64(b.unit)) & (1<<timestampBits - 1)
	addJitter()
	b.advance(reverse)
	t.received = b.now
	return t
}

// runRounds runs n rounds, and returns the steps that they detected.
func (b *simulation) runRounds(n int) (steps []time.Duration) {
	for range n {
		b.advance(Period)
		var trips []roundTrip
		for range burstLength {
			trips = append(trips, b.simulateProbe())
		}
		if step := b.addBurst(trips); step != 0 {
			steps = append(steps, step)
		}
	}
	return steps
}

// absError returns the distance of the line from the true time, including the switch's wraps.
func (b *simulation) absError() time.Duration {
	at, remainder := pipeline.SwitchTime(b.ticks/int64(b.unit)), b.ticks%int64(b.unit)
	return time.Duration(b.network(at) + model.NetworkTime(remainder) - b.now).Abs()
}

func TestEstimatorFindsOffsetAndDrift(t *testing.T) {
	for _, c := range []struct {
		name                   string
		unit, jitter, maxError time.Duration
		ppm, maxPPMError       float64
	}{
		{"exact", 1, 0, 0, 0, 0},
		{"exact with drift", 1, 0, 2, 137.3, 0.001},
		{"far off", 1, 0, 2, -9000, 0.001},
		{"jitter", 1, 20 * time.Microsecond, 500, 100, 0.2},
		{"microseconds", time.Microsecond, 100 * time.Microsecond, 3 * time.Microsecond, -40, 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			for seed := range uint64(20) {
				b := newSimulation(c.unit, c.jitter, c.ppm, seed)
				steps := b.runRounds(2 * historyLength)
				if len(steps) > 0 || b.absError() > c.maxError || math.Abs(b.drift()*1e6-c.ppm) > c.maxPPMError {
					t.Errorf("seed %d: off by %v, drift %.4f ppm, steps %v", seed, b.absError(), b.drift()*1e6, steps)
				}
				if b.absError() > b.uncertainty+roundingError || b.uncertainty > 2*c.jitter+roundingError {
					t.Errorf("seed %d: off by %v with an uncertainty of %v", seed, b.absError(), b.uncertainty)
				}
			}
		})
	}
}

func TestEstimatorTracksStepInOneRound(t *testing.T) {
	const year = 365 * 24 * time.Hour
	for _, step := range []time.Duration{time.Millisecond, -time.Millisecond, 37 * time.Second, -50 * year, 50 * year, 40 * time.Hour} {
		b := newSimulation(1, 5*time.Microsecond, 100, 1)
		b.runRounds(historyLength)
		b.now += model.NetworkTime(step)
		steps := b.runRounds(1)
		if len(steps) != 1 || (steps[0]-step).Abs() > 20*time.Microsecond {
			t.Errorf("step of %v: found %v", step, steps)
		}
		if b.absError() > 5*time.Microsecond || math.Abs(b.drift()*1e6-100) > 0.1 {
			t.Errorf("step of %v: off by %v, drift %.3f ppm", step, b.absError(), b.drift()*1e6)
		}
	}
}

func TestEstimatorTracksSmallStep(t *testing.T) {
	for _, jitter := range []time.Duration{time.Microsecond, 20 * time.Microsecond} {
		for _, step := range []time.Duration{3 * time.Microsecond, -15 * time.Microsecond, 45 * time.Microsecond, -80 * time.Microsecond} {
			b := newSimulation(1, jitter, 100, 1)
			b.runRounds(historyLength)
			b.now += model.NetworkTime(step)
			var worst time.Duration
			for range historyLength {
				b.runRounds(1)
				// Δ is written from the line until the next round.
				future := *b
				future.advance(Period)
				worst = max(worst, future.absError())
			}
			// Meanwhile the step distorts the slope, which must not increase the error much.
			if worst > step.Abs()*5/4 || b.absError() > time.Microsecond {
				t.Errorf("step of %v with jitter of %v: off by up to %v, and by %v in the end", step, jitter, worst, b.absError())
			}
		}
	}
}

func TestEstimatorDetectsStepWithinBurst(t *testing.T) {
	for _, step := range []model.NetworkTime{1e9, -1e9} {
		b := newSimulation(1, 0, 0, 1)
		b.runRounds(20)
		b.advance(Period)
		before, across := b.simulateProbe(), b.simulateProbe()
		b.now += step
		across.received = b.now
		if found := b.addBurst([]roundTrip{before, across, b.simulateProbe()}); found != time.Duration(step) || b.absError() != 0 {
			t.Errorf("step of %d: found %v, off by %v", step, found, b.absError())
		}
	}
}

func TestEstimatorTracksRateChange(t *testing.T) {
	b := newSimulation(1, 2*time.Microsecond, 20, 1)
	b.runRounds(historyLength)
	b.ppm = -80
	if steps := b.runRounds(20); len(steps) > 0 || b.absError() > time.Microsecond || math.Abs(b.drift()*1e6+80) > 1 {
		t.Errorf("off by %v, drift %.3f ppm, steps %v", b.absError(), b.drift()*1e6, steps)
	}
}

// Such a change looks like a step in every round, until the old rate is discarded.
func TestEstimatorTracksLargeRateChange(t *testing.T) {
	for _, ppm := range []float64{700, -2000, 15000} {
		b := newSimulation(1, 2*time.Microsecond, 20, 1)
		b.runRounds(historyLength)
		b.ppm = ppm
		if steps := b.runRounds(20); len(steps) != 2 || b.absError() > time.Microsecond || math.Abs(b.drift()*1e6-ppm) > 1 {
			t.Errorf("to %v ppm: off by %v, drift %.3f ppm, steps %v", ppm, b.absError(), b.drift()*1e6, steps)
		}
	}
}

func TestEstimatorCountsWraparounds(t *testing.T) {
	b := newSimulation(1, 0, 50, 1)
	b.ticks = 1<<timestampBits - int64(time.Second)
	steps := b.runRounds(30)
	b.advance(200 * time.Hour)
	if steps = append(steps, b.runRounds(2)...); len(steps) > 0 || b.absError() > 2 {
		t.Errorf("off by %v, steps %v", b.absError(), steps)
	}
}

func TestEstimatorIgnoresSlowProbes(t *testing.T) {
	b := newSimulation(1, 5*time.Microsecond, 100, 1)
	b.runRounds(historyLength)
	b.jitter = 5 * time.Millisecond
	if steps := b.runRounds(10); len(steps) > 0 || b.absError() > time.Microsecond {
		t.Errorf("off by %v, steps %v", b.absError(), steps)
	}
}
