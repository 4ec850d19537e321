package property

import (
	"cmp"
	"maps"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/psfpd/psfpd/internal/model"
)

// generator draws from small sets of values, so that objects overlap and compete.
type generator struct {
	*rand.Rand
	ports []model.Port
	// scale is about the length of a cycle.
	scale time.Duration
	// stateless leaves out all that one frame could change for the next.
	stateless bool
	// sameClasses gives all ports one traffic class table, as Tofino needs.
	sameClasses bool
	lastGate    uint32
	// firstFragment is the last one that was drawn, and lastDatagramID the last ID that was given out.
	firstFragment  frame
	lastDatagramID uint16
}

func newGenerator(seed uint64) *generator {
	g := &generator{
		Rand: rand.New(rand.NewPCG(seed, 802)),
		ports: []model.Port{
			{Name: "a", Number: 0, Recirculation: 68}, {Name: "b", Number: 1, Recirculation: 68},
			{Name: "c", Number: 7, Recirculation: 64}, {Name: "d", Number: 130, Recirculation: 64},
		},
	}
	g.scale = pickOne(g, 4*time.Microsecond, 100*time.Microsecond, 500*time.Microsecond, 20*time.Millisecond, time.Second)
	return g
}

func pickOne[T any](g *generator, from ...T) T { return from[g.IntN(len(from))] }

func (g *generator) withProbability(percent int) bool { return g.IntN(100) < percent }

func drawOptional[T comparable](g *generator, percent int, v T) model.Optional[T] {
	if g.withProbability(percent) {
		return model.Some(v)
	}
	return model.Optional[T]{}
}

func (g *generator) drawMAC() model.MAC {
	return pickOne[model.MAC](g, 0x020000000001, 0xFFFFFFFFFFFF, 0x91E0F000FE00)
}
func (g *generator) drawVID() uint16     { return pickOne[uint16](g, 1, 5, 4094) }
func (g *generator) drawHandle() uint32  { return pickOne[uint32](g, 0, 1, 7, math.MaxUint32) }
func (g *generator) drawPriority() uint8 { return pickOne[uint8](g, 0, 3, 7) }

func (g *generator) drawID() uint32 {
	return pickOne[uint32](g, 0, 0, 1<<23-2, math.MaxUint32-5) + g.Uint32N(6)
}

func (g *generator) drawComponent() model.Component {
	return model.Component{Bridge: "br", Name: pickOne(g, "x", "x", "x", "y")}
}

func (g *generator) drawIPAddress(v6 bool) netip.Addr {
	if v6 {
		return netip.MustParseAddr(pickOne(g, "2001:db8::1", "::10.0.0.1"))
	}
	return netip.MustParseAddr(pickOne(g, "10.0.0.1", "10.0.0.1", "192.0.2.9"))
}

// drawPlainFrame returns a frame with no inner tag and no extension header, often one that is made to fit an identity.
func (g *generator) drawPlainFrame(o *oracle) frame {
	f := frame{port: pickOne(g, g.ports...).Number, destination: g.drawMAC(), source: g.drawMAC(), rest: pickOne(g, 96, 100, 300, 1500) + g.IntN(2)}
	if f.tagged = g.withProbability(70); f.tagged {
		f.pcp, f.dei, f.vid = g.drawPriority(), g.withProbability(30), pickOne(g, 0, g.drawVID(), g.drawVID(), g.drawVID())
		if g.withProbability(2) {
			f.vid = 4095
		}
	}
	if g.withProbability(60) {
		v6 := g.withProbability(40)
		f.from, f.to = g.drawIPAddress(v6), g.drawIPAddress(v6)
		f.dscp, f.protocol = pickOne[uint8](g, 0, 46), pickOne[uint8](g, 6, 17, 17, 132, 1)
		f.fromPort, f.toPort = pickOne[uint16](g, 7, 65535), pickOne[uint16](g, 7, 319)
		if !v6 {
			f.optionWords = pickOne(g, 0, 0, g.IntN(11))
		}
	}
	if g.withProbability(9) {
		f.destination = g.drawLinkLocalAddress()
		f.etherType = pickOne[uint16](g, 0, lldpType, lldpType, pickOne[uint16](g, 38, maxLLCLength), 38)
		f.fromPort = pickOne[uint16](g, spanningTreeSAPs, spanningTreeSAPs, 0xAAAA)
		f.from, f.to = netip.Addr{}, netip.Addr{}
		return f
	}
	if len(o.identities) == 0 || g.withProbability(40) {
		return f
	}
	id := o.identities[pickOne(g, slices.Sorted(maps.Keys(o.identities))...)]
	if id.Method == model.SourceMAC {
		f.source = id.Header.MAC.Or(f.source)
	} else {
		f.destination = id.Header.MAC.Or(f.destination)
	}
	if f.tagged && f.vid != 0 {
		f.vid = cmp.Or(id.Header.VLAN.Value, f.vid)
	}
	if w := id.Flow; w != nil && w.Source.IsValid() && w.Source.BitLen() == w.Destination.BitLen() {
		f.from, f.to, f.dscp, f.protocol = w.Source, w.Destination, w.DSCP.Value, cmp.Or(w.Protocol, 17)
		f.fromPort, f.toPort = w.SourcePort, w.DestinationPort
	}
	return f
}

