// Package plantest applies plans to an in-memory switch, and builds configurations for them.
package plantest

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/feature/psfp"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/builtin"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/translate"
	"github.com/psfpd/psfpd/translate/plan"
)

// StartTime is the initial value of Switch.Now.
const StartTime model.NetworkTime = 1_790_000_000_000_000_000

// NewTarget returns an embedded switch with three ports. sizes overrides the sizes of tables and counters.
func NewTarget(t testing.TB, sizes map[string]int) pipeline.Target {
	target, err := builtin.NewTarget(pipeline.Embedded, "", []model.Port{
		{Name: "eth0", Number: 0, Recirculation: 68}, {Name: "eth1", Number: 1, Recirculation: 68},
		{Name: "eth2", Number: 130, Recirculation: 196},
	})
	testutil.Must(t, err)
	layout := &target.Layout
	layout.Tables, layout.Counters, layout.Reserve = maps.Clone(layout.Tables), maps.Clone(layout.Counters), maps.Clone(layout.Reserve)
	// As on Tofino, gates and meters have no reserve.
	maps.DeleteFunc(layout.Reserve, func(name string, _ int) bool {
		return sizes != nil && slices.Contains([]string{"stream_gates", "flow_meters", "first_bucket", "second_bucket"}, name)
	})
	for name, size := range sizes {
		if _, ok := layout.Counters[name]; ok {
			layout.Counters[name] = size
		} else {
			layout.Tables[name] = size
		}
	}
	return target
}

// Switch applies plans to entries in a map, and fails the test for a write that a switch would reject.
type Switch struct {
	*plan.State
	Now         model.NetworkTime
	Installed   map[table.ID]*table.Entry
	EntryCounts map[*table.Table]int
	Records     map[string][]byte
	// AfterUpdate is called after each update.
	AfterUpdate func()

	t testing.TB
}

// NewSwitch returns a Switch whose topology is that of NewTopology.
func NewSwitch(t testing.TB, target pipeline.Target) *Switch {
	state, err := plan.New(translate.Features(), target, 1)
	testutil.Must(t, err)
	s := &Switch{
		State: state, t: t, Now: StartTime, AfterUpdate: func() {},
		Installed: map[table.ID]*table.Entry{}, EntryCounts: map[*table.Table]int{}, Records: map[string][]byte{},
	}
	s.ApplyPlan(&plan.Plan{Next: state, Steps: state.Reconcile(nil).Steps})
	s.Commit(&model.Change{Topology: NewTopology()})
	return s
}

// Clone returns an independent copy of s.
func (s *Switch) Clone() *Switch {
	clone := *s
	clone.Installed, clone.EntryCounts, clone.Records = maps.Clone(s.Installed), maps.Clone(s.EntryCounts), maps.Clone(s.Records)
	return &clone
}

// PSFP returns the state of that feature.
func (s *Switch) PSFP() *psfp.State { return psfp.StateOf(s.State) }

// ApplyPlan applies p, checks that the result equals the entries of p.Next, and returns the updates as text.
func (s *Switch) ApplyPlan(p *plan.Plan) (updates []string) {
	s.t.Helper()
	for _, step := range p.Steps {
		for _, u := range step.Updates {
			s.applyUpdate(u)
			updates = append(updates, u.String())
		}
	}
	s.State = p.Next
	expectedCount := 0
	for e := range s.Entries() {
		expectedCount++
		if s.Installed[e.ID()] == nil || !s.Installed[e.ID()].Equal(e) {
			s.t.Fatalf("the plan leaves %v, expected %v", s.Installed[e.ID()], e)
		}
	}
	if expectedCount != len(s.Installed) {
		s.t.Fatalf("the plan leaves %d entries, expected %d", len(s.Installed), expectedCount)
	}
	for _, r := range p.Records {
		s.Records[string(r.Key)] = r.Value
		if r.Value == nil {
			delete(s.Records, string(r.Key))
		}
	}
	return updates
}

func (s *Switch) applyUpdate(u table.Update) {
	s.t.Helper()
	if u.Old != nil {
		if actual := s.Installed[u.Old.ID()]; actual == nil || !actual.Equal(u.Old) {
			s.t.Fatalf("%v: the switch has %v", u, actual)
		}
		delete(s.Installed, u.Old.ID())
		s.EntryCounts[u.Old.Table]--
	}
	if u.New != nil {
		s.EntryCounts[u.New.Table]++
		if s.Installed[u.New.ID()] != nil || s.EntryCounts[u.New.Table] > s.TableLimit(u.New.Table) {
			s.t.Fatalf("%v: the entry exists, or its table is full", u)
		}
		s.Installed[u.New.ID()] = u.New
	}
	s.AfterUpdate()
}

// Commit plans and applies c, and returns the updates as text.
func (s *Switch) Commit(c *model.Change) []string {
	s.t.Helper()
	p, err := s.Plan(plan.Request{Change: c, Now: s.Now})
	testutil.Must(s.t, err)
	return s.ApplyPlan(p)
}

// AssertRejected fails unless planning c returns a validation error that contains message,
// and whose Full equals isFull.
func (s *Switch) AssertRejected(c *model.Change, isFull bool, message string) {
	s.t.Helper()
	_, err := s.Plan(plan.Request{Change: c, Now: s.Now})
	validationErr, ok := errors.AsType[*model.ValidationError](err)
	if !ok || validationErr.CapacityExceeded != isFull || !strings.Contains(err.Error(), message) {
		s.t.Fatalf("got %v, want a validation error (Full: %t) with %q", err, isFull, message)
	}
}

// RestoreState returns the State of the configuration whole with s.Records on target.
func (s *Switch) RestoreState(target pipeline.Target, whole *model.Change) (*plan.State, error) {
	return plan.Restore(translate.Features(), target, 7, whole, func(yield func(key, value []byte) bool) {
		for key, value := range s.Records {
			if !yield([]byte(key), value) {
				return
			}
		}
	}, s.Now)
}
