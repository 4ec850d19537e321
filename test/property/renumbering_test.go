package property

import (
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/psfpd/psfpd/internal/model"
)

const streamCount = 12

// verdictKind is what a renumbering's configuration does with a stream's frames.
type verdictKind int

const (
	passes verdictKind = iota
	inOpenSlice
	gateClosed
	inClosedSlice
	tooLarge
	overRate
	verdictKindCount
)

// streamSpec is a stream apart from its numbers.
type streamSpec struct {
	verdict  verdictKind
	method   model.Method
	anyPort  bool
	anyVLAN  bool
	priority model.Optional[uint8]
	// present reports in which of the two configurations it is.
	present [2]bool
}

// renumbering is a set of streams, with two ways to number it.
type renumbering struct {
	streams []streamSpec
	// These two are for the frames that match no stream's identity or filter.
	hasDefaultIdentity bool
	defaultVerdict     model.Optional[verdictKind]
	// priority7Verdict is the verdict of all frames of priority 7, whatever their stream.
	priority7Verdict model.Optional[verdictKind]
	ownGates         bool
	// These give a stream's second numbers. The first are 10 and up.
	index, handle, filter, gate, meter func(int) uint32
	// isDisjoint is set if all streams stay, and no second number is the first of another.
	isDisjoint bool
}

func (g *generator) drawRenumbering() renumbering {
	p := renumbering{
		hasDefaultIdentity: g.withProbability(25), defaultVerdict: drawOptional(g, 50, pickOne(g, passes, gateClosed)),
		priority7Verdict: drawOptional(g, 25, pickOne(g, passes, tooLarge)), ownGates: g.withProbability(50), isDisjoint: true,
	}
	mixed, replaced := g.withProbability(40), g.withProbability(30)
	for range streamCount {
		s := streamSpec{verdict: verdictKind(g.IntN(int(verdictKindCount))), present: [2]bool{true, true}}
		if mixed {
			s.method, s.anyPort = pickOne(g, model.Null, model.Null, model.SourceMAC), g.withProbability(30)
			s.anyVLAN, s.priority = g.withProbability(20), drawOptional[uint8](g, 20, 0)
		}
		if replaced && g.withProbability(30) {
			s.present[g.IntN(2)], p.isDisjoint = false, false
		}
		p.streams = append(p.streams, s)
	}
	overlapping := g.withProbability(60)
	numbering := func() func(int) uint32 {
		if !overlapping || g.withProbability(30) {
			offset := pickOne(g, 0, 100, 100)
			return func(i int) uint32 { return uint32(10 + offset + i) }
		}
		p.isDisjoint = false
		order, shift := g.Perm(streamCount), pickOne(g, -5, -1, 1, 5)
		return pickOne(g,
			func(i int) uint32 { return uint32(10 + shift + i) },
			func(i int) uint32 { return uint32(10 + streamCount - i) },
			func(i int) uint32 { return uint32(10 + order[i]) })
	}
	p.index, p.handle, p.filter, p.gate, p.meter = numbering(), numbering(), numbering(), numbering(), numbering()
	if g.withProbability(40) {
		p.handle, p.filter, p.gate, p.meter = p.index, p.index, p.index, p.index
	}
	return p
}

// psfpConfig is a configuration.
type psfpConfig struct {
	identities map[uint32]*model.Identity
	filters    map[uint32]*model.Filter
	gates      map[uint32]*model.Gate
	meters     map[uint32]*model.Meter
}

func newRef(id uint32) model.Ref {
	return model.Ref{Component: model.Component{Bridge: "br", Name: "x"}, ID: id}
}

// addFilter adds a filter that gives frames a verdict.
func (o psfpConfig) addFilter(f model.Filter, verdict verdictKind, meter uint32) {
	gate := &model.Gate{Ref: newRef(f.Gate), Admin: model.GateState{Open: verdict != gateClosed}}
	if verdict == inOpenSlice || verdict == inClosedSlice {
		// The test's one instant lies in the middle of the first entry.
		gate.Enabled, gate.Schedule.Base = true, startTime-model.NetworkTime(50*time.Microsecond)
		for i, length := range []uint32{100_000, 100_000 * uint32(verdict)} {
			state := model.GateState{Open: i == 0 == (verdict == inOpenSlice)}
			entry := model.ControlEntry{Index: uint32(i), GateState: state, Interval: model.Some(length)}
			gate.Schedule.Entries = append(gate.Schedule.Entries, entry)
		}
	}
	// This latch would set if a gate were closed carelessly.
	gate.InvalidRx.Enabled = verdict == inOpenSlice
	o.meters[meter] = &model.Meter{Ref: newRef(meter), CIR: 8000, CBS: 1 << 30}
	switch verdict {
	case tooLarge:
		f.MaxSDU = 64
	case overRate:
		o.meters[meter].CBS = 0
	}
	f.Meter = model.Some(meter)
	o.filters[f.ID], o.gates[f.Gate] = &f, gate
}

