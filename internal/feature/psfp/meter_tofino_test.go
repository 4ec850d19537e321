package psfp

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/psfpd/psfpd/internal/testutil/tofinotest"
)

func TestTofinoBucketIsNeverBelowConfiguredValues(t *testing.T) {
	random := rand.New(rand.NewPCG(13, 6))
	drawLogUniform := func(limit float64) uint64 { return uint64(math.Pow(limit, random.Float64())) }
	clocks := []uint64{minClockHz, 1e9, 1.1e9, 1.22e9, 1.25e9, 1.271e9, maxClockHz}
	for i := range 300_000 {
		rate, burst := drawLogUniform(tofinoMaxRate), drawLogUniform(tofinoMaxBurst)
		if i%100 == 0 {
			rate, burst = tofinoMaxRate>>random.UintN(32), tofinoMaxBurst>>random.UintN(29)
		}
		written := roundTofinoBucket(rate, burst)
		for _, clock := range append(clocks, minClockHz+random.Uint64N(maxClockHz-minClockHz)) {
			gotRate, gotBurst, ok := tofinotest.QuantizeBucket(written.Rate, uint32(written.Burst), clock)
			if !ok || gotRate < float64(rate) || gotBurst < burst || gotBurst != truncateBurst(written.Burst) {
				t.Fatalf("%d and %d are written as %+v, and at %d Hz become %.1f and %d (accepted: %t)",
					rate, burst, written, clock, gotRate, gotBurst, ok)
			}
		}
		// These are the bounds that the manual gives.
		if burst >= 512 && burst < 4<<20 && written.Rate > rate+rate/254+140 || written.Rate > rate+rate/61+1560 {
			t.Fatalf("%d and %d are written as %+v", rate, burst, written)
		}
	}
}
