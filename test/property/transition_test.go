package property

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/translate"
	"github.com/psfpd/psfpd/translate/plan"
)

// scenario is how the writes of a commit go.
type scenario string

// All but the first stop after a random subset of the updates of a random step.
const (
	completed scenario = "completed"
	// undone takes back what was written, in reverse.
	undone scenario = "undone"
	// resumed and reverted read the switch and reconcile it, with the new or the old State.
	resumed  scenario = "resumed"
	reverted scenario = "reverted"
)

// transition writes plans in a random order within each step, and calls check after
// every update.
type transition struct {
	*harness
	g     *generator
	check func()
	// paused collects what the plans have announced so far.
	paused []model.Object
	log    []string
	counts map[*table.Table]int
	timers []pipeline.Timer
}

func newTransition(r *harness, g *generator) *transition {
	return &transition{harness: r, g: g, counts: countEntries(slices.Collect(r.state.Entries())), timers: r.state.Timers()}
}

func countEntries(entries []*table.Entry) map[*table.Table]int {
	counts := map[*table.Table]int{}
	for _, e := range entries {
		counts[e.Table]++
	}
	return counts
}

func (tr *transition) fail(format string, args ...any) {
	tr.t.Helper()
	tr.t.Fatalf("%s\npaused: %v\nafter:\n%s", fmt.Sprintf(format, args...), tr.paused, strings.Join(tr.log, "\n"))
}

// writeSteps returns the steps that undo it.
func (tr *transition) writeSteps(steps []pipeline.Step) (inverse []pipeline.Step) {
	for _, step := range steps {
		if step.Timers != nil {
			inverse = append(inverse, pipeline.Step{Timers: new(tr.timers)})
			tr.timers, tr.log = *step.Timers, append(tr.log, fmt.Sprint("timers ", *step.Timers))
			tr.applySteps([]pipeline.Step{step})
			tr.check()
			continue
		}
		var back pipeline.Step
		for _, i := range tr.g.Perm(len(step.Updates)) {
			u := step.Updates[i]
			tr.log = append(tr.log, u.String())
			if e := cmp.Or(u.New, u.Old); e != nil && !e.Table.Multicast {
				tr.counts[e.Table] += int(pipeline.EncodeBool(u.Old == nil)) - int(pipeline.EncodeBool(u.New == nil))
				if l := tr.target.Layout; tr.counts[e.Table] > l.Tables[e.Table.Name]+l.Reserve[e.Table.Name] {
					tr.fail("%s is overfilled", e.Table.Name)
				}
			}
			tr.applySteps([]pipeline.Step{{Updates: []table.Update{u}}})
			if !isForUnusedVLAN(u) {
				tr.check()
			}
			if undo, ok := u.Inverse(); ok {
				back.Updates = append(back.Updates, undo)
			}
		}
		inverse, tr.log = append(inverse, back), append(tr.log, "--")
	}
	slices.Reverse(inverse)
	return inverse
}

// isForUnusedVLAN reports whether u is keyed by a VID that generator.vid never returns,
// so that no frame of a test looks it up.
func isForUnusedVLAN(u table.Update) bool {
	e := cmp.Or(u.New, u.Old)
	return e != nil && e.Table == pipeline.VLANs && 4000 <= e.Match[0].Value && e.Match[0].Value < 4094
}

// writePartially stops within a random step.
func (tr *transition) writePartially(steps []pipeline.Step) (inverse []pipeline.Step) {
	if len(steps) == 0 {
		return nil
	}
	part := slices.Clone(steps[:1+tr.g.IntN(len(steps))])
	last := &part[len(part)-1]
	last.Updates = slices.DeleteFunc(slices.Clone(last.Updates), func(table.Update) bool { return tr.g.withProbability(50) })
	return tr.writeSteps(part)
}

// reconcile brings the switch to state, as an agent does that knows the timers of other.
func (tr *transition) reconcile(state, other *plan.State) {
	have, err := tr.client.ReadEntries(tr.t.Context(), pipeline.Tables())
	testutil.Must(tr.t, err)
	planned := state.Reconcile(have)
	tr.paused, tr.log = append(tr.paused, planned.Paused...), append(tr.log, "reconciling")
	both, _ := joinTimers(state, other)
	tr.writeSteps(slices.Concat([]pipeline.Step{{Timers: &both}}, planned.Steps, []pipeline.Step{{Timers: new(state.Timers())}}))
	tr.adoptPlan(planned)
}

