package bench

import (
	"runtime"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/data/backend"
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/xmltok"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/enginetest"
)

// fixture adds requests in XML to an in-process agent. Its clocks do not advance, so only the test's calls run.
type fixture struct{ *enginetest.Fixture }

func newFixture(t testing.TB) fixture {
	t.Helper()
	return fixture{enginetest.New(t, func(f *enginetest.Fixture) { f.Config.Log = nil })}
}

func (f fixture) commitXML(config string) {
	edit := testutil.MustReturn(datastore.ParseXML([]byte(config)))(f.T)
	tree := testutil.MustReturn(f.Running().Apply(edit, datastore.Merge))(f.T)
	testutil.MustReturn(f.Commit(f.T.Context(), backend.Commit{Config: tree}))(f.T)
}

func (f fixture) getSubtree(subtree string) {
	filter := testutil.MustReturn(parseSubtree(subtree))(f.T)
	state := testutil.MustReturn(f.State(f.T.Context(), filter))(f.T)
	if reply := testutil.MustReturn(state.Select(datastore.Query{Filter: filter, State: true}))(f.T).String(); strings.Count(reply, "</matching-frames-count>") != 1 {
		f.T.Fatalf("%s returned\n%.1000s", subtree, reply)
	}
}

// operationCost is the mean cost of one operation.
type operationCost struct{ updates, allocations, octets uint64 }

func (f fixture) measureCost(operation func(round int)) operationCost {
	const rounds = 20
	// The first round may fill pools and caches.
	operation(rounds)
	var before, after runtime.MemStats
	updates := f.Switch.Stats().Updates
	runtime.ReadMemStats(&before)
	for round := range rounds {
		operation(round)
	}
	runtime.ReadMemStats(&after)
	return operationCost{(f.Switch.Stats().Updates - updates) / rounds, (after.Mallocs - before.Mallocs) / rounds, (after.TotalAlloc - before.TotalAlloc) / rounds}
}

// With 32 times the streams, the only added cost is one more level in each tree.
func TestStreamCostIsIndependentOfSize(t *testing.T) {
	var changes, gets []operationCost
	for _, streams := range []int{300, 9600} {
		f, w := newFixture(t), newWorkload(streams)
		f.commitXML(w.formatConfig())
		changes = append(changes, f.measureCost(func(round int) { f.commitXML(w.changeStream(round)) }))
		gets = append(gets, f.measureCost(func(round int) { f.getSubtree(w.formatSubtreeFilter(round)) }))
	}
	// The meter's three entries are inserted in a free slot, the filter's entry switches to
	// them, and the old three are deleted.
	if changes[0].updates != 7 || changes[1].updates != 7 {
		t.Errorf("a change takes %d and %d updates, expected 7 at both sizes", changes[0].updates, changes[1].updates)
	}
	for what, c := range map[string][]operationCost{"a change": changes, "a get": gets} {
		t.Logf("%s costs %+v, and with 32 times the streams %+v", what, c[0], c[1])
		if 2*c[1].allocations > 3*c[0].allocations || c[1].octets > 2*c[0].octets {
			t.Errorf("%s of one stream grows with the configuration", what)
		}
	}
}

func parseSubtree(subtree string) (*datastore.Filter, error) {
	const depth = 32
	d := xmltok.NewDecoder([]byte("<filter>"+subtree+"</filter>"), depth)
	if _, err := d.NextChild(); err != nil {
		return nil, err
	}
	return datastore.ParseSubtree(d)
}

// BenchmarkState is for profiling an unfiltered <get> up to its serialization.
func BenchmarkState(b *testing.B) {
	f := newFixture(b)
	f.commitXML(newWorkload(35_840).formatConfig())
	b.ReportAllocs()
	for b.Loop() {
		if _, err := f.State(b.Context(), nil); err != nil {
			b.Fatal(err)
		}
	}
}
