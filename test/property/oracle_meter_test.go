package property

import "github.com/psfpd/psfpd/internal/model"

// bucket counts the tokens that it lacks in billionths of an octet, so a new one is full.
type bucket struct {
	rate, burst, deficit uint64
	last                 model.NetworkTime
}

func (b *bucket) consumeTokens(octets uint64, at model.NetworkTime) bool {
	if elapsed := uint64(at - b.last); b.rate > 0 && elapsed > b.deficit/b.rate {
		b.deficit = 0
	} else {
		b.deficit -= elapsed * b.rate
	}
	if b.last = at; b.deficit+octets*1e9 > b.burst*1e9 {
		return false
	}
	b.deficit += octets * 1e9
	return true
}

// meter is a flow meter of the oracle. Coupled, its buckets are P and C, and else C and E.
type meter struct {
	*model.Meter
	buckets [2]bucket
}

func (m *meter) applyConfig(c *model.Meter) *meter {
	octets := func(bits uint64) uint64 { return (bits + 7) / 8 }
	committed := bucket{rate: octets(c.CIR), burst: uint64(c.CBS)}
	n := &meter{c, [2]bucket{committed, {rate: octets(c.EIR), burst: uint64(c.EBS)}}}
	if c.Coupled {
		n.buckets = [2]bucket{{rate: octets(c.CIR + c.EIR), burst: uint64(c.CBS) + uint64(c.EBS)}, committed}
	}
	for i, b := range n.buckets {
		if m != nil && m.buckets[i].rate == b.rate && m.buckets[i].burst == b.burst {
			n.buckets[i] = m.buckets[i]
		}
	}
	return n
}

func (m *meter) markColor(octets uint64, dei bool, at model.NetworkTime) string {
	mayBeGreen := !m.ColorAware || !dei
	if m.Coupled {
		peak, committed := &m.buckets[0], &m.buckets[1]
		if !peak.consumeTokens(octets, at) {
			return "red"
		}
		if mayBeGreen && committed.consumeTokens(octets, at) {
			return "green"
		}
		return "yellow"
	}
	committed, excess := &m.buckets[0], &m.buckets[1]
	if mayBeGreen && committed.consumeTokens(octets, at) {
		return "green"
	}
	if excess.consumeTokens(octets, at) {
		return "yellow"
	}
	return "red"
}
