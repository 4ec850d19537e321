package psfp

import (
	"net/netip"
	"strings"

	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/translate/plan"
	"github.com/psfpd/psfpd/translate/plan/bind"
)

func decodeIdentities(d *plan.Decoder) {
	d.Change.RemovedIdentities = bind.ListRemovedKeys(d.Before.StreamIdentity, d.After.StreamIdentity)
	for _, identity := range bind.IterateSorted(d.After.StreamIdentity) {
		d.Change.Identities = append(d.Change.Identities, decodeIdentity(d, identity))
	}
}

func decodeIdentity(d *plan.Decoder, from *gen.StreamIdentity) *model.Identity {
	id := &model.Identity{
		Index:           from.GetIndex(),
		Handle:          from.GetHandle(),
		Description:     from.GetDescription(),
		OutFacingInput:  from.OutFacing.GetInputPort(),
		OutFacingOutput: from.OutFacing.GetOutputPort(),
		InFacingInput:   from.InFacing.GetInputPort(),
		InFacingOutput:  from.InFacing.GetOutputPort(),
	}
	if null := from.NullStreamIdentification; null != nil {
		id.Method = model.Null
		id.Header = decodeHeader(null.DestinationMac, null.Tagged, null.Vlan)
	}
	if source := from.SmacVlanStreamIdentification; source != nil {
		id.Method = model.SourceMAC
		id.Header = decodeHeader(source.SourceMac, source.Tagged, source.Vlan)
	}
	if active := from.DmacVlanStreamIdentification; active != nil {
		id.Method = model.Active
		id.Header, id.Up = decodeActiveHeaders(active)
	}
	if ip := from.IpStreamIdentification; ip != nil {
		id.Method = model.IP
		id.Header = decodeHeader(ip.DestinationMac, ip.Tagged, ip.Vlan)
		id.Flow = decodeFlow(d, id.Object(), ip)
	}
	return id
}

func decodeActiveHeaders(from *gen.ActiveIdentification) (down model.Header, up *model.Header) {
	if h := from.Down; h != nil {
		down = decodeHeader(h.DestinationMac, h.Tagged, h.Vlan)
		down.Priority = bind.ToOptional(h.Priority)
	}
	if h := from.Up; h != nil {
		return down, &model.Header{MAC: bind.ParseMAC(h.DestinationMac), VLAN: bind.ToOptional(h.Vlan), Priority: bind.ToOptional(h.Priority)}
	}
	return down, new(model.Header)
}

func decodeHeader(address *string, tagging gen.Tagging, vlan *uint16) model.Header {
	h := model.Header{MAC: bind.ParseMAC(address), VLAN: bind.ToOptional(vlan)}
	switch tagging {
	case gen.TaggingTagged:
		h.Tagging = model.TaggingTagged
	case gen.TaggingPriority:
		h.Tagging = model.TaggingPriority
	case gen.TaggingAll:
		h.Tagging = model.TaggingAll
	}
	return h
}

func decodeFlow(d *plan.Decoder, o model.Object, from *gen.IPIdentification) *model.Flow {
	f := &model.Flow{
		Source:          decodeIPAddress(d, o, "ip-source", from.IpSource),
		Destination:     decodeIPAddress(d, o, "ip-destination", from.IpDestination),
		SourcePort:      from.GetSourcePort(),
		DestinationPort: from.GetDestinationPort(),
	}
	// This value is the wildcard (802.1CB, 9.1.5.6).
	const anyDSCP = 64
	if from.GetDscp() != anyDSCP {
		f.DSCP = bind.ToOptional(from.Dscp)
	}
	switch from.NextProtocol {
	case gen.ProtocolTCP:
		f.Protocol = 6
	case gen.ProtocolUDP:
		f.Protocol = 17
	case gen.ProtocolSCTP:
		f.Protocol = 132
	case gen.ProtocolNone:
		// The ports are then not used (802.1CB, 9.1.5.7).
		f.PortsUnused = f.SourcePort != 0 || f.DestinationPort != 0
		f.SourcePort, f.DestinationPort = 0, 0
	}
	return f
}

func decodeIPAddress(d *plan.Decoder, o model.Object, name string, leaf *string) netip.Addr {
	if leaf == nil {
		return netip.Addr{}
	}
	const container = "ip-stream-identification/"
	address, err := netip.ParseAddr(*leaf)
	if strings.Contains(*leaf, "%") {
		d.Rejectf(o, container+name,
			"%s has a zone, which no frame carries; leave it out, and name the port in out-facing/input-port", *leaf)
	} else if err != nil {
		d.Rejectf(o, container+name, "%s is not an IPv4 or IPv6 address", *leaf)
	}
	return address
}
