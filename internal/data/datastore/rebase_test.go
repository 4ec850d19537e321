package datastore

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/datatest"
)

// mustApply merges each xml into base without validation, as for a candidate.
func mustApply(t testing.TB, base Tree, xml ...string) Tree {
	t.Helper()
	for _, one := range xml {
		edit, err := ParseXML([]byte(one))
		testutil.Must(t, err)
		base, err = base.Apply(edit, Merge)
		testutil.Must(t, err)
	}
	return base
}

func TestRebase(t *testing.T) {
	identity := func(content ...string) string {
		return element(identityTag, leaves("index", "0"), strings.Join(content, ""))
	}
	inputPort := func(attributes, name string) string {
		return identity(element("out-facing", "<input-port"+attributes+">"+name+"</input-port>"))
	}
	const yang = ` xmlns:y="` + yangNamespace + `"`
	list := func(name, attributes string) string {
		return element(nacmTag, element("rule-list"+attributes, leaves("name", name)))
	}
	size := func(octets string) string { return buildFilter(0, "", "max-sdu-size", octets) }
	base := mustApply(t, newStreamTree(t, 3), list("a", ""), list("b", ""), list("c", ""))
	for name, c := range map[string]struct {
		ours, theirs string
		// conflict is the path suffix at which theirs is overridden. If it is empty, the
		// result has both changes.
		conflict string
	}{
		"two leaves":      {size("64"), buildFilter(0, "", "priority-spec", "one"), ""},
		"the same change": {size("64"), size("64"), ""},
		"two new entries": {datatest.FormatStreams(7, 1, 4), datatest.FormatStreams(8, 1, 4), ""},
		"a deletion":      {size("64"), buildFilter(1, op("delete")), ""},
		"a leaf-list": {
			inputPort("", "eth5"), inputPort(op("delete"), "eth0") + element(identityTag, leaves("index", "9")), "",
		},
		"a new case": {size("64"), buildFilter(0, "", "wildcard", ""), ""},
		"a move": {
			list("d", yang+` y:insert="before" y:key="[name='a']"`), list("b", yang+` y:insert="last"`), "",
		},
		"a new first":      {list("d", ""), list("e", yang+` y:insert="first"`), ""},
		"one leaf":         {size("64"), size("65"), "/max-sdu-size"},
		"we delete":        {buildFilter(0, op("delete")), size("65"), "-id='0']"},
		"they delete":      {size("64"), buildFilter(0, op("delete")), "-id='0']"},
		"two cases":        {buildFilter(0, "", "stream-handle", "2"), buildFilter(0, "", "wildcard", ""), "-id='0']"},
		"two other orders": {list("a", yang+` y:insert="last"`), list("c", yang+` y:insert="first"`), "/rule-list"},
	} {
		t.Run(name, func(t *testing.T) {
			ours, theirs := mustApply(t, base, c.ours), mustApply(t, base, c.theirs)
			got, conflicts := ours.Rebase(base, theirs)
			want := ours
			if c.conflict == "" {
				want = mustApply(t, theirs, c.ours)
			}
			if !got.Equal(want) {
				t.Errorf("the result differs in %v", slices.Collect(Changes(want, got)))
			}
			if (len(conflicts) == 1) != (c.conflict != "") {
				t.Fatalf("got the conflicts %v", conflicts)
			}
			for _, path := range conflicts {
				if !strings.HasSuffix(path.String(), c.conflict) || !got.EqualAt(ours, path) || got.EqualAt(theirs, path) {
					t.Errorf("got a conflict at %s, want it at %s, where only ours holds", path, c.conflict)
				}
			}
		})
	}
}

// For any two sets of edits, no change of ours is lost, and a lost change of theirs is
// reported as a conflict.
func TestRebaseReportsLostChangesAsConflicts(t *testing.T) {
	base := newStreamTree(t, 4)
	rapid.Check(t, func(rt *rapid.T) {
		side := func() Tree {
			tree := base
			for range rapid.IntRange(0, 3).Draw(rt, "edits") {
				tree, _ = applyAndValidate(tree, drawEdit(rt), Merge)
			}
			return tree
		}
		ours, theirs := side(), side()
		got, conflicts := ours.Rebase(base, theirs)
		lost := func(side Tree) Path {
			differs := map[string]bool{}
			for c := range AllChanges(side, got) {
				differs[c.Path.String()] = true
			}
			for c := range AllChanges(base, side) {
				if differs[c.Path.String()] {
					return c.Path
				}
			}
			return nil
		}
		if p := lost(ours); p != nil {
			rt.Fatalf("our change of %s is lost", p)
		}
		if p := lost(theirs); p != nil && len(conflicts) == 0 {
			rt.Fatalf("their change of %s is lost, with no conflict", p)
		}
		if other, _ := theirs.Rebase(base, ours); len(conflicts) == 0 && !other.Equal(got) {
			rt.Fatalf("the order of the sides matters: %v", slices.Collect(Changes(other, got)))
		}
	})
}
