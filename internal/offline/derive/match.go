package derive

import (
	"cmp"
	"fmt"
	"math/bits"
	"slices"
	"strings"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/offline/streamlist"
)

// match holds the fields that a stream identity matches on.
type match struct {
	port string
	streamlist.Header
}

// getMatch omits the destination if h has a source: no method of 802.1CB matches both.
func getMatch(h *hop) match {
	m := match{h.in.Name, h.Header}
	if m.Source.Set {
		m.Destination = model.Optional[model.MAC]{}
	}
	return m
}

func (m match) isIP() bool { return m.Flow != streamlist.Flow{} }

// fieldMask has a bit for each field that a match specifies.
type fieldMask uint16

// Between matches with equally many fields, the highest bit in which they differ decides.
const (
	fieldDestinationPort fieldMask = 1 << iota
	fieldSourcePort
	fieldProtocol
	fieldDSCP
	fieldIPDestination
	fieldIPSource
	fieldVLAN
	fieldSource
	fieldDestination
	fieldPort

	ipFields  = fieldVLAN - 1
	allFields = fieldPort<<1 - 1
)

// encode returns the fields that m specifies, and their values as the key of its ids.
func (m match) encode() (mask fieldMask, key string) {
	var text strings.Builder
	add := func(field fieldMask, name streamlist.Column, specified bool, value any) {
		if specified {
			mask |= field
			fmt.Fprintf(&text, "%s=%v ", name, value)
		}
	}
	add(fieldPort, streamlist.In, m.port != "", m.port)
	add(fieldDestination, streamlist.Destination, m.Destination.Set, m.Destination.Value)
	add(fieldSource, streamlist.Source, m.Source.Set, m.Source.Value)
	add(fieldVLAN, streamlist.VLAN, m.VLAN.Set, m.VLAN.Value)
	add(fieldIPSource, streamlist.IPSource, m.IPSource.IsValid(), m.IPSource)
	add(fieldIPDestination, streamlist.IPDestination, m.IPDestination.IsValid(), m.IPDestination)
	add(fieldDSCP, streamlist.DSCP, m.DSCP.Set, m.DSCP.Value)
	add(fieldProtocol, streamlist.NextProtocol, m.Protocol != 0, uint8(m.Protocol))
	add(fieldSourcePort, streamlist.SourcePort, m.SourcePort != 0, m.SourcePort)
	add(fieldDestinationPort, streamlist.DestinationPort, m.DestinationPort != 0, m.DestinationPort)
	return mask, text.String()
}

// getMethodRank orders the methods: IP, destination, source, and no address.
func (f fieldMask) getMethodRank() int {
	return slices.IndexFunc([]bool{f&ipFields != 0, f&fieldDestination != 0, f&fieldSource != 0, true},
		func(applies bool) bool { return applies })
}

// getIndexCount returns the size of the range of indices for identities with the fields f.
// Those that take exact table entries can be many more than those with wildcards.
func (f fieldMask) getIndexCount() uint32 {
	switch {
	case f == fieldPort|fieldDestination|fieldVLAN:
		return 1 << 21
	case f == fieldDestination|fieldVLAN:
		return 1 << 20
	case f|fieldPort == allFields&^fieldSource:
		return 1 << 19
	case f&ipFields != 0:
		return 1 << 12
	}
	return 1 << 17
}

// indexLayout holds the ranges of the identities' indices. The lowest index wins, so the
// ranges are ordered from the narrowest match to the broadest. Those for wildcards end
// below 2^23, up to which an index gives the priority of a ternary table entry directly.
type indexLayout struct {
	byFields map[fieldMask]idRange
	// Wrong-port identities come last, so they shadow no row.
	wrongPortWildcard, wrongPortExact idRange
}

func newIndexLayout() indexLayout {
	var masks []fieldMask
	for f := range allFields + 1 {
		if f&fieldSource == 0 || f&(fieldDestination|ipFields) == 0 {
			masks = append(masks, f)
		}
	}
	slices.SortFunc(masks, func(a, b fieldMask) int {
		return cmp.Or(cmp.Compare(a.getMethodRank(), b.getMethodRank()),
			cmp.Compare(bits.OnesCount16(uint16(b)), bits.OnesCount16(uint16(a))), cmp.Compare(b, a))
	})
	layout := indexLayout{byFields: map[fieldMask]idRange{}, wrongPortExact: getHashedIDRange()}
	// The indices below are left to identities that are written by hand.
	next := uint32(100_000)
	for _, f := range masks {
		layout.byFields[f] = idRange{next, f.getIndexCount()}
		next += f.getIndexCount()
	}
	layout.wrongPortWildcard = idRange{next, fieldDestination.getIndexCount()}
	return layout
}
