package datastore

import (
	"io"
	"runtime"
	"testing"

	"github.com/psfpd/psfpd/internal/data/record"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/datatest"
)

// simulateCommit runs all datastore operations of a commit.
func simulateCommit(t testing.TB, running Tree, xml string) (Tree, []record.Record) {
	next := mustMerge(t, running, xml)
	for range Changes(running, next) {
	}
	return next, EncodeRecords(running, next)
}

var singleStreamEdits = map[string]string{
	"change": buildFilter(50, "", "max-sdu-size", "64"),
	"add":    datatest.FormatStreams(100_000, 1, 4),
	"delete": element(identityTag+op("delete"), leaves("index", "50")) + buildFilter(50, op("delete")) +
		meters(instanceOf("flow-meter", 50, op("delete"))),
}

func TestSingleStreamCostIsIndependentOfTreeSize(t *testing.T) {
	small, large := newStreamTree(t, 100), newStreamTree(t, 10_000)
	one := mustParseSubtree(t, buildFilter(50, ""))
	jobs := map[string]func(Tree){"get": func(tree Tree) {
		state, _ := addCounters(tree, one)
		testutil.Must(t, mustSelect(t, state, Query{Filter: one, State: true, Defaults: ReportAll}).WriteXML(io.Discard, Format{}))
	}}
	for name, xml := range singleStreamEdits {
		jobs[name] = func(tree Tree) {
			if _, records := simulateCommit(t, tree, xml); len(records) > 3 {
				t.Errorf("%s takes %d records", name, len(records))
			}
		}
	}
	for name, job := range jobs {
		a, b := testing.AllocsPerRun(5, func() { job(small) }), testing.AllocsPerRun(5, func() { job(large) })
		if b > 1.6*a {
			t.Errorf("%s takes %v allocations at 100 streams, and %v at 10,000", name, a, b)
		}
	}
}

// A search for the referrers of a deleted entry would allocate nothing, so this checks the
// reference count that avoids the search.
func TestStreamDeletionLeavesNoDanglingReference(t *testing.T) {
	before := newStreamTree(t, 100)
	counts := mustMerge(t, before, singleStreamEdits["delete"]).snapshot.references.Load()
	for _, s := range getRuleSet().leafrefs {
		if counts.hasDanglingReference(getTargetList(s), before.root()) {
			t.Errorf("all instances of %s are checked again", s.Path())
		}
	}
}

func BenchmarkFullSize(b *testing.B) {
	base := mustMerge(b, Tree{}, datatest.FormatBase())
	xml := []byte(mustMerge(b, base, datatest.FormatSharedGates(256), datatest.FormatStreams(0, 35_840, 256)).String())
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	edit, _ := ParseXML(xml)
	tree, _ := base.Apply(edit, Merge)
	testutil.Must(b, tree.Validate(base))
	runtime.GC()
	runtime.ReadMemStats(&after)
	stored := memoryStore{}
	stored.writeRecords(EncodeRecords(Tree{}, tree))
	b.Logf("%d MB of XML; the tree and the edit take %d MB", len(xml)/1e6, (after.HeapAlloc-before.HeapAlloc)/1e6)
	run := func(name string, job func() error) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				testutil.Must(b, job())
			}
		})
	}
	run("parse", func() (err error) { _, err = ParseXML(xml); return err })
	run("apply", func() (err error) { _, err = base.Apply(edit, Merge); return err })
	run("validate", func() error { return tree.Validate(base) })
	run("records", func() error { EncodeRecords(base, tree); return nil })
	run("load", func() (err error) { _, err = stored.loadTree(); return err })
	run("get-config", func() error { return mustSelect(b, tree, Query{}).WriteXML(io.Discard, Format{}) })
	run("get", func() error {
		state, _ := addCounters(tree, nil)
		return mustSelect(b, state, Query{State: true}).WriteXML(io.Discard, Format{})
	})
	run("xpath", func() (err error) { _, err = tree.Select(Query{Filter: mustParseXPath(b, "//vlan")}); return err })
	for name, xml := range singleStreamEdits {
		run(name, func() error { simulateCommit(b, tree, xml); return nil })
	}
}
