package property

import (
	"maps"
	"slices"

	"github.com/psfpd/psfpd/internal/model"
)

// oracle is docs/semantics.md, written as plainly as can be.
type oracle struct {
	ports      []model.Port
	topology   *model.Topology
	forwarding *model.Forwarding
	identities map[uint32]*model.Identity
	filters    map[model.Ref]*model.Filter
	gates      map[model.Ref]*gate
	meters     map[model.Ref]*meter
	latched    map[model.LatchRef]bool
	// counts holds a filter's frames by verdict.
	counts   map[model.Ref]map[string]uint64
	discards map[discardCounter]uint64
	// packetIns collects the expected packet-ins. No station is ever known here.
	packetIns []packetIn
	// datagrams holds what each first fragment has determined. No two have the same ID.
	datagrams map[uint16]transport
	// reflects lets a frame leave on the port that it came from, as no bridge does.
	reflects bool
}

// outcome uses the verdict names of replay.
type outcome struct {
	Handle, Filter model.Optional[uint32]
	Verdict, Color string
	Queue          uint8
}

func newOracle(ports []model.Port) *oracle {
	return &oracle{
		ports: ports, forwarding: &model.Forwarding{}, datagrams: map[uint16]transport{},
		identities: map[uint32]*model.Identity{}, filters: map[model.Ref]*model.Filter{},
		gates: map[model.Ref]*gate{}, meters: map[model.Ref]*meter{},
		latched: map[model.LatchRef]bool{}, counts: map[model.Ref]map[string]uint64{}, discards: map[discardCounter]uint64{},
	}
}

// clone copies the configuration. Gates and meters stay shared.
func (o *oracle) clone() *oracle {
	c := *o
	c.identities, c.filters = maps.Clone(o.identities), maps.Clone(o.filters)
	c.gates, c.meters = maps.Clone(o.gates), maps.Clone(o.meters)
	return &c
}

func (o *oracle) applyChange(c *model.Change, now model.NetworkTime) {
	if c.Topology != nil {
		o.topology = c.Topology
	}
	if c.Forwarding != nil {
		o.forwarding = c.Forwarding
	}
	configure := func(ref model.Ref, kind model.LatchKind, l model.Latch) {
		if !l.Enabled || l.IsSet {
			delete(o.latched, model.LatchRef{Ref: ref, Kind: kind})
		}
	}
	for _, id := range c.Identities {
		o.identities[id.Index] = id
	}
	for _, f := range c.Filters {
		if o.filters[f.Ref] == nil {
			o.counts[f.Ref] = map[string]uint64{}
		}
		o.filters[f.Ref] = f
		configure(f.Ref, model.Oversize, f.Oversize)
	}
	for _, g := range c.Gates {
		o.gates[g.Ref] = o.gates[g.Ref].applyConfig(g, now)
		configure(g.Ref, model.InvalidRx, g.InvalidRx)
		configure(g.Ref, model.OctetsExceeded, g.OctetsExceeded)
	}
	for _, m := range c.Meters {
		o.meters[m.Ref] = o.meters[m.Ref].applyConfig(m)
		configure(m.Ref, model.AllRed, m.AllRed)
	}
	for _, index := range c.RemovedIdentities {
		delete(o.identities, index)
	}
	for _, ref := range c.RemovedFilters {
		delete(o.filters, ref)
		configure(ref, model.Oversize, model.Latch{})
	}
	for _, ref := range c.RemovedGates {
		delete(o.gates, ref)
	}
	for _, ref := range c.RemovedMeters {
		delete(o.meters, ref)
		configure(ref, model.AllRed, model.Latch{})
	}
	for _, l := range c.Cleared {
		delete(o.latched, l)
	}
}

// updateLatch sets a updateLatch on a violation, and reports whether the frame is dropped.
func (o *oracle) updateLatch(ref model.Ref, kind model.LatchKind, l model.Latch, isViolation bool) bool {
	key := model.LatchRef{Ref: ref, Kind: kind}
	if isViolation && l.Enabled && !l.IsSet {
		o.latched[key] = true
	}
	return isViolation || l.Enabled && (l.IsSet || o.latched[key])
}

func (o *oracle) findInterface(number uint16) model.Interface {
	return o.topology.Interfaces[slices.IndexFunc(o.ports, func(p model.Port) bool { return p.Number == number })]
}

