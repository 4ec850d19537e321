package flow

import (
	"slices"

	"github.com/psfpd/psfpd/internal/softswitch/interp"
)

// findPayloadHeaders sets emittedCount. The deparser's last headers stay in the buffer
// as part of the payload if it would write them exactly where the parser read them.
func (b *builder) findPayloadHeaders() {
	parser := b.sortTopologically(b.Parser)
	removed := map[int]bool{}
	for _, address := range slices.Concat(b.sortTopologically(b.Ingress), b.sortTopologically(b.Egress)) {
		removed[b.findInvalidatedHeader(b.Code[address])] = true
	}
	for i, header := range b.Deparser {
		if b.chunks[header] == nil || removed[header] {
			b.emittedCount = i + 1
		}
	}
	for !b.isParsedLastInOrder(parser, b.Deparser[b.emittedCount:]) {
		b.emittedCount++
	}
}

// isParsedLastInOrder reports whether, on every path through the parser's addresses, a
// header of headers is followed only by later ones of them, and stays valid.
func (b *builder) isParsedLastInOrder(addresses, headers []int) bool {
	// reached has, for each address, one more than the highest index extracted before it.
	reached := map[int]int{}
	for _, address := range addresses {
		in, count := b.Code[address], reached[address]
		switch {
		case in.Op == interp.OpExtract:
			index := slices.Index(headers, in.N)
			if count > 0 && index < count {
				return false
			}
			count = index + 1
		case in.Op == interp.OpAdvance && count > 0, slices.Contains(headers[:count], b.findInvalidatedHeader(in)):
			return false
		}
		for _, next := range b.listSuccessors(address) {
			reached[next] = max(reached[next], count)
		}
	}
	return true
}

func (b *builder) isInPayload(header int) bool {
	return slices.Contains(b.Deparser[b.emittedCount:], header)
}
