package timesync

import (
	"math"
	"slices"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
)

const (
	timestampBits = 48
	// historyLength is the number of rounds of probes that are kept.
	historyLength = 64
	// recentRoundCount is the number of latest rounds from which the uncertainty is computed.
	recentRoundCount = 8
	// minRateSpan is the time after which a measured rate is trusted.
	minRateSpan = time.Second
	// A round whose distance from the prediction exceeds these rate errors indicates a step.
	// The first applies once the rate is known, and is the maximum rate at which adjtime slews
	// a clock.
	knownRateError, unknownRateError = 500e-6, 0.02
	// maxDriftTime limits the time over which those rate errors accumulate. A step of years is
	// indistinguishable from years of drift, which would explain any timestamp.
	maxDriftTime = time.Hour
	// roundingError is the distance between a line and its bounds that rounding to whole
	// nanoseconds can cause.
	roundingError = 2
)

// roundTrip is one probe: the switch's clock read timestamp at some network time between sent
// and received.
type roundTrip struct {
	timestamp      uint64
	sent, received model.NetworkTime
}

// bound limits the network time at which the switch's clock reached at.
type bound struct {
	at      pipeline.SwitchTime
	network model.NetworkTime
}

// round has the tightest lower and upper bounds of a burst of probes: those of the fastest
// request and of the fastest reply.
type round struct {
	earliest, latest bound
}

// direction is the forward or the return path of probes.
type direction struct {
	// sign is 1 if its bounds are below the true time, and -1 if they are above.
	sign  float64
	bound func(round) bound
}

func listDirections() [2]direction {
	return [2]direction{{1, func(r round) bound { return r.earliest }}, {-1, func(r round) bound { return r.latest }}}
}

// line maps switch time to network time.
type line struct {
	unit   time.Duration
	origin bound
	// slope is the network time gained in a nanosecond of switch time.
	slope float64
}

func (l line) network(at pipeline.SwitchTime) model.NetworkTime {
	elapsed := int64(at-l.origin.at) * int64(l.unit)
	return l.origin.network + model.NetworkTime(elapsed+int64(math.Round(l.slope*float64(elapsed))))
}

func (l line) switchTime(t model.NetworkTime) pipeline.SwitchTime {
	elapsed := int64(t - l.origin.network)
	elapsed -= int64(math.Round(float64(elapsed) * l.slope / (1 + l.slope)))
	return l.origin.at + pipeline.SwitchTime(elapsed/int64(l.unit))
}

// residual returns by how many nanoseconds b lies above the line.
func (l line) residual(b bound) float64 {
	elapsed := int64(b.at-l.origin.at) * int64(l.unit)
	return float64(int64(b.network-l.origin.network)-elapsed) - l.slope*float64(elapsed)
}

func (l *line) shift(nanoseconds float64) {
	l.origin.network += model.NetworkTime(math.Round(nanoseconds))
}

// mergeRounds returns the tighter bound of a and b in each direction.
func (l line) mergeRounds(a, b round) round {
	if l.residual(b.earliest) > l.residual(a.earliest) {
		a.earliest = b.earliest
	}
	if l.residual(b.latest) < l.residual(a.latest) {
		a.latest = b.latest
	}
	return a
}

// feasibleShift returns the minimum and the maximum shift with which the line passes between
// the bounds of all rounds.
func (l line) feasibleShift(rounds []round) (low, high float64) {
	low, high = math.Inf(-1), math.Inf(1)
	for _, r := range rounds {
		low, high = max(low, l.residual(r.earliest)), min(high, l.residual(r.latest))
	}
	return low, high
}

// estimator fits a line through the middle of the probes' bounds. A slow probe only gives a
// loose bound, and while whole rounds are slow the line is in holdover.
type estimator struct {
	line
	// rounds has the latest that were not slow.
	rounds    []round
	baseline  baseline
	rateKnown bool
	// rateError is the error bound of the slope, once the rate is known.
	rateError   float64
	uncertainty time.Duration
	// holdover is nil unless the last round was slow.
	holdover *holdover
	// steps counts the consecutive latest rounds that each detected a step.
	steps int
}

func (e *estimator) isReady() bool { return len(e.rounds) > 0 }

// resetOffset discards the offset, and keeps the rate.
func (e *estimator) resetOffset() { e.rounds, e.holdover, e.baseline = nil, nil, baseline{} }

// unwrapTime returns the switch time nearest to near that has these low bits.
func unwrapTime(low uint64, bits uint, near pipeline.SwitchTime) pipeline.SwitchTime {
	return near + pipeline.SwitchTime(int64(low-uint64(near))<<(64-bits)>>(64-bits))
}

// addBurst adds a burst of probes, and returns by how much one of the clocks has stepped since
// the previous burst, or 0.
func (e *estimator) addBurst(trips []roundTrip) (step time.Duration) {
	trips = slices.DeleteFunc(trips, func(t roundTrip) bool { return t.received < t.sent })
	if len(trips) == 0 {
		return 0
	}
	last := trips[len(trips)-1]
	near := pipeline.SwitchTime(last.timestamp)
	if e.isReady() {
		near = e.switchTime(last.received)
	}
	r := e.reduceBurst(trips, near)
	if e.isReady() {
		if step = e.detectStep(r); step != 0 {
			// After a step, network time does not determine how often the switch's clock has
			// wrapped, and the timers' phases depend on that count.
			r = e.reduceBurst(trips, e.origin.at)
			step = time.Duration(e.residual(r.latest))
			e.resetOffset()
		}
	}
	if e.steps++; step == 0 {
		e.steps = 0
	} else if e.steps > 1 {
		// A large change of rate looks like a step in every round.
		e.rateKnown = false
	}
	if e.isSlow(r) {
		e.addSlowRound(r)
		return 0
	}
	e.holdover = nil
	e.dropOutdated(r)
	if len(e.rounds) == historyLength {
		e.rounds = slices.Delete(e.rounds, 0, 1)
	}
	e.rounds = append(e.rounds, r)
	e.refit()
	e.baseline.add(e.line, r)
	return step
}