func matchesIdentity(id *model.Identity, f frame, port string, vid uint16) bool {
	if !id.AppliesToAllPorts() && !slices.Contains(id.OutFacingInput, port) && !slices.Contains(id.InFacingOutput, port) {
		return false
	}
	h, hasVID, address := id.Header, f.tagged && f.vid != 0, f.destination
	if id.Method == model.SourceMAC {
		address = f.source
	}
	if h.MAC.Set && h.MAC.Value != address || h.VLAN.Value != 0 && h.VLAN.Value != vid ||
		h.Tagging == model.TaggingTagged && !hasVID || h.Tagging == model.TaggingPriority && hasVID {
		return false
	}
	if id.Method != model.IP {
		return true
	}
	w := id.Flow
	return f.from.IsValid() && (!h.VLAN.Set || h.VLAN.Value != 0 || !hasVID) &&
		(!w.Source.IsValid() || w.Source.IsUnspecified() || w.Source == f.from) &&
		(!w.Destination.IsValid() || w.Destination == f.to) &&
		(!w.DSCP.Set || w.DSCP.Value == f.dscp) && (w.Protocol == 0 || w.Protocol == f.protocol) &&
		(w.SourcePort == 0 || f.hasPorts() && w.SourcePort == f.fromPort) &&
		(w.DestinationPort == 0 || f.hasPorts() && w.DestinationPort == f.toPort)
}

// relayedFrame is a frame inside the bridge, where it always has a VLAN and a priority.
type relayedFrame struct {
	frame
	vlan uint16
}

func (r *relayedFrame) rewrite(h model.Header) {
	r.destination, r.pcp = h.MAC.Or(r.destination), h.Priority.Or(r.pcp)
	if h.VLAN.Value != 0 {
		r.vlan = h.VLAN.Value
	}
}

// evaluateFrame returns a frame's outcome, and what leaves each port.
func (o *oracle) evaluateFrame(f frame, at model.NetworkTime) (outcome, map[uint16]egressFrame) {
	in := o.findInterface(f.port)
	parsed, visibility := o.parseFrame(f)
	if o.bypassesRelay(f) {
		return o.floodBPDU(f)
	}
	r, ok := o.receiveFrame(f)
	if !ok {
		return outcome{Verdict: "drop-forwarding"}, nil
	}
	out, unclassifiable := outcome{Verdict: "pass"}, o.isUnclassifiable(parsed, visibility, r.vlan)
	if unclassifiable {
		o.discards[discardCounter{"unclassifiable", f.port}]++
	}
	for _, index := range slices.Sorted(maps.Keys(o.identities)) {
		if id := o.identities[index]; matchesIdentity(id, parsed, in.Name, r.vlan) {
			if out.Handle = model.Some(id.Handle); id.Method == model.Active {
				r.rewrite(*id.Up)
			}
			break
		}
	}
	if unclassifiable || o.filtersIngress(r) {
		return outcome{Handle: out.Handle, Verdict: "drop-forwarding"}, nil
	}
	var filter *model.Filter
	specified := false
	for _, c := range o.filters {
		specified = specified || c.Component == in.Component && !c.Disabled && c.Handle.Set &&
			c.Handle == out.Handle && c.Priority.Or(r.pcp) == r.pcp
	}
	for _, c := range o.filters {
		matches := c.Priority.Or(r.pcp) == r.pcp || !specified && c.Unmatched.Includes(r.pcp)
		if c.Component == in.Component && !c.Disabled && (!c.Handle.Set || c.Handle == out.Handle) &&
			matches && (filter == nil || c.ID < filter.ID) {
			filter = c
		}
	}
	queue := r.pcp
	if filter != nil {
		out.Filter = model.Some(filter.ID)
		out.Verdict, out.Color, queue = o.policeFrame(filter, &r, at)
		if counts := o.counts[filter.Ref]; counts != nil {
			counts[out.Verdict]++
		}
	}
	if out.Verdict != "pass" {
		return out, nil
	}
	o.learnSource(r)
	sent := o.forwardFrame(r, out.Handle, queue)
	if out.Queue = queue; len(sent) == 0 {
		out.Verdict, out.Queue = "drop-forwarding", 0
	}
	return out, sent
}

func (o *oracle) policeFrame(f *model.Filter, r *relayedFrame, at model.NetworkTime) (verdict, color string, queue uint8) {
	sdu := uint64(r.length() - 12)
	if o.updateLatch(f.Ref, model.Oversize, f.Oversize, f.MaxSDU != 0 && sdu > uint64(f.MaxSDU)) {
		return "drop-sdu", "", 0
	}
	g := o.gates[model.Ref{Component: f.Component, ID: f.Gate}]
	entry, began := g.findEntry(at)
	invalid := o.updateLatch(g.Ref, model.InvalidRx, g.InvalidRx, !entry.Open)
	over := !invalid && entry.OctetMax.Set && !g.consumeOctets(began, sdu, uint64(entry.OctetMax.Value))
	if o.updateLatch(g.Ref, model.OctetsExceeded, g.OctetsExceeded, over) || invalid {
		return "drop-gate", "", 0
	}
	if m := o.meters[model.Ref{Component: f.Component, ID: f.Meter.Value}]; f.Meter.Set && !m.Disabled {
		color = m.markColor(uint64(r.length()+4), r.dei, at)
		if o.updateLatch(m.Ref, model.AllRed, m.AllRed, color == "red" || color == "yellow" && m.DropOnYellow) {
			return "drop-meter", "red", 0
		}
		r.dei = r.dei || color == "yellow"
	}
	return "pass", color, entry.IPV.Or(r.pcp)
}
