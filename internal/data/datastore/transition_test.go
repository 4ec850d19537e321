package datastore

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestTransitionProducesTargetTree(t *testing.T) {
	start := newStreamTree(t, 4)
	rapid.Check(t, func(rt *rapid.T) {
		draw := func() Tree {
			tree := start
			for range rapid.IntRange(0, 6).Draw(rt, "edits") {
				name := rapid.SampledFrom([]string{"a", "b", "c"}).Draw(rt, "name")
				xml := rapid.SampledFrom([]string{
					drawEdit(rt), drawEdit(rt), buildFilter(1, "", "wildcard", ""),
					element(nacmTag, element("rule-list", leaves("name", name, "group", name+"s"))),
					element(nacmTag, element("rule-list", leaves("name", "a", "group", name))),
					element(identityTag, leaves("index", "1"), element("ip-stream-identification")),
				}).Draw(rt, "edit")
				if next, err := applyAndValidate(tree, xml, Merge); err == nil {
					tree = next
				}
			}
			return tree
		}
		before, after := draw(), draw()
		xml := string(AppendTransition(nil, before, after))
		got, err := applyAndValidate(before, xml, Merge)
		if err != nil || !got.Equal(after) || (xml == "") != before.Equal(after) {
			rt.Fatalf("%v; the result differs in %v, after\n%s", err, slices.Collect(Changes(after, got)), xml)
		}
	})
}

func TestTransitionContainsOnlyDifferences(t *testing.T) {
	before := newStreamTree(t, 100)
	xml := string(AppendTransition(nil, before, mustMerge(t, newStreamTree(t, 100), buildFilter(7, "", "max-sdu-size", "64"))))
	if lines := strings.Count(xml, "\n"); lines != 14 {
		t.Errorf("%d lines:\n%.2000s", lines, xml)
	}
}
