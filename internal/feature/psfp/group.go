package psfp

import (
	"slices"

	"github.com/tidwall/btree"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/translate/plan/ordering"
)

// groupEditor edits groups of objects that compete for the same entries. flush writes the
// entries of each changed group once.
type groupEditor[T comparable] struct {
	*editor
	groups *btree.Map[string, []T]
	// buildEntries takes the State whose largeIndices apply.
	buildEntries func(s *State, key string, group []T) []*table.Entry
	getObject    func(T) model.Object

	edits       []groupEdit[T]
	editIndices map[string]int
}

type groupEdit[T comparable] struct {
	key       string
	old, next []T
}

// beginEdit returns the edit of the group with key, which flush will write.
func (g *groupEditor[T]) beginEdit(key string) *groupEdit[T] {
	i, ok := g.editIndices[key]
	if !ok {
		if g.editIndices == nil {
			g.editIndices = map[string]int{}
		}
		old, _ := g.groups.Get(key)
		i = len(g.edits)
		g.editIndices[key] = i
		g.edits = append(g.edits, groupEdit[T]{key, old, slices.Clone(old)})
	}
	return &g.edits[i]
}

// addMember appends member to the group with key.
func (g *groupEditor[T]) addMember(key string, member T) {
	edit := g.beginEdit(key)
	edit.next = append(edit.next, member)
}

// removeMember removes the first occurrence of member, if any, from the group with key.
func (g *groupEditor[T]) removeMember(key string, member T) {
	edit := g.beginEdit(key)
	if i := slices.Index(edit.next, member); i >= 0 {
		edit.next = slices.Delete(edit.next, i, i+1)
	}
}

// flush stores the edited groups and writes their entries. Deletions go first, since an
// entry may move from one group to another.
func (g *groupEditor[T]) flush() {
	type ownedUpdate struct {
		table.Update
		owner T
	}
	var deferred []ownedUpdate
	for _, edit := range g.edits {
		var old, next []*table.Entry
		if len(edit.old) > 0 {
			old = g.buildEntries(g.previous, edit.key, edit.old)
		}
		if len(edit.next) > 0 {
			next = g.buildEntries(g.State, edit.key, edit.next)
			g.groups.Set(edit.key, edit.next)
		} else {
			g.groups.Delete(edit.key)
		}
		for _, u := range ordering.Subtract(old, slices.Values(next)) {
			if u.New == nil {
				g.tx.WriteEntry(u.Old, nil)
			} else {
				deferred = append(deferred, ownedUpdate{u, edit.next[len(edit.next)-1]})
			}
		}
	}
	for _, u := range deferred {
		g.tx.Subject = g.getObject(u.owner)
		g.tx.WriteEntry(u.Old, u.New)
	}
	g.edits, g.editIndices = nil, nil
}
