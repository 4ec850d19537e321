package datastore

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/psfpd/psfpd/internal/data/record"
	"github.com/psfpd/psfpd/internal/data/xmltok"
	"github.com/psfpd/psfpd/internal/testutil/datatest"
)

func newFuzzBase(f *testing.F) Tree {
	return mustMerge(f, Tree{}, datatest.FormatBase(), datatest.FormatSharedGates(1), datatest.FormatStreams(0, 3, 1), portInC0, vlan,
		buildRuleList("b", "", element("rule", leaves("name", "r", "action", "deny", "path", "/interfaces"))), buildRuleList("a", ""))
}

// checkEdit checks the invariants of an edit that has no syntax error, regardless of its other
// errors.
func checkEdit(t *testing.T, base Tree, edit *Edit, readErr error, defaultOp Operation) {
	tree, err := base.Apply(edit, defaultOp)
	incremental := tree.Validate(base)
	for _, e := range slices.Concat(FlattenErrors(readErr), FlattenErrors(err),
		FlattenErrors(incremental).WithoutFollowOnErrors(FlattenErrors(readErr))) {
		if expr, _ := e.Path.XPath(); expr == "" || e.Message == "" || e.Tag == "" || edit.Line(e.Path) < 0 {
			t.Fatalf("the error %+v is incomplete", e)
		}
	}
	copied, full := applyAndValidate(Tree{}, tree.String(), Merge)
	if !copied.Equal(tree) || fmt.Sprint(full) != fmt.Sprint(incremental) {
		t.Fatalf("written and read again, the tree differs, or its errors do:\n%s\n%v\n%v", tree, incremental, full)
	}
	if differs := len(slices.Collect(AllChanges(base, tree))) > 0; differs == tree.Equal(base) {
		t.Fatalf("Changes and Equal disagree on\n%s", tree)
	}
	stored := memoryStore{}
	stored.writeRecords(EncodeRecords(Tree{}, base))
	stored.writeRecords(EncodeRecords(base, tree))
	if loaded, err := stored.loadTree(); err != nil || !loaded.Equal(tree) {
		t.Fatalf("stored and loaded, the tree differs: %v\n%s", err, tree)
	}
	if readErr == nil && err == nil {
		if again, _ := applyAndValidate(base, string(edit.AppendXML(nil)), defaultOp); !again.Equal(tree) {
			t.Fatalf("written and read again, the edit differs:\n%s", edit.AppendXML(nil))
		}
	}
}

func FuzzEdit(f *testing.F) {
	base := newFuzzBase(f)
	for i, seed := range slices.Concat(slices.Sorted(maps.Values(singleStreamEdits)), []string{
		portInC0, vlan, relay, buildGate(0, op("replace"), element("admin-cycle-time", leaves("numerator", "1"))),
		gates(leaves("supported-list-max", "2")),
		buildRuleList("c", ` y:insert="before" y:key="[name='a']"`,
			element("rule", leaves("name", "s", "access-operations", "read exec", "path", "/stream-identity[index='1']"))),
		element(identityTag, leaves("index", "1"),
			element("ip-stream-identification", leaves("ip-source", "FE80::1%eth0", "ip-destination", "10.0.0.1"))),
		iface("eth0", `<enabled xmlns:wd="`+defaultsNamespace+
			`" wd:default="true">true</enabled><description><![CDATA[<]]>&#xe9;</description>`),
	}) {
		f.Add([]byte(seed), uint8(i))
	}
	f.Fuzz(func(t *testing.T, xml []byte, by uint8) {
		if edit, err := ParseXML(xml); edit != nil {
			checkEdit(t, base, edit, err, []Operation{Merge, Replace, None}[by%3])
		}
	})
}

func FuzzJSON(f *testing.F) {
	base := newFuzzBase(f)
	f.Add([]byte(`{"data": {"psfpd:time": {"offset": "-5"}, "stream-identity": [{"index": 1, "in-facing": {"output-port": ["eth0"]}}]}}`))
	f.Add([]byte(`{"bridges": {"bridge": [{"name": "br0", "ports": 1, "component": [{"name": "c0", "stream-filters":
		{"stream-filter-instance-table": [{"wildcard": [null], "stream-filter-instance-id": 1, "psfpd:enabled": false}]}}]}]}}`))
	f.Fuzz(func(t *testing.T, json []byte) {
		if edit, err := ParseJSON(json, new(SkippedState)); edit != nil {
			checkEdit(t, base, edit, err, Merge)
		}
	})
}

// FuzzFilter parses its text as XPath and as a subtree filter. The selection must be a subset
// of the tree, and must not depend on the filter's scope.
func FuzzFilter(f *testing.F) {
	base := newFuzzBase(f)
	for expr := range xpathCases {
		f.Add(expr, uint8(0))
	}
	for i, seed := range []string{
		buildFilter(1, ""), iface("eth0", "<bridge-port/>"), buildRuleList("a", ""),
		element(identityTag, element("out-facing", leaves("input-port", "eth1"))),
	} {
		f.Add(seed, uint8(i))
	}
	f.Fuzz(func(t *testing.T, text string, mode uint8) {
		asXPath, _ := ParseXPath(text, testPrefixes)
		asSubtree, _ := ParseSubtree(xmltok.NewDecoder([]byte(text), 0))
		for _, filter := range []*Filter{asXPath, asSubtree} {
			if filter == nil {
				continue
			}
			q := Query{Filter: filter, Defaults: DefaultsMode(mode % 4), MaxDepth: int(mode / 4 % 4), MaxWork: 20_000}
			got, err := base.Select(q)
			q.Filter = &Filter{scope: fullScope, subtree: filter.subtree, xpath: filter.xpath}
			unscoped, unscopedErr := base.Select(q)
			if err == nil && unscopedErr == nil && got.String() != unscoped.String() {
				t.Fatalf("within the scope:\n%swithout:\n%s", got, unscoped)
			}
			all := mustSelect(t, base, Query{Defaults: q.Defaults})
			for c := range AllChanges(all, got) {
				if c.Operation != Delete {
					t.Fatalf("%s is not part of the tree:\n%s", c.Path, got)
				}
			}
		}
	})
}

// FuzzLoad corrupts one record. If LoadRecords succeeds, the tree must round-trip through XML.
func FuzzLoad(f *testing.F) {
	records := EncodeRecords(Tree{}, newFuzzBase(f))
	for i, r := range records {
		f.Add(uint8(i), r.Key, r.Value)
	}
	f.Fuzz(func(t *testing.T, which uint8, key, value []byte) {
		stored := memoryStore{}
		stored.writeRecords(records)
		stored.writeRecords([]record.Record{{Key: records[int(which)%len(records)].Key}, {Key: key, Value: value}})
		tree, err := stored.loadTree()
		if err != nil {
			return
		}
		if copied, _ := applyAndValidate(Tree{}, tree.String(), Merge); !copied.Equal(tree) {
			t.Fatalf("the tree does not survive being written:\n%s", tree)
		}
	})
}
