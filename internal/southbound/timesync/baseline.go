package timesync

import "slices"

// baselineStride is the number of rounds that are merged into one round of a baseline.
const baselineStride = 10

// A baseline has the tightest bounds of each second of the last minute. The line is fitted to
// a few seconds only, so that it tracks a clock that is being steered. But their jitter leaves
// an error of some ppm in its slope, which accumulates during holdover.
type baseline struct {
	rounds []round
	// merged is the number of rounds in the last one.
	merged int
}

func (b *baseline) add(l line, r round) {
	if last := len(b.rounds) - 1; last >= 0 && b.merged < baselineStride {
		b.rounds[last] = l.mergeRounds(b.rounds[last], r)
		b.merged++
		return
	}
	if len(b.rounds) == historyLength {
		b.rounds = slices.Delete(b.rounds, 0, 1)
	}
	b.rounds, b.merged = append(b.rounds, r), 1
}

// estimateSlope reports false unless the baseline is much longer than the line's rounds, and
// one line passes between all its bounds.
func (b *baseline) estimateSlope(l line) (float64, bool) {
	if len(b.rounds)*baselineStride < 2*historyLength {
		return 0, false
	}
	l.slope = l.meanSlope(b.rounds)
	low, high := l.feasibleShift(b.rounds)
	return l.slope, low <= high+roundingError
}
