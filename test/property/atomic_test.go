package property

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"testing"

	"github.com/psfpd/psfpd/internal/feature/psfp"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/frametest"
	"github.com/psfpd/psfpd/translate/plan"
)

// sample is a frame with what the old and the new configuration do with it.
type sample struct {
	frame
	octets   []byte
	outcomes [2]outcome
	// objects holds all that it meets in either, without descriptions.
	objects []model.Object
	// isReflected is set if one of them has its destination only on its own port.
	isReflected bool
}

func (s sample) passes(side int) bool { return s.outcomes[side].Verdict == "pass" }

func newSample(f frame, now model.NetworkTime, sides ...*oracle) sample {
	s := sample{frame: f, octets: f.encode()}
	for i, side := range sides {
		o := side.clone()
		o.counts, o.discards, o.datagrams = nil, map[discardCounter]uint64{}, map[uint16]transport{}
		s.outcomes[i], _ = o.evaluateFrame(f, now)
		o.reflects = true
		reflected, _ := o.evaluateFrame(f, now)
		s.isReflected = s.isReflected || reflected.Verdict != s.outcomes[i].Verdict
		s.objects = append(s.objects, o.listObjects(f, reflected)...)
	}
	return s
}

// listObjects returns the port, the VLAN, the identities, the filter and the gate of a frame.
func (o *oracle) listObjects(f frame, out outcome) []model.Object {
	in := o.findInterface(f.port)
	r, _ := o.receiveFrame(f)
	objects := []model.Object{{Kind: model.InterfaceObject, Name: in.Name}}
	parsed, _ := o.parseFrame(f)
	vlan, isIdentified := r.vlan, false
	for _, index := range slices.Sorted(maps.Keys(o.identities)) {
		if id := o.identities[index]; matchesIdentity(id, parsed, in.Name, vlan) && !isIdentified {
			objects, isIdentified = append(objects, id.Object()), true
			if id.Method == model.Active {
				r.rewrite(*id.Up)
			}
		}
	}
	if filter := o.filters[model.Ref{Component: in.Component, ID: out.Filter.Value}]; out.Filter.Set {
		objects = append(objects, filter.Object(), o.gates[model.Ref{Component: in.Component, ID: filter.Gate}].Object())
	}
	objects = append(objects, model.Object{Kind: model.DestinationObject, Address: r.destination})
	if o.findRegistration(r.vlan) == nil {
		objects = append(objects, model.Object{Kind: model.RegistrationObject, Name: model.UnregisteredVLANs})
	}
	return append(objects, model.Object{Kind: model.RegistrationObject, Name: strconv.Itoa(int(r.vlan))})
}

func (s sample) isPaused(paused []model.Object) bool {
	return slices.ContainsFunc(paused, func(o model.Object) bool {
		if o.Kind == model.DestinationObject {
			o.Name = ""
		}
		return slices.Contains(s.objects, o)
	})
}

// TestCommitIsAtomicPerStream sends frames between any two writes of random
// commits, of their undo and of reconciliations, in tables from empty to exactly full.
func TestCommitIsAtomicPerStream(t *testing.T) {
	program, seen := loadSoftwarePipeline(t), map[string]int{}
	// In 456 a port stops filtering a VLAN in which a filtering entry is removed.
	// In 548 streams leave a paused filter whose gate changes in place.
	// In 758 a paused entry has two identities. In 835 and 983 a VLAN's only egress port is
	// being enabled. In 1171 a new wildcard filter is paused before a stream has its identity.
	// In 1487 and 3578 a reconciliation pauses a filter that no configuration has. In 1860 a
	// stretched cycle is cancelled. In 2620 all of a component's filters are disabled.
	// In 3010 a paused filter is about to get a lower id. In 3072 and 4177 a gate with no free
	// slot changes under two filters that must change in order. In 5836 a new wildcard filter
	// is paused before a stream's priority is rewritten. In 8975 a port's new PVID is a VLAN
	// that it used to filter.
	for _, seed := range append([]uint64{456, 548, 758, 835, 983, 1171, 1487, 1860, 2620, 3010, 3072, 3578, 4177, 5836, 8975}, listSeeds()...) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			g := newGenerator(seed)
			g.stateless = true
			r, o := newHarness(t, program, g.ports, false, 0), newOracle(g.ports)
			first := g.drawBridgeChange(o, pickOne(g, 0, 10, 30, 30), r.now())
			r.commit(first)
			o.applyChange(first, r.now())
			for round := range commitCount / 2 {
				c := g.drawChange(o, pickOne(g, 1, 2, 4, 8, 20), r.now())
				if round > 0 {
					c = g.drawBridgeChange(o, pickOne(g, 1, 2, 4, 8, 20), r.now())
				}
				old := o.clone()
				o.applyChange(c, r.now())
				if !o.isNearRoundedEdge(r.now()) && !old.isNearRoundedEdge(r.now()) {
					commitWithTraffic(r, g, old, o, c, round == 0 && g.withProbability(70), seen)
				} else {
					r.commit(c)
				}
				r.advanceClock(max(g.drawArrivalTime(o, r.now()), r.now()), false)
			}
		})
	}
	t.Log(seen)
	for _, kind := range []string{
		"both pass", "both drop", "counter", "exactly full", "paused", string(completed), string(undone), string(resumed), string(reverted),
	} {
		if seen[kind] == 0 && len(listSeeds()) >= 60 {
			t.Errorf("no run had: %s", kind)
		}
	}
}

