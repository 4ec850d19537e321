package attach

import "math"

// A clockSample is the time of another clock at a switch time.
type clockSample struct{ clockTime, switchTime int64 }

func (r clockSample) offset() int64 { return r.switchTime - r.clockTime }

// sampleClock reads the clock other between two readings of the switch time, and returns the
// attempt with the lowest latency.
func (b *Bridge) sampleClock(other func() int64) (best clockSample) {
	const maxAttempts = 8
	minElapsed := int64(math.MaxInt64)
	for range maxAttempts {
		before, clockTime, after := b.sw.Now(), other(), b.sw.Now()
		if after-before < minElapsed {
			minElapsed, best = after-before, clockSample{clockTime, before + (after-before)/2}
		}
	}
	return best
}
