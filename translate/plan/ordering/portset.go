package ordering

import "math/bits"

// portSet has a bit for each of the 512 port numbers.
type portSet [8]uint64

func newPortSet(ports ...uint64) (s portSet) {
	for _, port := range ports {
		s[port/64%8] |= 1 << (port % 64)
	}
	return s
}

func (s portSet) combine(other portSet, operate func(a, b uint64) uint64) portSet {
	for i := range s {
		s[i] = operate(s[i], other[i])
	}
	return s
}

func (s portSet) and(other portSet) portSet {
	return s.combine(other, func(a, b uint64) uint64 { return a & b })
}

func (s portSet) or(other portSet) portSet {
	return s.combine(other, func(a, b uint64) uint64 { return a | b })
}

func (s portSet) without(other portSet) portSet {
	return s.combine(other, func(a, b uint64) uint64 { return a &^ b })
}

func (s portSet) isEmpty() bool { return s == portSet{} }

func (s portSet) contains(other portSet) bool { return other.without(s).isEmpty() }

func (s portSet) list() (ports []uint64) {
	for i, word := range s {
		for ; word != 0; word &= word - 1 {
			ports = append(ports, uint64(64*i+bits.TrailingZeros64(word)))
		}
	}
	return ports
}

// selectSenders returns those of the ingress ports whose frames leave on some port of s.
func (s portSet) selectSenders(ingress portSet) portSet {
	count := 0
	for _, word := range s {
		count += bits.OnesCount64(word)
	}
	switch count {
	case 0:
		return portSet{}
	case 1:
		return ingress.without(s)
	}
	return ingress
}
