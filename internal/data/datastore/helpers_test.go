package datastore

import (
	"flag"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/data/record"
	"github.com/psfpd/psfpd/internal/data/xmltok"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/datatest"
)

// Short names for the XML builders of datatest.
var (
	element, leaves, op, instanceOf = datatest.WrapInElement, datatest.FormatLeaves, datatest.FormatOperation, datatest.FormatInstance
	filters, gates, meters          = datatest.WrapInFilters, datatest.WrapInGates, datatest.WrapInMeters
	component, iface                = datatest.WrapInComponent, datatest.WrapInInterface
)

const (
	identityTag = "stream-identity" + datatest.IdentityNS
	portTag     = "bridge-port" + datatest.BridgeNS
	nacmTag     = "nacm" + datatest.NACMNS

	componentPath = "/bridges/bridge/component"
	gatesPath     = componentPath + "/stream-gates"
	gatePath      = gatesPath + "/stream-gate-instance-table"
	gateEntryPath = gatePath + "/admin-control-list/gate-control-entry"
	filterPath    = componentPath + "/stream-filters/stream-filter-instance-table"
)

// TestMain seeds the property tests. -rapid.seed=0 gives them new cases.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	m.Run()
}

func buildFilter(id int, attributes string, pairs ...string) string {
	return filters(instanceOf("stream-filter", id, attributes, leaves(pairs...)))
}

func buildGate(id int, attributes string, content ...string) string {
	return gates(instanceOf("stream-gate", id, attributes, content...))
}

// applyAndValidate parses, applies and validates.
func applyAndValidate(base Tree, xml string, defaultOperation Operation) (Tree, error) {
	edit, err := ParseXML([]byte(xml))
	if err != nil {
		return base, err
	}
	tree, err := base.Apply(edit, defaultOperation)
	if err != nil {
		return tree, err
	}
	return tree, tree.Validate(base)
}

func mustMerge(t testing.TB, base Tree, xml ...string) Tree {
	t.Helper()
	tree, err := applyAndValidate(base, strings.Join(xml, ""), Merge)
	testutil.Must(t, err)
	return tree
}

// newStreamTree returns a valid tree with streams 0 to n-1, on four gates.
func newStreamTree(t testing.TB, n int) Tree {
	t.Helper()
	return mustMerge(t, Tree{}, datatest.FormatBase(), datatest.FormatSharedGates(4), datatest.FormatStreams(0, n, 4))
}

func getComponent(t Tree) Node {
	return t.Root().Child("bridges").Entry("bridge", "br0").Entry("component", "c0")
}

func getStreamFilter(t Tree, id string) Node {
	return getComponent(t).Child("stream-filters").Entry("stream-filter-instance-table", id)
}

func mustParseSubtree(t testing.TB, xml string) *Filter {
	t.Helper()
	f, err := ParseSubtree(xmltok.NewDecoder([]byte(xml), 0))
	testutil.Must(t, err)
	return f
}

func mustSelect(t testing.TB, tree Tree, q Query) Tree {
	t.Helper()
	got, err := tree.Select(q)
	testutil.Must(t, err)
	return got
}

// formatOutline writes a tree on one line with no namespaces: a{b=1 c{}}.
func formatOutline(t Tree) string {
	var words []string
	d := xmltok.NewDecoder([]byte(t.String()), 0)
	var element func()
	element = func() {
		name := d.Local()
		text, more, _ := d.ReadContent()
		if !more {
			words = append(words, strings.TrimSuffix(name+"="+string(text), "="))
			return
		}
		for words = append(words, name+"{"); more; more, _ = d.NextChild() {
			element()
		}
		words = append(words, "}")
	}
	for more, _ := d.NextChild(); more; more, _ = d.NextChild() {
		element()
	}
	return strings.NewReplacer("{ ", "{", " }", "}", "-instance-table", "", "-instance-id", "-id").
		Replace(strings.Join(words, " "))
}

// memoryStore holds records in memory, by key.
type memoryStore map[string][]byte

func (d memoryStore) writeRecords(records []record.Record) {
	for _, r := range records {
		d[string(r.Key)] = r.Value
		if r.Value == nil {
			delete(d, string(r.Key))
		}
	}
}

func (d memoryStore) loadTree() (Tree, error) {
	return LoadRecords(func(yield func(key, value []byte) bool) {
		for _, key := range slices.Sorted(maps.Keys(d)) {
			if !yield([]byte(key), d[key]) {
				return
			}
		}
	})
}

func assertError(t testing.TB, err error, tag Tag, path string, words ...string) Error {
	t.Helper()
	errs := FlattenErrors(err)
	if len(errs) == 0 {
		t.Fatalf("got no error, want %s", tag)
	}
	e := errs[0]
	if e.Tag != tag || !strings.HasSuffix(e.Path.String(), path) {
		t.Errorf("got %s at %s (%v), want %s at ...%s", e.Tag, e.Path, err, tag, path)
	}
	for _, word := range words {
		if !strings.Contains(e.Message, word) {
			t.Errorf("the message %q lacks %q", e.Message, word)
		}
	}
	return *e
}
