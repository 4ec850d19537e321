package property

import (
	"maps"
	"slices"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
)

const (
	lldpType = 0x88CC
	// A BPDU has a length in place of its EtherType, and then these LLC addresses.
	maxLLCLength, spanningTreeSAPs = 1500, 0x4242
	bridgeGroup                    = 0x0180C2000000
)

// egressFrame is a frame as it leaves a port.
type egressFrame struct {
	frame string
	queue uint8
}

// packetIn is a packet-in as the oracle predicts it. LLDP and BPDUs have VID 0.
type packetIn struct {
	kind      pipeline.PacketInType
	port, vid uint16
	source    model.MAC
}

// discardCounter is a counter of a port, by its name in state.
type discardCounter struct {
	cause string
	port  uint16
}

func isReservedAddress(address model.MAC) bool {
	return address>>4 == 0x0180C200000 && address != bridgeGroup
}

func containsVID(ranges []model.VIDRange, vid uint16) bool {
	return slices.ContainsFunc(ranges, func(r model.VIDRange) bool { return r.First <= vid && vid <= r.Last })
}

// findStaticEntry returns the entry by which frames go to an address, or nil.
func (o *oracle) findStaticEntry(vid uint16, address model.MAC) *model.Destination {
	for _, d := range o.forwarding.Destinations {
		if d.Address == address && containsVID(d.VLANs, vid) && (len(d.Forward) > 0 || !isReservedAddress(address)) {
			return d
		}
	}
	return nil
}

// findRegistration returns that of a VLAN, or nil.
func (o *oracle) findRegistration(vid uint16) *model.Registration {
	for _, v := range o.forwarding.Registrations {
		if containsVID(v.VLANs, vid) {
			return v
		}
	}
	return nil
}

func (o *oracle) isMember(vid, port uint16) bool {
	v, ref := o.findRegistration(vid), uint32(port)+1
	return v == nil || slices.Contains(v.Tagged, ref) || slices.Contains(v.Untagged, ref)
}

// receiveFrame returns a frame as the relay gets it, unless its port keeps it from there.
func (o *oracle) receiveFrame(f frame) (r relayedFrame, ok bool) {
	in, hasVID := o.findInterface(f.port), f.tagged && f.vid != 0
	isLLDP := f.etherType == lldpType && len(f.innerTags) == 0 && !f.tagged && f.destination == 0x0180C200000E
	switch {
	case !in.Enabled:
		return r, false
	case isLLDP && o.findStaticEntry(uint16(in.PVID), f.destination) == nil:
		o.packetIns = append(o.packetIns, packetIn{pipeline.PacketInLLDP, f.port, 0, f.source})
		return r, false
	case in.Acceptable == model.AdmitTagged && !hasVID, in.Acceptable == model.AdmitUntagged && hasVID, hasVID && f.vid == 4095:
		o.discards[discardCounter{"unacceptable-frame", f.port}]++
		return r, false
	}
	r = relayedFrame{f, f.vid}
	if !f.tagged {
		r.pcp = in.Priority
	}
	if !hasVID {
		r.vlan = uint16(in.PVID)
	}
	r.pcp = in.Regeneration.Get(r.pcp)
	return r, true
}

// filtersIngress reports whether the ingress filter discards a frame.
func (o *oracle) filtersIngress(r relayedFrame) bool {
	in := o.findInterface(r.port)
	filtered := in.IngressFiltering && uint32(r.vlan) != in.PVID && (o.findRegistration(r.vlan) == nil || !o.isMember(r.vlan, r.port))
	if filtered {
		o.discards[discardCounter{"ingress-filtering", r.port}]++
	}
	return filtered
}

// learnSource is for a frame that has passed policing.
func (o *oracle) learnSource(r relayedFrame) {
	off := o.findInterface(r.port).NoLearning || o.forwarding.VLANs[r.vlan].NoLearning
	if individual := r.source>>40&1 == 0; individual && !off && o.isMember(r.vlan, r.port) {
		o.packetIns = append(o.packetIns, packetIn{pipeline.PacketInUnknownSource, r.port, r.vlan, r.source})
	}
}