// joinTimers reports false if a slot has one timer in a, and another in b.
func joinTimers(a, b *plan.State) ([]pipeline.Timer, bool) {
	both := slices.Concat(a.Timers(), b.Timers())
	slices.SortFunc(both, func(x, y pipeline.Timer) int { return cmp.Compare(x.Slot, y.Slot) })
	both = slices.Compact(both)
	return both, len(slices.CompactFunc(slices.Clone(both), func(x, y pipeline.Timer) bool { return x.Slot == y.Slot })) == len(both)
}

// runScenario plays a scenario, and reports whether it ends at the new State.
func (tr *transition) runScenario(planned *plan.Plan, s scenario) (committed bool) {
	from := tr.state
	if _, ok := joinTimers(from, planned.Next); !ok && s != completed {
		s = undone
	}
	tr.paused = planned.Paused
	if announced := slices.ContainsFunc(planned.Steps, func(s pipeline.Step) bool { return s.Warning != "" }); announced != (len(planned.Paused) > 0) {
		tr.fail("the plan's warning does not match")
	}
	switch s {
	case completed:
		tr.writeSteps(planned.Steps)
		tr.adoptPlan(planned)
	case undone:
		tr.writeSteps(tr.writePartially(planned.Steps))
	case resumed:
		tr.writePartially(planned.Steps)
		tr.adoptPlan(planned)
		tr.reconcile(planned.Next, from)
	case reverted:
		tr.writePartially(planned.Steps)
		tr.reconcile(from, planned.Next)
	}
	have, err := tr.client.ReadEntries(tr.t.Context(), pipeline.Tables())
	testutil.Must(tr.t, err)
	if left := tr.state.Reconcile(have).Steps; len(left) > 0 {
		tr.fail("%s: the switch lacks %v", s, left)
	}
	return s == completed || s == resumed
}

// pausesAllPorts reports whether a plan has had to close the ports.
func (tr *transition) pausesAllPorts() bool { return slices.Contains(tr.paused, model.Object{}) }

// shrinkTables gives the translator tables that hold the larger of two configurations, and
// free entries more. As on Tofino, gates and meters then have no reserve. It reports
// false, and changes nothing, if the objects would have to take other slots for that.
func (r *harness) shrinkTables(old, next *model.Change, free int) bool {
	empty, err := plan.New(translate.Features(), r.fullTarget, 1)
	testutil.Must(r.t, err)
	planned, err := empty.Plan(plan.Request{Change: next, Now: r.now()})
	testutil.Must(r.t, err)
	before, after := countEntries(slices.Collect(r.state.Entries())), countEntries(slices.Collect(planned.Next.Entries()))

	previous := r.target
	l := &r.target.Layout
	l.Tables, l.Counters, l.Reserve = maps.Clone(l.Tables), maps.Clone(l.Counters), maps.Clone(l.Reserve)
	for _, t := range []*table.Table{
		pipeline.NullOnPort, pipeline.NullAnyPort, pipeline.SourceOnPort, pipeline.SourceAnyPort, pipeline.IPOnPort,
		pipeline.IPAnyPort, pipeline.WildcardIdentities, pipeline.ActiveIdentities, pipeline.ActiveOutputs,
		pipeline.HandleFilters, pipeline.PriorityFilters, pipeline.StreamInput, pipeline.Slices,
	} {
		l.Tables[t.Name] = max(before[t], after[t], 1) + free
	}
	gates, meters := max(len(old.Gates), len(next.Gates), 1)+free, max(len(old.Meters), len(next.Meters), 1)+free
	for t, size := range map[*table.Table]int{
		pipeline.StreamGates: gates, pipeline.FlowMeters: meters, pipeline.FirstBucket: meters, pipeline.SecondBucket: meters,
	} {
		l.Tables[t.Name], l.Reserve[t.Name] = size, 0
	}
	l.Counters[pipeline.CounterPassed] = max(len(old.Filters), len(next.Filters), 1) + free
	l.Tables[pipeline.DeltaPositive.Name] = max(len(r.state.Timers()), len(planned.Next.Timers()), 1) + free

	state := r.restoreState(old, 5)
	if len(state.Advance(r.now()).Records) > 0 {
		r.target = previous
		return false
	}
	r.state = state
	return true
}

// isPassed sends a frame, and reports whether it leaves on a port.
func (r *harness) isPassed(port uint16, octets []byte) bool {
	if err := r.sw.Process(port, octets, r.sw.Now(), &r.result); err != nil || r.result.OutOfBoundsCount > 0 {
		r.t.Fatalf("frame %x: error %v, %d accesses beyond a counter or a register", octets, err, r.result.OutOfBoundsCount)
	}
	return pipeline.ReadOutcome(r.result.Fields, len(r.result.Outputs) > 0).Verdict == pipeline.Pass
}
