package plan_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/plantest"
	"github.com/psfpd/psfpd/translate/plan"
)

// wholeConfig is a whole configuration, by id.
type wholeConfig struct {
	identities map[uint32]*model.Identity
	filters    map[uint32]*model.Filter
	gates      map[uint32]*model.Gate
	meters     map[uint32]*model.Meter
}

func newConfig() wholeConfig {
	return wholeConfig{
		map[uint32]*model.Identity{}, map[uint32]*model.Filter{}, map[uint32]*model.Gate{}, map[uint32]*model.Meter{},
	}
}

func (c wholeConfig) clone() wholeConfig {
	return wholeConfig{maps.Clone(c.identities), maps.Clone(c.filters), maps.Clone(c.gates), maps.Clone(c.meters)}
}

// diffTo returns the change from c to next. Objects are compared by pointer.
func (c wholeConfig) diffTo(next wholeConfig) *model.Change {
	var change model.Change
	change.Identities, change.RemovedIdentities = diffObjects(c.identities, next.identities, func(i uint32) uint32 {
		return i
	})
	change.Filters, change.RemovedFilters = diffObjects(c.filters, next.filters, plantest.NewRef)
	change.Gates, change.RemovedGates = diffObjects(c.gates, next.gates, plantest.NewRef)
	change.Meters, change.RemovedMeters = diffObjects(c.meters, next.meters, plantest.NewRef)
	return &change
}

func diffObjects[T, Key any](old, next map[uint32]*T, makeKey func(uint32) Key) (changed []*T, removed []Key) {
	for _, id := range slices.Sorted(maps.Keys(next)) {
		if old[id] != next[id] {
			changed = append(changed, next[id])
		}
	}
	for _, id := range slices.Sorted(maps.Keys(old)) {
		if next[id] == nil {
			removed = append(removed, makeKey(id))
		}
	}
	return changed, removed
}

// newSmallTarget returns a target with capacity for a few objects of each kind.
func newSmallTarget(t testing.TB) pipeline.Target {
	return plantest.NewTarget(t, map[string]int{
		"null_on_port": 4, "null_any_port": 2, "wildcard_identities": 2, "stream_input": 5,
		pipeline.CounterPassed: 4, "handle_filters": 4, "priority_filters": 4,
		"stream_gates": 3, "slices": 7, "flow_meters": 2, "first_bucket": 2, pipeline.DeltaPositive.Name: 2,
	})
}

// mutateConfig returns c with one object set or removed, and with no dangling references.
func mutateConfig(r *rand.Rand, c wholeConfig, now model.NetworkTime) wholeConfig {
	c = c.clone()
	id, drawBool := r.Uint32N(6), func(percent int) bool { return r.IntN(100) < percent }
	switch r.IntN(10) {
	case 0:
		delete(c.identities, id)
		delete(c.filters, id)
	case 1:
		delete(c.gates, id)
		delete(c.meters, r.Uint32N(6))
	case 2, 3:
		identity := plantest.NewNullIdentity(id, []string{"eth0", "eth1"}[:r.IntN(3)]...)
		identity.Header.MAC.Value, identity.Header.VLAN.Set = model.MAC(r.IntN(3)), drawBool(70)
		if !identity.Header.VLAN.Set {
			identity.Header.VLAN.Value = 0
		}
		c.identities[id] = identity
	case 4, 5:
		f := &model.Filter{Ref: plantest.NewRef(id), Handle: model.Some(r.Uint32N(6)), Gate: r.Uint32N(6)}
		if drawBool(60) {
			meter := r.Uint32N(6)
			f.Meter, c.meters[meter] = model.Some(meter), &model.Meter{Ref: plantest.NewRef(meter), CIR: 8000, CBS: 2000}
		}
		if gates := slices.Sorted(maps.Keys(c.gates)); len(gates) > 0 {
			f.Gate = gates[r.IntN(len(gates))]
		}
		c.filters[id] = f
	default:
		g := plantest.NewCyclicGate(id%4, slices.Repeat([]time.Duration{time.Duration(1+r.IntN(2)) * 50_000}, 2+2*r.IntN(4))...)
		if old := c.gates[g.ID]; old != nil && drawBool(50) {
			g.Schedule = old.Schedule
		} else if drawBool(30) {
			g.Schedule.Base = now + model.NetworkTime(r.IntN(20))*1e9
			g.Schedule.Entries[len(g.Schedule.Entries)-1].Open = true
			g.Schedule.Entries[len(g.Schedule.Entries)-1].OctetMax = model.Some[uint32](1500)
		}
		g.Enabled, g.Staged, g.Schedule.Extension = drawBool(70), drawBool(20), r.Uint32N(2)*900_000
		c.gates[g.ID] = g
	}
	maps.DeleteFunc(c.filters, func(_ uint32, f *model.Filter) bool {
		return c.gates[f.Gate] == nil || f.Meter.Set && c.meters[f.Meter.Value] == nil
	})
	return c
}