// allowsPort reports whether the static entry d, which may be nil, lets frames go to the bridge port ref.
func allowsPort(d *model.Destination, ref uint32) bool {
	return d == nil || len(d.Forward) == 0 && !slices.Contains(d.Filter, ref) ||
		slices.Contains(d.Forward, ref) || slices.Contains(d.Flood, ref)
}

// bypassesRelay reports whether f is a BPDU to which no VLAN rule or stream filter applies.
func (o *oracle) bypassesRelay(f frame) bool {
	isBPDU := f.destination == bridgeGroup && len(f.innerTags) == 0 && !f.from.IsValid() &&
		0 < f.etherType && f.etherType <= maxLLCLength && f.fromPort == spanningTreeSAPs
	hasStatic := slices.ContainsFunc(o.forwarding.Destinations, func(d *model.Destination) bool { return d.Address == bridgeGroup })
	return isBPDU && o.findInterface(f.port).Enabled && (!f.tagged || f.vid == 0 || f.vid != 4095 && !hasStatic)
}

func (o *oracle) floodBPDU(f frame) (outcome, map[uint16]egressFrame) {
	const networkControl = 7
	o.packetIns = append(o.packetIns, packetIn{pipeline.PacketInBPDU, f.port, 0, f.source})
	d, sent := o.findStaticEntry(uint16(o.findInterface(f.port).PVID), bridgeGroup), map[uint16]egressFrame{}
	for _, port := range o.ports {
		if out := o.findInterface(port.Number); port.Number != f.port && out.Enabled && allowsPort(d, port.BridgePort()) {
			sent[port.Number] = egressFrame{string(f.encode()), out.TrafficClasses.Get(networkControl)}
		}
	}
	if len(sent) == 0 {
		return outcome{Verdict: "drop-forwarding"}, nil
	}
	return outcome{Verdict: "pass", Queue: networkControl}, sent
}

func (o *oracle) forwardFrame(r relayedFrame, handle model.Optional[uint32], queue uint8) map[uint16]egressFrame {
	d := o.findStaticEntry(r.vlan, r.destination)
	if d == nil && isReservedAddress(r.destination) {
		return nil
	}
	sent := map[uint16]egressFrame{}
	for _, port := range o.ports {
		out, ref := o.findInterface(port.Number), port.BridgePort()
		if (port.Number != r.port || o.reflects) && out.Enabled && o.isMember(r.vlan, port.Number) && allowsPort(d, ref) {
			sent[port.Number] = egressFrame{string(o.encodeEgressFrame(r, handle, port)), out.TrafficClasses.Get(queue)}
		}
	}
	if len(sent) == 0 {
		o.discards[discardCounter{"no-egress-port", r.port}]++
	}
	return sent
}

// encodeEgressFrame returns the octets that a port sends.
func (o *oracle) encodeEgressFrame(r relayedFrame, handle model.Optional[uint32], port model.Port) []byte {
	out, hasVID := r, r.vid != 0
	if v := o.findRegistration(r.vlan); v != nil {
		out.tagged, hasVID = slices.Contains(v.Tagged, port.BridgePort()), true
	}
	for _, index := range slices.Sorted(maps.Keys(o.identities)) {
		id := o.identities[index]
		if id.Method != model.Active || model.Some(id.Handle) != handle ||
			!slices.Contains(id.OutFacingOutput, port.Name) && !slices.Contains(id.InFacingInput, port.Name) {
			continue
		}
		down := id.Header
		out.rewrite(down)
		if down.Tagging == model.TaggingPriority {
			out.tagged, hasVID = true, false
		} else if down.Tagging == model.TaggingTagged || down.VLAN.Value != 0 || down.Priority.Set {
			out.tagged, hasVID = true, true
		}
		break
	}
	out.vid = 0
	if hasVID {
		out.vid = out.vlan
	}
	// The payload is that of the frame as it came.
	payload := r.encode()[r.length()-r.rest:]
	return append(out.encode()[:out.length()-r.rest], payload...)
}
