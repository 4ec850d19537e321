package derive

import (
	"net/netip"
	"slices"

	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/offline/streamlist"
)

// identity is a stream identity whose index is not assigned yet.
type identity struct {
	match
	key         string
	indices     idRange
	handle      uint32
	description *string
	// first is the row at which an error is reported.
	first *hop
}

// addIdentities returns the handles by the matchKey of the hops. Rows that differ only
// in their priority have one identity.
func (b *builder) addIdentities(hops []*hop) map[string]uint32 {
	hopsByMatch := map[match][]*hop{}
	keys := make([]string, len(hops))
	for i, h := range hops {
		m := getMatch(h)
		if b.checkHeader(h) {
			b.checkDistinct(h, hopsByMatch[m])
		}
		hopsByMatch[m], keys[i] = append(hopsByMatch[m], h), h.matchKey
	}
	handles := getHashedIDRange().assignIDs(keys)
	var identities []identity
	for _, h := range hops {
		b.checkNotShadowed(h, hopsByMatch)
		b.warnOfOverlap(h, hopsByMatch)
		m := getMatch(h)
		if indices, valid := b.layout.byFields[h.fields]; valid && hopsByMatch[m][0] == h {
			identities = append(identities,
				identity{m, h.matchKey, indices, handles[h.matchKey], buildDescription(hopsByMatch[m]...), h})
		}
	}
	b.writeIdentities(identities)
	return handles
}

// writeIdentities assigns each identity an index from its range. It merges equal identities.
func (b *builder) writeIdentities(identities []identity) {
	keys := map[idRange][]string{}
	for _, i := range identities {
		keys[i.indices] = append(keys[i.indices], i.key)
		if len(keys[i.indices]) > int(i.indices.size) {
			b.list.AddCellError(i.first.Stream, streamlist.Destination,
				"more than %d rows match on the same columns as this one, which exceeds the capacity of every switch",
				i.indices.size)
			return
		}
	}
	indices := map[idRange]map[string]uint32{}
	for r := range keys {
		indices[r] = r.assignIDs(keys[r])
	}
	for _, i := range identities {
		entry := b.device.GetOrCreateStreamIdentity(indices[i.indices][i.key])
		entry.Handle, entry.Description = new(i.handle), i.description
		i.fillIdentity(entry)
	}
}

func (b *builder) checkHeader(h *hop) (ok bool) {
	switch m := getMatch(h); {
	case m.isIP() && m.Source.Set:
		b.list.AddCellError(h.Stream, streamlist.Source, "no method of 802.1CB matches both a source MAC address and IP")
	case m.IPSource.IsValid() && m.IPDestination.IsValid() && m.IPSource.Is4() != m.IPDestination.Is4():
		b.list.AddCellError(h.Stream, streamlist.IPDestination, "one address is IPv4, and the other IPv6")
	case !m.isIP() && !m.Source.Set && !m.Destination.Set && h.Frames > 0:
		b.list.AddCellError(h.Stream, streamlist.Destination,
			"nothing identifies the stream; give its destination, source or IP flow")
	default:
		return true
	}
	return false
}

// checkDistinct compares h with the earlier rows that have the same identity. Of their filters, the
// one with the lowest id takes precedence.
func (b *builder) checkDistinct(h *hop, earlier []*hop) {
	for _, other := range earlier {
		first, second := other, h
		if h.filterID < other.filterID {
			first, second = h, other
		}
		switch {
		case h.Priority == other.Priority && h.Source.Set && h.Destination != other.Destination:
			b.list.AddCellError(h.Stream, streamlist.Source, "a source is matched without the destination, "+
				"so these frames can't be distinguished from those of line %d; omit the source", other.Line)
		case h.Priority == other.Priority:
			b.list.AddCellError(h.Stream, streamlist.Destination,
				"these frames can't be distinguished from those of line %d; merge the two rows", other.Line)
		case !first.Priority.Set:
			b.list.AddCellError(second.Stream, streamlist.Priority,
				"line %d matches these frames first, as it has no priority; it must have the higher id, or no id",
				first.Line)
		default:
			continue
		}
		return
	}
}