func getStreamAddress(i int) model.MAC { return model.MAC(0x020000000100 + i) }

// buildConfig returns the first configuration or the second.
func (p renumbering) buildConfig(which int) psfpConfig {
	o := psfpConfig{
		map[uint32]*model.Identity{}, map[uint32]*model.Filter{}, map[uint32]*model.Gate{}, map[uint32]*model.Meter{},
	}
	number := func(second func(int) uint32, i int) uint32 { return [2]uint32{uint32(10 + i), second(i)}[which] }
	add := func(i int, s streamSpec, index, handle, filter, gate, meter uint32) {
		id := &model.Identity{Index: index, Handle: handle, Method: s.method}
		id.Header = model.Header{MAC: model.Some(getStreamAddress(i)), VLAN: model.Some[uint16](5)}
		if s.anyVLAN {
			id.Header.VLAN = model.Optional[uint16]{}
		}
		if !s.anyPort {
			id.OutFacingInput = []string{"a"}
		}
		o.identities[index] = id
		f := model.Filter{Ref: newRef(filter), Handle: model.Some(handle), Priority: s.priority, Gate: gate}
		o.addFilter(f, s.verdict, meter)
	}
	for i, s := range p.streams {
		gate := number(p.gate, int(s.verdict))
		if p.ownGates {
			gate = number(p.gate, i)
		}
		if s.present[which] {
			add(i, s, number(p.index, i), number(p.handle, i), number(p.filter, i), gate, number(p.meter, i))
		}
	}
	add(streamCount, streamSpec{}, 1, 1, 2, 1, 1)

	// What catches the rest keeps its rank, just behind the streams.
	behind := func(second func(int) uint32) uint32 { return 30 + number(second, 0)/100*100 }
	if p.hasDefaultIdentity {
		o.identities[behind(p.index)] = &model.Identity{
			Index: behind(p.index), Handle: 500, OutFacingInput: []string{"a"},
		}
	}
	if id := behind(p.filter); p.defaultVerdict.Set {
		o.addFilter(model.Filter{Ref: newRef(id), Gate: behind(p.gate)}, p.defaultVerdict.Value, behind(p.meter))
	}
	if id := behind(p.filter) - 27; p.priority7Verdict.Set {
		o.addFilter(model.Filter{Ref: newRef(id), Priority: model.Some[uint8](7), Gate: 3}, p.priority7Verdict.Value, 3)
	}
	return o
}

// diffFrom returns the change that leads to o.
func (o psfpConfig) diffFrom(old psfpConfig) *model.Change {
	c := new(model.Change)
	if old.filters == nil {
		c.Topology = &model.Topology{Components: []model.Component{newRef(0).Component}}
	}
	c.Identities, c.RemovedIdentities = diffObjects(old.identities, o.identities, func(index uint32) uint32 { return index })
	c.Filters, c.RemovedFilters = diffObjects(old.filters, o.filters, newRef)
	c.Gates, c.RemovedGates = diffObjects(old.gates, o.gates, newRef)
	c.Meters, c.RemovedMeters = diffObjects(old.meters, o.meters, newRef)
	return c
}

func diffObjects[T, Name any](old, next map[uint32]*T, name func(uint32) Name) (changed []*T, removed []Name) {
	for _, id := range slices.Sorted(maps.Keys(next)) {
		if !reflect.DeepEqual(old[id], next[id]) {
			changed = append(changed, next[id])
		}
	}
	for _, id := range slices.Sorted(maps.Keys(old)) {
		if next[id] == nil {
			removed = append(removed, name(id))
		}
	}
	return changed, removed
}

type testFrame struct {
	frame
	untouched bool
}

// listFrames returns those of each stream, of the one that never changes, and of none.
func (p renumbering) listFrames() (all []testFrame) {
	for i := range streamCount + 2 {
		f := frame{destination: getStreamAddress(i), source: getStreamAddress(i), tagged: true, vid: 5, rest: 100}
		all = append(all, testFrame{f, i == streamCount})
		if p.priority7Verdict.Set {
			f.pcp = 7
			all = append(all, testFrame{frame: f})
		}
	}
	return all
}

// listObjects returns what a frame meets in o.
func (o psfpConfig) listObjects(f frame) []model.Object {
	ports := newGenerator(0).ports
	evaluator, whole := newOracle(ports), o.diffFrom(psfpConfig{})
	for _, port := range ports {
		whole.Topology.Interfaces = append(whole.Topology.Interfaces,
			model.Interface{Name: port.Name, Enabled: true, Component: newRef(0).Component, PVID: 1})
	}
	evaluator.applyChange(whole, startTime)
	return newSample(f, startTime, evaluator).objects
}