// checkpoint is an accepted configuration with the state of the switch at that time.
type checkpoint struct {
	wholeConfig
	sw *plantest.Switch
}

// generateCheckpoints makes random edits, and returns every fifth that is accepted.
func generateCheckpoints(t *testing.T, r *rand.Rand, target pipeline.Target) (checkpoints []checkpoint) {
	sw, c := plantest.NewSwitch(t, target), newConfig()
	for accepted := 0; len(checkpoints) < 10; {
		sw.Now += model.NetworkTime(1 + r.IntN(2)*300e6)
		next := mutateConfig(r, c, sw.Now)
		planned, err := sw.Plan(plan.Request{Change: c.diffTo(next), Now: sw.Now})
		if err != nil {
			continue
		}
		sw.ApplyPlan(planned)
		c = next
		accepted++
		if accepted%5 == 0 {
			checkpoints = append(checkpoints, checkpoint{c, sw.Clone()})
		}
	}
	return checkpoints
}

func TestRollbackSucceedsBetweenAnyAcceptedConfigs(t *testing.T) {
	target, rejectedCount := newSmallTarget(t), 0
	for seed := range uint64(15) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			checkpoints := generateCheckpoints(t, rand.New(rand.NewPCG(seed, 11)), target)
			for _, from := range checkpoints {
				for _, to := range checkpoints {
					request := plan.Request{Change: from.diffTo(to.wholeConfig), Now: max(from.sw.Now, to.sw.Now)}
					if _, err := from.sw.Plan(request); err != nil {
						rejectedCount++
					}
					request.Purpose = plan.Rollback
					// A startup configuration that is no copy of running has no Earlier.
					for _, request.EarlierSchedules = range []plan.StagedSchedules{to.sw.StagedSchedules(), nil} {
						checkRollback(t, from, to, request)
					}
				}
			}
		})
	}
	if rejectedCount < 150 {
		t.Errorf("only %d of the changes were rejected as edits", rejectedCount)
	}
}

// checkRollback applies a rollback, and checks the resulting state.
func checkRollback(t *testing.T, from, to checkpoint, request plan.Request) {
	sw := from.sw.Clone()
	sw.Now = request.Now
	planned, err := sw.Plan(request)
	testutil.Must(t, err)
	sw.ApplyPlan(planned)

	whole := newConfig().diffTo(to.wholeConfig)
	whole.Topology = plantest.NewTopology()
	restored, err := sw.RestoreState(sw.Target(), whole)
	testutil.Must(t, err)
	if steps := restored.Reconcile(slices.Collect(maps.Values(sw.Installed))).Steps; len(steps) > 0 {
		t.Fatalf("a restart would write %v", steps)
	}
	// Each gate ends with the schedule that it would have run without the changes in between.
	for id, gate := range to.gates {
		const later = plantest.StartTime + model.NetworkTime(time.Hour)
		owner := model.Object{Kind: model.GateObject, Ref: plantest.NewRef(id)}
		got, want := sw.FindScheduleAt(owner, later), to.sw.FindScheduleAt(owner, later)
		if (request.EarlierSchedules != nil || !gate.Staged) && !plan.EqualSchedules(got, want) {
			t.Fatalf("gate %d runs %+v, want %+v", id, got, want)
		}
	}
}