func (e *estimator) refit() {
	// If no line fits, the rate has changed, and the old rounds are obsolete.
	for !e.fitLine() && len(e.rounds) > 1 {
		e.rounds = slices.Delete(e.rounds, 0, (len(e.rounds)+3)/4)
		e.baseline = baseline{}
	}
}

// reduceBurst returns the tightest bounds of trips. It iterates backwards, and stops at a
// probe that contradicts the later ones, since a clock stepped after it.
func (e *estimator) reduceBurst(trips []roundTrip, near pipeline.SwitchTime) (best round) {
	l := e.line
	for i, t := range slices.Backward(trips) {
		at := unwrapTime(t.timestamp, timestampBits, near)
		// The clock had reached at up to one unit before it was read.
		r := round{bound{at, t.sent - model.NetworkTime(e.unit-1)}, bound{at, t.received}}
		if i == len(trips)-1 {
			best, l.origin = r, r.latest
			continue
		}
		if low, high := l.feasibleShift([]round{best, r}); low > high+roundingError {
			break
		}
		best = l.mergeRounds(best, r)
	}
	return best
}

// detectStep returns the distance of r from the line if drift can't explain it, and otherwise
// 0.
func (e *estimator) detectStep(r round) time.Duration {
	rateError := unknownRateError
	if e.rateKnown {
		rateError = knownRateError
	}
	elapsed := min(max(time.Duration(r.latest.at-e.origin.at)*e.unit, 0), maxDriftTime)
	distance := max(e.residual(r.earliest), -e.residual(r.latest))
	if distance <= float64(e.uncertainty)+roundingError+rateError*float64(elapsed) {
		return 0
	}
	return time.Duration(distance)
}

// fitLine fits the line to the rounds, and reports whether it passes between all bounds.
func (e *estimator) fitLine() bool {
	first, last := e.rounds[0].latest, e.rounds[len(e.rounds)-1].latest
	e.origin = last
	span := time.Duration(last.at-first.at) * e.unit
	// Over a short span, jitter looks like drift. The old rate is then kept, unless the probes
	// contradict it.
	if low, high := e.feasibleShift(e.rounds); span >= minRateSpan || span > 0 && low > high+roundingError {
		e.slope = min(max(e.meanSlope(e.rounds), -unknownRateError), unknownRateError)
		e.rateKnown = span >= minRateSpan
	}
	low, high := e.feasibleShift(e.rounds)
	if span >= minRateSpan {
		// Across a gap in the rounds, the slope may depend on one side of the gap only.
		covered := min(span, time.Duration(len(e.rounds))*Period)
		e.rateError = (e.medianRoundTripTime(e.rounds) - (high - low)) / float64(covered)
	}
	e.shift((low + high) / 2)
	// If the slope is wrong, old rounds do not bound the current error.
	minShift, maxShift := e.feasibleShift(e.rounds[max(len(e.rounds)-recentRoundCount, 0):])
	e.uncertainty = time.Duration(math.Ceil(max(math.Abs(minShift), math.Abs(maxShift))))
	return low <= high+roundingError
}

// meanSlope returns the mean of the two directions' slopes.
func (l line) meanSlope(rounds []round) float64 {
	both := listDirections()
	return (l.hullSlope(rounds, both[0]) + l.hullSlope(rounds, both[1])) / 2
}

// hullSlope returns the slope of the line that lies closest to one direction's
// bounds, with all of them on their side of it. That is the edge of their convex
// hull that spans their mean time. With no such edge it returns l's slope.
func (l line) hullSlope(rounds []round, d direction) float64 {
	type point struct{ x, y float64 }
	slope := func(a, b point) float64 { return (b.y - a.y) / (b.x - a.x) }
	flat := line{unit: l.unit, origin: l.origin}
	hull := make([]point, 0, historyLength)
	var mean float64
	for _, r := range rounds {
		b := d.bound(r)
		p := point{float64(b.at-l.origin.at) * float64(l.unit), d.sign * flat.residual(b)}
		mean += p.x / float64(len(rounds))
		if len(hull) > 0 && p.x <= hull[len(hull)-1].x {
			continue
		}
		for n := len(hull); n >= 2 && slope(hull[n-2], hull[n-1]) <= slope(hull[n-1], p); n-- {
			hull = hull[:n-1]
		}
		hull = append(hull, p)
	}
	for i := 1; i < len(hull); i++ {
		if hull[i].x >= mean || i == len(hull)-1 {
			return d.sign * slope(hull[i-1], hull[i])
		}
	}
	return l.slope
}

// drift returns how much faster the switch's clock runs than network time.
func (e *estimator) drift() float64 { return -e.slope / (1 + e.slope) }