func commitWithTraffic(r *harness, g *generator, old, next *oracle, c *model.Change, shrinks bool, seen map[string]int) {
	empty, free := newOracle(g.ports), pickOne(g, 0, 0, 1, 3)
	shrinks = shrinks && r.shrinkTables(diffConfigs(empty, old), diffConfigs(empty, next), free)
	if shrinks {
		seen[map[bool]string{true: "exactly full", false: "nearly full"}[free == 0]]++
		defer func() {
			r.target = r.fullTarget
			r.state = r.restoreState(diffConfigs(empty, next), g.Uint32())
		}()
	}
	var samples []sample
	for len(samples) < 48 {
		// A BPDU is no frame of a stream: it bypasses the relay and the filters.
		if f := g.drawFrame(pickOne(g, old, next)); !old.bypassesRelay(f) && !next.bypassesRelay(f) && f.fragment == frametest.Unfragmented {
			samples = append(samples, newSample(f, r.now(), old, next))
		}
	}
	request := plan.Request{Change: c, Now: r.now()}
	planned, err := r.state.Plan(request)
	if err != nil && shrinks && isChangeoverRejection(err) {
		// The old schedule and the new one do not fit together, which changes no verdict.
		r.target = r.fullTarget
		r.state, shrinks = r.restoreState(diffConfigs(empty, old), g.Uint32()), false
		planned, err = r.state.Plan(request)
	}
	testutil.Must(r.t, err)

	tr, rounds := newTransition(r, g), uint64(0)
	reroutes := c.Forwarding != nil
	tr.check = func() {
		rounds++
		for i := range samples {
			s := &samples[i]
			switch passed := r.isPassed(s.port, s.octets); {
			case passed && !s.passes(0) && !s.passes(1) && (!reroutes || !s.isReflected):
				tr.fail("%+v passes, which both configurations drop: %+v", s.frame, s.outcomes)
			case !passed && s.passes(0) && s.passes(1) && !s.isPaused(tr.paused):
				tr.fail("%+v is dropped, which both configurations pass: %+v, %v", s.frame, s.outcomes, s.objects)
			}
		}
	}
	before := r.readFilterTotals()
	played := pickOne(g, completed, completed, undone, resumed, reverted)
	committed := tr.runScenario(planned, played)
	after := r.readFilterTotals()

	// With free entries, only a port's classification or the relay can be in the way.
	if len(tr.paused) > 0 {
		seen["paused"]++
		if tr.pausesAllPorts() || !shrinks && c.Topology == nil && c.Forwarding == nil && !changesComponents(old, next) {
			tr.fail("frames are paused without need")
		}
	}
	for ref, frameCount := range countUntouched(samples, old, next, tr.paused) {
		if got, want := after[ref]-before[ref], rounds*frameCount; got != want {
			tr.fail("filter %v has counted %d frames, want %d", ref, got, want)
		}
		seen["counter"]++
	}
	for _, s := range samples {
		if s.passes(0) == s.passes(1) {
			seen[map[bool]string{true: "both pass", false: "both drop"}[s.passes(0)]]++
		}
	}
	if seen[string(played)]++; !committed {
		r.commit(c)
	}
}

// changesComponents reports whether a component gets its first filter or loses its last.
func changesComponents(old, next *oracle) bool {
	list := func(o *oracle) map[model.Component]bool {
		components := map[model.Component]bool{}
		for ref := range o.filters {
			components[ref.Component] = true
		}
		return components
	}
	return !maps.Equal(list(old), list(next))
}

// countUntouched returns how many samples meet each filter that keeps just its frames.
func countUntouched(samples []sample, old, next *oracle, paused []model.Object) map[model.Ref]uint64 {
	counts, touched := map[model.Ref]uint64{}, map[model.Ref]bool{}
	for _, s := range samples {
		var refs [2]model.Ref
		for i, o := range []*oracle{old, next} {
			if filter := s.outcomes[i].Filter; filter.Set {
				refs[i] = model.Ref{Component: o.findInterface(s.port).Component, ID: filter.Value}
			}
		}
		if counts[refs[0]]++; refs[0] != refs[1] || s.isPaused(paused) {
			touched[refs[0]], touched[refs[1]] = true, true
		}
	}
	// A frame that the relay drops may reach any filter meanwhile, so these are compared only if the relay stays.
	if old.topology != next.topology || old.forwarding != next.forwarding {
		return nil
	}
	maps.DeleteFunc(counts, func(ref model.Ref, _ uint64) bool {
		return touched[ref] || old.filters[ref] == nil || old.filters[ref] != next.filters[ref]
	})
	return counts
}

// readFilterTotals returns the frames that each filter has matched.
func (r *harness) readFilterTotals() map[model.Ref]uint64 {
	totals := map[model.Ref]uint64{}
	for f := range psfp.StateOf(r.state).Filters() {
		for _, counter := range []string{
			pipeline.CounterPassed, pipeline.CounterSDUDrops, pipeline.CounterGateDrops, pipeline.CounterMeterDrops,
		} {
			counts, err := r.client.ReadCells(r.t.Context(), []table.Cell{{Counter: counter, Index: f.Slot}})
			testutil.Must(r.t, err)
			totals[f.Filter.Ref] += counts[0].Packets
		}
	}
	return totals
}
