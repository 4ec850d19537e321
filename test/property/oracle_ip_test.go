package property

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/testutil/frametest"
)

// visibility is how much of a frame the switch can determine.
type visibility int

const (
	unknownNetwork visibility = iota
	unknownTransport
	fullyKnown
)

// transport is what a first fragment determines for the later ones.
type transport struct {
	visibility       visibility
	protocol         uint8
	fromPort, toPort uint16
}

func (f frame) exceedsExtensionLimits() bool {
	bodyOctets := 0
	for _, e := range f.extensions {
		bodyOctets += e.Size - 8
	}
	before := slices.IndexFunc(f.extensions, func(e frametest.Extension) bool { return e.Protocol == frametest.FragmentHeader })
	switch {
	case bodyOctets > 256:
		return true
	case f.from.Is4():
		return len(f.extensions) > 4
	case before < 0:
		return len(f.extensions) > 8
	}
	return before > 4 || len(f.extensions)-before-1 > 4
}

// parseFrame returns f with the IP fields that the switch determines. The others match no identity.
func (o *oracle) parseFrame(f frame) (frame, visibility) {
	if len(f.innerTags) > 8 {
		f.from, f.to = netip.Addr{}, netip.Addr{}
		return f, unknownNetwork
	}
	if !f.from.IsValid() {
		return f, fullyKnown
	}
	known := transport{fullyKnown, f.protocol, f.fromPort, f.toPort}
	if f.exceedsExtensionLimits() || f.fragment == frametest.ShortFirstFragment && f.hasPorts() {
		known = transport{visibility: unknownTransport}
	}
	switch f.fragment {
	case frametest.Unfragmented:
	case frametest.LaterFragment:
		if first, ok := o.datagrams[f.datagramID]; ok {
			known = first
		} else if f.from.Is6() || f.hasPorts() || len(f.extensions) > 0 {
			known = transport{visibility: unknownTransport}
		}
	default:
		o.datagrams[f.datagramID] = known
	}
	f.protocol, f.fromPort, f.toPort = known.protocol, known.fromPort, known.toPort
	return f, known.visibility
}

// isUnclassifiable reports whether it depends on f's unknown fields that an IP identity matches it.
func (o *oracle) isUnclassifiable(f frame, v visibility, vid uint16) bool {
	for _, id := range o.identities {
		if id.Method != model.IP || v == fullyKnown {
			continue
		}
		if w := id.Flow; v == unknownTransport && w.Protocol == 0 && w.SourcePort == 0 && w.DestinationPort == 0 {
			continue
		}
		// The unknown fields take the values that the identity requires.
		candidate, required := f, id.Flow
		candidate.protocol, candidate.fromPort, candidate.toPort = cmp.Or(required.Protocol, 17), required.SourcePort, required.DestinationPort
		if v == unknownNetwork {
			candidate.from, candidate.to, candidate.dscp = required.Source, required.Destination, required.DSCP.Value
			if !candidate.from.IsValid() {
				candidate.from = netip.IPv4Unspecified()
			}
		}
		if matchesIdentity(id, candidate, o.findInterface(f.port).Name, vid) {
			return true
		}
	}
	return false
}
