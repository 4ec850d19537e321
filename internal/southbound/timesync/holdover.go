package timesync

import (
	"math"
	"slices"
	"time"

	"github.com/psfpd/psfpd/internal/pipeline"
)

const (
	// A round is slow if its round-trip time exceeds the median times slowFactor, plus
	// slowMargin. Accepting a round just below that moves the line by at most a quarter of the
	// median.
	slowFactor = 1.5
	slowMargin = float64(time.Microsecond)
	// outdatedFactor is how much slower than a new round an old one may have been.
	outdatedFactor = 3
	// rateWander is the assumed change of a crystal's rate during holdover.
	rateWander = 0.5e-6
	// maxRateCorrection is the multiple of its error bound by which slow rounds may correct
	// the rate in holdover. A changing delay also looks like a rate, but mostly like a much
	// larger one.
	maxRateCorrection = 3
)

// roundTripTime returns the distance between the two bounds of r.
func (l line) roundTripTime(r round) float64 { return l.residual(r.latest) - l.residual(r.earliest) }

// medianRoundTripTime returns the median round-trip time of rounds.
func (l line) medianRoundTripTime(rounds []round) float64 {
	times := make([]float64, len(rounds))
	for i, r := range rounds {
		times[i] = l.roundTripTime(r)
	}
	slices.Sort(times)
	return times[len(times)/2]
}

// holdover extrapolates a line while probes are slow. The delay may be in either direction, so
// the middle of their bounds is meaningless, and the offset is held. But a direction with
// constant delay shows the rate, however long that delay is.
type holdover struct {
	// anchor is the last line from normal rounds, with its two error bounds.
	anchor      line
	uncertainty time.Duration
	rateError   float64
	// usesBaseline is true if anchor's slope is a baseline's. That is far more accurate than
	// rateError, unless the rate has just changed, so it is kept until slow rounds refute it.
	usesBaseline bool

	// recent has the latest rounds. all has the whole holdover, with the tightest bounds of
	// every stride rounds merged, and mergedCount is the number of rounds in its last element.
	recent, all         []round
	stride, mergedCount int
}

func (h *holdover) add(r round) {
	if len(h.recent) == historyLength {
		h.recent = slices.Delete(h.recent, 0, 1)
	}
	h.recent = append(h.recent, r)

	if len(h.all) > 0 && h.mergedCount < h.stride {
		h.all[len(h.all)-1] = h.anchor.mergeRounds(h.all[len(h.all)-1], r)
		h.mergedCount++
		return
	}
	if len(h.all) == 2*historyLength {
		for i := range historyLength {
			h.all[i] = h.anchor.mergeRounds(h.all[2*i], h.all[2*i+1])
		}
		h.all, h.stride = h.all[:historyLength], 2*h.stride
	}
	h.all, h.mergedCount = append(h.all, r), 1
}

// estimateRate returns the best available slope, and its error bound.
func (h *holdover) estimateRate() (slope, rateError float64) {
	slope, rateError = h.anchor.slope, h.rateError
	span := time.Duration(h.all[len(h.all)-1].latest.at-h.all[0].latest.at) * h.anchor.unit
	if span < minRateSpan {
		return slope, rateError
	}
	for _, d := range listDirections() {
		fitted := h.anchor
		fitted.slope = h.anchor.hullSlope(h.all, d)
		fitError := fitted.jitterQuartile(h.all, d) / float64(span)
		switch deviation := math.Abs(fitted.slope - h.anchor.slope); {
		case deviation > maxRateCorrection*(h.rateError+rateWander):
		case h.usesBaseline && deviation <= fitError:
			if deviation+fitError < rateError {
				slope, rateError = h.anchor.slope, deviation+fitError
			}
		case fitError < rateError:
			slope, rateError = fitted.slope, fitError
		}
	}
	return slope, rateError
}

// jitterQuartile returns the third quartile of the distances of direction d's bounds from the tightest
// of them.
func (l line) jitterQuartile(rounds []round, d direction) float64 {
	distances := make([]float64, len(rounds))
	for i, r := range rounds {
		distances[i] = -d.sign * l.residual(d.bound(r))
	}
	slices.Sort(distances)
	return distances[3*len(distances)/4] - distances[0]
}

// extrapolate returns the held line with its origin at now, and its uncertainty. It reports
// false once the slow rounds refute that line, or are as accurate.
func (h *holdover) extrapolate(now pipeline.SwitchTime) (held line, uncertainty time.Duration, ok bool) {
	held = h.anchor
	var rateError float64
	held.slope, rateError = h.estimateRate()
	held.origin = bound{now, held.network(now)}
	elapsed := time.Duration(now-h.anchor.origin.at) * held.unit
	errorBound := float64(h.uncertainty) + (rateError+rateWander)*float64(elapsed.Abs())

	low, high := held.feasibleShift(h.recent)
	shift := min(max(0, low), high)
	refuted := low > high+roundingError || math.Abs(shift) > errorBound
	surpassed := len(h.recent) == historyLength && held.medianRoundTripTime(h.recent)/2 <= errorBound
	held.shift(shift)
	return held, time.Duration(math.Ceil(errorBound + math.Abs(shift))), !refuted && !surpassed
}

// isSlow reports whether r took much longer than the rounds that the line is fitted to.
func (e *estimator) isSlow(r round) bool {
	return e.isReady() && e.roundTripTime(r) > slowFactor*e.medianRoundTripTime(e.rounds)+slowMargin+float64(e.unit)
}

func (e *estimator) newHoldover() *holdover {
	h := &holdover{anchor: e.line, uncertainty: e.uncertainty, rateError: knownRateError, stride: 1}
	if !e.rateKnown {
		return h
	}
	h.rateError = e.rateError
	if slope, ok := e.baseline.estimateSlope(e.line); ok && math.Abs(slope-e.slope) <= e.rateError {
		h.anchor.slope, h.usesBaseline = slope, true
		h.rateError += math.Abs(slope - e.slope)
	}
	return h
}

// addSlowRound adds a slow round. If holdover ends, the slow rounds become the normal ones.
func (e *estimator) addSlowRound(r round) {
	if e.holdover == nil {
		e.holdover = e.newHoldover()
	}
	e.holdover.add(r)
	held, uncertainty, ok := e.holdover.extrapolate(r.latest.at)
	e.line, e.uncertainty = held, uncertainty
	if !ok {
		e.rounds, e.holdover, e.baseline = e.holdover.recent, nil, baseline{}
		e.refit()
	}
}

// dropOutdated discards the rounds from a time when the path was much slower than it is for r.
// Next to fast rounds they would look like drift.
func (e *estimator) dropOutdated(r round) {
	limit := outdatedFactor*e.roundTripTime(r) + slowMargin + float64(e.unit)
	outdated := func(old round) bool { return e.roundTripTime(old) > limit }
	e.rounds, e.baseline.rounds = slices.DeleteFunc(e.rounds, outdated), slices.DeleteFunc(e.baseline.rounds, outdated)
}