// checkNotShadowed rejects a stream that is identified by its source if another row matches its
// destination.
func (b *builder) checkNotShadowed(h *hop, hopsByMatch map[match][]*hop) {
	if !h.Source.Set || !h.Destination.Set {
		return
	}
	for _, port := range []string{h.in.Name, ""} {
		for _, vlan := range []model.Optional[uint16]{h.VLAN, {}} {
			others := hopsByMatch[match{port, streamlist.Header{Destination: h.Destination, VLAN: vlan}}]
			if len(others) > 0 {
				b.list.AddCellError(h.Stream, streamlist.Source,
					"line %d matches all frames to this destination; give that row its source too", others[0].Line)
				return
			}
		}
	}
}

// warnOfOverlap warns if h matches the frames of a broader row with the same destination, although
// their priorities differ.
func (b *builder) warnOfOverlap(h *hop, hopsByMatch map[match][]*hop) {
	own := getMatch(h)
	if !own.Destination.Set || own.isIP() || !h.Priority.Set {
		return
	}
	for _, port := range []string{own.port, ""} {
		for _, vlan := range []model.Optional[uint16]{own.VLAN, {}} {
			for _, other := range hopsByMatch[match{port, streamlist.Header{Destination: own.Destination, VLAN: vlan}}] {
				covers := func(row *hop) bool { return !row.Priority.Set || row.Priority == other.Priority }
				if other.Priority.Value != 0 && !slices.ContainsFunc(hopsByMatch[own], covers) {
					b.list.AddCellWarning(h.Stream, streamlist.Priority,
						"on its port and VLAN this row also matches the frames of "+
							"line %d, whatever their priority; give both rows their port and VLAN", other.Line)
					return
				}
			}
		}
	}
}

func (m match) fillIdentity(identity *gen.StreamIdentity) {
	if m.port != "" {
		identity.GetOrCreateOutFacing().InputPort = []string{m.port}
	}
	// An untagged frame in its port's VLAN belongs to the stream too, and must be policed.
	tagging, vlan := gen.TaggingAll, toNumberLeaf(m.VLAN.Value)
	if m.VLAN.Set && m.VLAN.Value == 0 {
		tagging = gen.TaggingPriority
	}
	switch {
	case m.isIP():
		identity.IpStreamIdentification = &gen.IPIdentification{
			DestinationMac: toMACLeaf(m.Destination), Tagged: tagging, Vlan: vlan,
			IpSource: toIPLeaf(m.IPSource), IpDestination: toIPLeaf(m.IPDestination),
			NextProtocol: toProtocolLeaf(m.Protocol),
			SourcePort:   toNumberLeaf(m.SourcePort), DestinationPort: toNumberLeaf(m.DestinationPort),
		}
		if m.DSCP.Set {
			identity.IpStreamIdentification.Dscp = new(m.DSCP.Value)
		}
	case m.Source.Set:
		identity.SmacVlanStreamIdentification = &gen.SourceMACIdentification{
			SourceMac: toMACLeaf(m.Source), Tagged: tagging, Vlan: vlan,
		}
	default:
		identity.NullStreamIdentification = &gen.NullIdentification{
			DestinationMac: toMACLeaf(m.Destination), Tagged: tagging, Vlan: vlan,
		}
	}
}

// toNumberLeaf returns nil for 0, which omits the leaf.
func toNumberLeaf(n uint16) *uint16 {
	if n == 0 {
		return nil
	}
	return &n
}

func toMACLeaf(address model.Optional[model.MAC]) *string {
	if !address.Set {
		return nil
	}
	return new(address.Value.String())
}

func toIPLeaf(address netip.Addr) *string {
	if !address.IsValid() {
		return nil
	}
	return new(address.String())
}

func toProtocolLeaf(p streamlist.Protocol) (leaf gen.Protocol) {
	switch p {
	case streamlist.TCP:
		leaf = gen.ProtocolTCP
	case streamlist.UDP:
		leaf = gen.ProtocolUDP
	case streamlist.SCTP:
		leaf = gen.ProtocolSCTP
	}
	return leaf
}