func (g *generator) drawPorts(percent int) (names []string, refs []uint32) {
	for _, p := range g.ports {
		if g.withProbability(percent) {
			names, refs = append(names, p.Name), append(refs, p.BridgePort())
		}
	}
	return names, refs
}

func (g *generator) drawIdentity(index uint32) *model.Identity {
	// present is the chance of each leaf, so that many identities are exact.
	present := pickOne(g, 100, 100, 60)
	id := &model.Identity{Index: index, Handle: g.drawHandle(), Method: model.Method(g.IntN(4)), Header: model.Header{
		MAC: drawOptional(g, present, g.drawMAC()), Tagging: model.Tagging(g.IntN(4)), VLAN: drawOptional(g, present, g.drawVID()),
	}}
	if id.Header.Tagging != model.TaggingTagged && !g.withProbability(present) {
		id.Header.VLAN = model.Some[uint16](0)
	}
	if g.withProbability(60) {
		id.OutFacingInput, _ = g.drawPorts(60)
		id.InFacingOutput, _ = g.drawPorts(15)
	}
	if id.Method == model.Active || !id.AppliesToAllPorts() {
		id.OutFacingOutput, _ = g.drawPorts(25)
		id.InFacingInput, _ = g.drawPorts(5)
	}
	switch id.Method {
	case model.Active:
		id.Header.Priority = drawOptional(g, 50, g.drawPriority())
		id.Up = &model.Header{MAC: drawOptional(g, 50, g.drawMAC()), VLAN: drawOptional(g, 50, g.drawVID()), Priority: drawOptional(g, 50, g.drawPriority())}
	case model.IP:
		v6 := g.withProbability(40)
		id.Flow = &model.Flow{
			Source:      drawOptional(g, present, g.drawIPAddress(v6)).Or(pickOne(g, netip.Addr{}, netip.IPv4Unspecified(), netip.IPv6Unspecified())),
			Destination: drawOptional(g, present, g.drawIPAddress(v6)).Value, DSCP: drawOptional(g, present, pickOne[uint8](g, 0, 46)),
			Protocol:   drawOptional(g, present, pickOne[uint8](g, 6, 17, 132)).Value,
			SourcePort: drawOptional[uint16](g, present, 7).Value, DestinationPort: drawOptional(g, present, pickOne[uint16](g, 7, 319)).Value,
		}
	}
	return id
}

func (g *generator) drawLatch() model.Latch {
	return model.Latch{Enabled: !g.stateless && g.withProbability(15), IsSet: g.withProbability(10)}
}

func (g *generator) drawGateState() model.GateState {
	return model.GateState{Open: g.withProbability(75), IPV: drawOptional(g, 50, uint8(g.IntN(8)))}
}

func (g *generator) drawSchedule(now model.NetworkTime) model.Schedule {
	scale := int64(g.scale)
	s := model.Schedule{Base: pickOne(g, 0, 5000, now-model.NetworkTime(g.Int64N(9*scale)), now+model.NetworkTime(g.Int64N(3*scale)))}
	if g.withProbability(40) {
		s.Extension = uint32(g.Int64N(2 * scale))
	}
	// Lengths are eighths of the scale or a little more, so no entry vanishes.
	entries := 1 + g.IntN(5)
	var sum int64
	for i := range entries {
		e := model.ControlEntry{Index: uint32(i), GateState: g.drawGateState()}
		e.Interval = drawOptional(g, 93, uint32(scale/8*(1+g.Int64N(2))+g.Int64N(scale/200)))
		e.OctetMax = drawOptional(g, 35, pickOne[uint32](g, 0, 104, 400, 2000, math.MaxUint32))
		if g.stateless {
			e.OctetMax.Set, e.OctetMax.Value = false, 0
		}
		s.Entries, sum = append(s.Entries, e), sum+int64(e.Interval.Value)
	}
	if sum >= scale/2 && g.withProbability(40) {
		return s
	}
	// These end between two eighths.
	cycle := scale / 16 * pickOne[int64](g, 9, 13, 17, 33)
	s.Cycle = model.Some(pickOne(g,
		model.Rational{Numerator: uint32(cycle), Denominator: 1e9},
		model.Rational{Numerator: uint32(cycle), Denominator: 1e9},
		model.Rational{Numerator: uint32(min(cycle, scale/16*17)*3 + 1), Denominator: 3e9},
		model.Rational{Numerator: uint32(cycle), Denominator: 1e9 + 7}))
	return s
}

