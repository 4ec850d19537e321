package interp

import (
	"math"
	"math/bits"
)

// Meter configures a two-rate three-colour marker (RFC 2698): rates in units per second, and
// bursts in units. A burst is below 2^32.
type Meter struct {
	CIR, CBurst, PIR, PBurst uint64
}

// The colours of v1model.
const (
	green = iota
	yellow
	red
)

// A meter occupies these words of its entry. Tokens count billionths of a unit, so a rate yields a
// whole number of them each nanosecond, and nothing is rounded.
const (
	committedRate = iota
	committedBurst
	committedTokens
	peakRate
	peakBurst
	peakTokens
	lastUse
	meterWords

	billion = 1_000_000_000
)

type meter [meterWords]uint64

// configure sets the meter, with its buckets full.
func (m *meter) configure(c Meter) {
	never := int64(math.MinInt64)
	*m = meter{c.CIR, c.CBurst, c.CBurst * billion, c.PIR, c.PBurst, c.PBurst * billion, uint64(never)}
}

func (m *meter) config() Meter {
	return Meter{m[committedRate], m[committedBurst], m[peakRate], m[peakBurst]}
}

// markPacket returns the colour of a packet of size units. A time now before the last packet's
// adds no tokens. An unconfigured meter returns green.
func (m *meter) markPacket(units uint64, now int64) uint64 {
	if m[peakBurst] == 0 {
		return green
	}
	if now > int64(m[lastUse]) {
		elapsed := uint64(now) - m[lastUse]
		m[committedTokens] = refillTokens(m[committedTokens], m[committedRate], m[committedBurst], elapsed)
		m[peakTokens] = refillTokens(m[peakTokens], m[peakRate], m[peakBurst], elapsed)
		m[lastUse] = uint64(now)
	}
	cost := units * billion
	if m[peakTokens] < cost {
		return red
	}
	m[peakTokens] -= cost
	if m[committedTokens] < cost {
		return yellow
	}
	m[committedTokens] -= cost
	return green
}

func refillTokens(tokens, rate, burst, elapsed uint64) uint64 {
	overflow, gained := bits.Mul64(rate, elapsed)
	if overflow != 0 || gained >= burst*billion-tokens {
		return burst * billion
	}
	return tokens + gained
}
