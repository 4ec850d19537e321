package tofinotest

import "math/bits"

// QuantizeBucket returns the rate, in octets per second, and the burst that a chip with the frequency
// clock implements for a bucket that is written through P4Runtime. ok is false if the driver rejects it.
func QuantizeBucket(rate uint64, burst uint32, clock uint64) (actualRate float64, actualBurst uint64, ok bool) {
	// The server truncates to kilobits, and computes the burst in 32 bits.
	kilobitsPerSecond, actualBurst := rate*8/1000, uint64(burst*8/1000)*125
	if kilobitsPerSecond == 0 {
		return 0, 0, true
	}
	shift := max(bits.Len64(actualBurst)-8, 0)
	actualBurst = actualBurst >> shift << shift

	// A bucket gets a whole credit every 2^n cycles. The driver works in single precision.
	credit, n := float32(kilobitsPerSecond*1000)/8/float32(clock), 0
	for ; 2*credit <= float32(min(511, actualBurst)) && n+max(shift-14, 0) < 27; n++ {
		credit *= 2
	}
	whole := uint64(credit) % 512
	return float64(whole) * float64(clock) / float64(uint64(1)<<n), actualBurst, whole <= actualBurst
}