func (g *generator) drawGate(ref model.Ref, old *gate, now model.NetworkTime) *model.Gate {
	c := &model.Gate{
		Ref: ref, Enabled: g.withProbability(85), Admin: g.drawGateState(), Staged: g.withProbability(10), InvalidRx: g.drawLatch(), OctetsExceeded: g.drawLatch(),
	}
	if old != nil && g.withProbability(30) {
		c.Schedule, c.InvalidRx, c.OctetsExceeded = old.Schedule, old.InvalidRx, old.OctetsExceeded
	} else if g.withProbability(90) {
		c.Schedule = g.drawSchedule(now)
	}
	return c
}

func (g *generator) drawMeter(ref model.Ref, old *meter) *model.Meter {
	// A frame comes about every eighth of the scale.
	rate := func() uint64 { return pickOne[uint64](g, 0, 200, 1500, 20000)*8e9/uint64(g.scale) + g.Uint64N(2) }
	burst := func() uint32 { return pickOne[uint32](g, 0, 120, 1600, 5000) }
	m := model.Meter{CIR: rate(), EIR: rate(), CBS: burst(), EBS: burst(), Coupled: g.withProbability(50)}
	if g.stateless {
		m.CBS, m.EBS = pickOne[uint32](g, 0, 1<<30), pickOne[uint32](g, 0, 1<<30)
	}
	if old != nil && g.withProbability(50) {
		m = *old.Meter
	}
	m.Ref, m.ColorAware, m.DropOnYellow, m.AllRed, m.Disabled = ref, g.withProbability(50), g.withProbability(30), g.drawLatch(), g.withProbability(8)
	return &m
}

func listSortedRefs[T any](m map[model.Ref]T) []model.Ref {
	return slices.SortedFunc(maps.Keys(m), func(a, b model.Ref) int {
		return cmp.Or(a.Component.Compare(b.Component), cmp.Compare(a.ID, b.ID))
	})
}

func listComponentRefs[T any](m map[model.Ref]T, c model.Component) []model.Ref {
	return slices.DeleteFunc(listSortedRefs(m), func(r model.Ref) bool { return r.Component != c })
}

// drawChange returns about that many edits of the oracle's configuration.
func (g *generator) drawChange(o *oracle, edits int, now model.NetworkTime) *model.Change {
	next := o.clone()
	putGate := func(c model.Component, fresh bool) {
		// A gate's id is never used twice: the oracle would not know its slot.
		g.lastGate++
		ref := model.Ref{Component: c, ID: g.lastGate}
		if have := listComponentRefs(next.gates, c); len(have) > 0 && !fresh {
			ref = pickOne(g, have...)
		}
		next.gates[ref] = &gate{Gate: g.drawGate(ref, o.gates[ref], now)}
	}
	for range edits {
		ref := model.Ref{Component: g.drawComponent(), ID: g.drawID()}
		switch n := g.IntN(100); {
		case n < 30:
			id := g.drawIdentity(ref.ID)
			if old := next.identities[ref.ID]; old != nil && g.withProbability(40) {
				*id = *old
				id.Handle = g.drawHandle()
			}
			next.identities[ref.ID] = id
		case n < 42:
			delete(next.identities, ref.ID)
		case n < 67:
			if len(listComponentRefs(next.gates, ref.Component)) == 0 || g.withProbability(20) {
				putGate(ref.Component, true)
			}
			f := &model.Filter{
				Ref: ref, Handle: drawOptional(g, 80, g.drawHandle()), Priority: drawOptional(g, 35, g.drawPriority()), Disabled: g.withProbability(5),
				MaxSDU: pickOne[uint32](g, 0, 100, 304, 1504, 2000, 70000), Gate: pickOne(g, listComponentRefs(next.gates, ref.Component)...).ID, Oversize: g.drawLatch(),
			}
			if old := next.filters[ref]; old != nil && g.withProbability(50) {
				f.Handle, f.Priority, f.Oversize = old.Handle, old.Priority, old.Oversize
			}
			if f.Handle.Set && f.Priority.Set {
				// A function of the other values, so that a pinned seed keeps its sequence.
				f.Unmatched = model.UnmatchedPriorities((f.ID + f.MaxSDU) % 3)
			}
			if meters := listComponentRefs(next.meters, ref.Component); len(meters) > 0 {
				f.Meter = drawOptional(g, 75, pickOne(g, meters...).ID)
			}
			next.filters[ref] = f
		case n < 77:
			delete(next.filters, ref)
		case n < 88:
			putGate(ref.Component, false)
		default:
			ref.ID %= 3
			next.meters[ref] = &meter{Meter: g.drawMeter(ref, o.meters[ref])}
		}
	}
	g.removeUnreferenced(next)
	return diffConfigs(o, next)
}

