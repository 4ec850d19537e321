package datastore

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/psfpd/psfpd/internal/data/schema"
)

func TestListMatchesMapModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var l *list
		model := map[string]*node{}
		for range 8 {
			before, oldValue := l, maps.Clone(model)
			first, count, stride := rapid.IntRange(0, 3000).Draw(t, "first"), rapid.IntRange(1, 1500).
				Draw(t, "count"), rapid.IntRange(1, 4).Draw(t, "stride")
			deleting := rapid.Bool().Draw(t, "deleting")
			var changes []entryChange
			for i := range count {
				c := entryChange{key: packKey(schema.Value{Num: uint64(first + i*stride)})}
				delete(model, c.key)
				if !deleting {
					c.entry = &node{fields: c.key, keyLength: len(c.key)}
					model[c.key] = c.entry
				}
				changes = append(changes, c)
			}
			l = l.withChanges(changes)
			all := slices.Collect(l.all)
			for i, key := range slices.Sorted(maps.Keys(model)) {
				if len(all) != len(model) || l.len() != len(model) || all[i] != model[key] || l.entryAt(i) != all[i] ||
					l.findEntry(key) != all[i] {
					t.Fatalf("entry %d is wrong", i)
				}
			}
			for a, b := range iterateUnshared(before, l) {
				key := firstNonNil(a, b).key()
				if a != oldValue[key] || a == b {
					t.Fatalf("the old entry of %q is wrong", key)
				}
				delete(oldValue, key)
				if b != nil {
					oldValue[key] = b
				}
			}
			if !maps.Equal(oldValue, model) {
				t.Fatal("the difference does not lead from one list to the other")
			}
		}
	})
}

func TestPackedValuesKeepTheirOrder(t *testing.T) {
	number := rapid.Map(rapid.Uint64(), func(n uint64) schema.Value { return schema.Value{Num: n} })
	text := rapid.Map(rapid.StringMatching(`[ab é]{0,3}`), func(s string) schema.Value { return schema.Value{Text: s} })
	rapid.Check(t, func(t *rapid.T) {
		for _, values := range []*rapid.Generator[schema.Value]{number, text} {
			a, b := values.Draw(t, "a"), values.Draw(t, "b")
			packed := packKey(a, b)
			f, rest := cutField(packed)
			if f.value != a || rest != skipField(packed) ||
				strings.Compare(packed, packKey(b, a)) != cmp.Compare(a.Compare(b), 0) {
				t.Fatalf("got %q", packed)
			}
		}
	})
}
