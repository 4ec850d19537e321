package psfp

import (
	"errors"
	"fmt"
	"math/bits"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline/table"
)

// Tofino's driver rounds a bucket down twice. Its server takes whole kilobits. The chip then
// holds a burst size as an 8-bit mantissa of octets, and a rate as a 9-bit credit of octets
// every 2^n clock cycles. So the agent writes more than the configured values.
const (
	octetsPerKilobit = 125

	burstMantissaBits = 8
	// The server counts a burst's bits in 32 bits, so it wraps at 512 MiB.
	tofinoMaxBurst = (1<<burstMantissaBits - 1) << (29 - burstMantissaBits)
	// This exceeds every chip's input rate, and does not wrap at any clock frequency.
	tofinoMaxRate = 511 << 22 * octetsPerKilobit

	// A credit is at most maxCredit octets, and at most the burst size.
	maxCredit = 511
	// n is at most maxCreditExponent, minus one for each bit that a burst size has above exactBurstBits.
	maxCreditExponent = 27
	exactBurstBits    = 22
	// The chips' clocks run at 1 to 1.3 GHz, and the agent can't query the frequency.
	minClockHz, maxClockHz = 900_000_000, 1_500_000_000
)

// roundTofinoBucket returns the values to write so that the chip has at least rate and burst
// at any clock frequency.
func roundTofinoBucket(rate, burst uint64) table.Meter {
	if rate == 0 {
		// On Tofino, a bucket with rate 0 starts empty.
		return table.Meter{}
	}
	rate = min(rate, tofinoMaxRate)
	if burst == 0 {
		return table.Meter{Rate: roundUp(rate, octetsPerKilobit)}
	}
	// The driver rejects a bucket that one clock cycle's credit would overfill.
	burst = min(max(burst, 2*rate/minClockHz), tofinoMaxBurst)
	burst = roundUp(roundUp(burst, getBurstGranularity(burst)), octetsPerKilobit)
	effectiveBurst := truncateBurst(burst)

	// The driver truncates the credit to an integer. It makes the credit more than half of
	// its maximum, unless that would need an exponent above maxExponent.
	credit := min(effectiveBurst, maxCredit)
	maxExponent := maxCreditExponent - max(bits.Len64(effectiveBurst)-exactBurstBits, 0)
	margin := max(2*rate/(credit-2), maxClockHz>>maxExponent) + 1
	return table.Meter{Rate: roundUp(rate+margin, octetsPerKilobit), Burst: burst}
}

func roundUp(n, granularity uint64) uint64 { return (n + granularity - 1) / granularity * granularity }

func getBurstGranularity(burst uint64) uint64 {
	return 1 << max(bits.Len64(burst)-burstMantissaBits, 0)
}

// truncateBurst returns the burst size that the chip holds after burst is written.
func truncateBurst(burst uint64) uint64 { return burst - burst%getBurstGranularity(burst) }

// ValidateEdit implements plan.EditValidator. It rejects the meters whose burst size exceeds
// tofinoMaxBurst. Those that an earlier release has stored are clamped instead.
func (s *State) ValidateEdit(c *model.Change) error {
	if !s.target.QuantizedMeters {
		return nil
	}
	var errs []error
	for _, m := range c.Meters {
		node, prefix, burst := "excess-burst-size", "the burst is", uint64(m.EBS)
		if m.CBS > m.EBS {
			node, burst = "committed-burst-size", uint64(m.CBS)
		}
		if m.Coupled {
			prefix, burst = "with coupling the bursts add up to", uint64(m.CBS)+uint64(m.EBS)
		}
		if burst > tofinoMaxBurst {
			errs = append(errs, &model.ValidationError{
				Object: model.Object{Kind: model.MeterObject, Ref: m.Ref}, Node: node,
				Reason: fmt.Sprintf("%s %d octets, and Tofino's driver takes at most %d", prefix, burst, tofinoMaxBurst),
			})
		}
	}
	return errors.Join(errs...)
}