// removeUnreferenced removes some of the gates and meters that no filter refers to.
func (g *generator) removeUnreferenced(o *oracle) {
	gates, meters := map[model.Ref]bool{}, map[model.Ref]bool{}
	for _, f := range o.filters {
		gates[model.Ref{Component: f.Component, ID: f.Gate}] = true
		meters[model.Ref{Component: f.Component, ID: f.Meter.Value}] = true
	}
	for _, ref := range listSortedRefs(o.gates) {
		if !gates[ref] && g.withProbability(60) {
			delete(o.gates, ref)
		}
	}
	for _, ref := range listSortedRefs(o.meters) {
		if !meters[ref] && g.withProbability(15) {
			delete(o.meters, ref)
		}
	}
}

func diffInstances[T, C any](old, next map[model.Ref]*T, config func(*T) *C) (changed []*C, removed []model.Ref) {
	for _, ref := range listSortedRefs(next) {
		if old[ref] != next[ref] {
			changed = append(changed, config(next[ref]))
		}
	}
	return changed, slices.DeleteFunc(listSortedRefs(old), func(ref model.Ref) bool { return next[ref] != nil })
}

// diffConfigs returns the change from old to next.
func diffConfigs(old, next *oracle) *model.Change {
	c := &model.Change{}
	if old.topology != next.topology {
		c.Topology = next.topology
	}
	if old.forwarding != next.forwarding {
		c.Forwarding = next.forwarding
	}
	for _, index := range slices.Sorted(maps.Keys(next.identities)) {
		if old.identities[index] != next.identities[index] {
			c.Identities = append(c.Identities, next.identities[index])
		}
	}
	c.RemovedIdentities = slices.DeleteFunc(slices.Sorted(maps.Keys(old.identities)), func(i uint32) bool { return next.identities[i] != nil })
	c.Filters, c.RemovedFilters = diffInstances(old.filters, next.filters, func(f *model.Filter) *model.Filter { return f })
	c.Gates, c.RemovedGates = diffInstances(old.gates, next.gates, func(g *gate) *model.Gate { return g.Gate })
	c.Meters, c.RemovedMeters = diffInstances(old.meters, next.meters, func(m *meter) *model.Meter { return m.Meter })
	return c
}

// drawBridgeChange is change with the ports, forwarding and the clearing of latches too.
func (g *generator) drawBridgeChange(o *oracle, edits int, now model.NetworkTime) *model.Change {
	c := g.drawChange(o, edits, now)
	if o.topology == nil || g.withProbability(15) {
		c.Topology = g.drawTopology()
	}
	if g.withProbability(20) {
		c.Forwarding = g.drawForwarding()
	}
	for _, l := range o.listLatches() {
		if g.withProbability(40) {
			c.Cleared = append(c.Cleared, l)
		}
	}
	return c
}

// listLatches returns every latch of the configuration, set or not.
func (o *oracle) listLatches() (all []model.LatchRef) {
	for _, ref := range listSortedRefs(o.filters) {
		all = append(all, model.LatchRef{Ref: ref, Kind: model.Oversize})
	}
	for _, ref := range listSortedRefs(o.gates) {
		all = append(all, model.LatchRef{Ref: ref, Kind: model.InvalidRx}, model.LatchRef{Ref: ref, Kind: model.OctetsExceeded})
	}
	for _, ref := range listSortedRefs(o.meters) {
		all = append(all, model.LatchRef{Ref: ref, Kind: model.AllRed})
	}
	return all
}

// drawArrivalTime returns a time from now on that is near no rounded edge. Often it is
// the first or the last nanosecond of an entry, or of a schedule.
func (g *generator) drawArrivalTime(o *oracle, now model.NetworkTime) model.NetworkTime {
	at := now + model.NetworkTime(g.Int64N(int64(g.scale)/pickOne[int64](g, 2, 8, 100)))
	if refs := listSortedRefs(o.gates); len(refs) > 0 && g.withProbability(25) {
		gate := o.gates[pickOne(g, refs...)]
		edges := append(slices.Sorted(maps.Keys(gate.listEdges(now))), gate.holdAt, gate.changeAt)
		edges = slices.DeleteFunc(edges, func(e model.NetworkTime) bool { return e <= now || e > now+model.NetworkTime(g.scale) })
		if len(edges) > 0 {
			at = pickOne(g, edges...) - model.NetworkTime(g.IntN(2))
		}
	}
	for tries := 0; o.isNearRoundedEdge(at); tries++ {
		at += 1 + model.NetworkTime(g.Int64N(int64(g.scale)/16))
		if tries == 200 {
			return -1
		}
	}
	return at
}
