package datastore

import (
	"slices"
	"sort"
	"strings"

	"github.com/psfpd/psfpd/internal/data/schema"
)

// Builder modifies one node. It is valid only inside the function that received it, and must
// not be used while a child's function runs.
//
// As with Node, an unknown name panics. So does a value that is invalid for its type.
type Builder struct {
	schema *schema.Node
	before *node
	// origin is assigned to the configuration leaves that are set.
	origin origin

	// fields and branches are ordered by index.
	fields   []field
	branches []branchBuilder

	// child and packed are reused for each child and each built node, to avoid allocations.
	child  *Builder
	packed []byte

	// errs holds the errors of the Put methods, for this node and its descendants.
	errs Errors
}

// branchBuilder is a branch with the pending changes to its list.
type branchBuilder struct {
	branch
	changes []entryChange
	// indexByKey maps a key to its index in changes. It is nil while changes is sorted.
	indexByKey map[string]int
}

func (b *branchBuilder) findChange(key string) (int, bool) {
	if b.indexByKey != nil {
		i, ok := b.indexByKey[key]
		return i, ok
	}
	if n := len(b.changes); n == 0 || b.changes[n-1].key < key {
		return 0, false
	}
	return slices.BinarySearchFunc(b.changes, key, func(c entryChange, key string) int {
		return strings.Compare(c.key, key)
	})
}

func (b *branchBuilder) addChange(c entryChange) {
	if i, ok := b.findChange(c.key); ok {
		b.changes[i] = c
		return
	}
	if n := len(b.changes); b.indexByKey == nil && n > 0 && b.changes[n-1].key > c.key {
		b.indexByKey = make(map[string]int, n+1)
		for i, earlier := range b.changes {
			b.indexByKey[earlier.key] = i
		}
	}
	if b.indexByKey != nil {
		b.indexByKey[c.key] = len(b.changes)
	}
	b.changes = append(b.changes, c)
}

// applyChanges applies the pending changes to the list.
func (b *branchBuilder) applyChanges() {
	if b.indexByKey != nil {
		slices.SortFunc(b.changes, func(a, b entryChange) int { return strings.Compare(a.key, b.key) })
	}
	b.list, b.changes, b.indexByKey = b.list.withChanges(b.changes), nil, nil
}

// reset initializes b from n, an instance of s. n may be nil.
func (b *Builder) reset(s *schema.Node, n *node) {
	b.schema, b.before, b.fields, b.branches = s, n, b.fields[:0], b.branches[:0]
	b.errs = nil
	if n == nil {
		return
	}
	b.unpackFields(n.fields)
	for _, br := range n.branches {
		b.branches = append(b.branches, branchBuilder{branch: br})
	}
}

func (b *Builder) unpackFields(packed string) {
	for packed != "" {
		var f field
		f, packed = cutField(packed)
		b.fields = append(b.fields, f)
	}
}

// enterChild returns the builder of child s, initialized from n.
func (b *Builder) enterChild(s *schema.Node, n *node) *Builder {
	if b.child == nil {
		b.child = new(Builder)
	}
	b.child.origin = b.origin
	b.child.reset(s, n)
	return b.child
}

// WithLearnedOrigin calls add, and assigns the origin "learned" to the configuration leaves
// that it sets.
func (b *Builder) WithLearnedOrigin(add func()) {
	previous := b.origin
	b.origin = originLearned
	add()
	b.origin = previous
}

// enterKeyedChild is enterChild for a container or an entry, and creates it with key if n is
// nil.
func (b *Builder) enterKeyedChild(s *schema.Node, key string, n *node) *Builder {
	child := b.enterChild(s, n)
	if n == nil {
		child.unpackFields(key)
	}
	return child
}

// buildNode returns the resulting node: b.before if nothing has changed, and nil for an empty
// container unless isSignificantWhenEmpty.
func (b *Builder) buildNode() *node {
	keys := 0
	if b.schema.Kind == schema.List {
		keys = max(b.schema.KeyCount, 1)
	}
	packed, keyLength := b.packed[:0], 0
	for i, f := range b.fields {
		packed = appendField(packed, f)
		if i < keys {
			keyLength = len(packed)
		}
	}
	b.packed = packed

	var branches []branch
	for i := range b.branches {
		br := &b.branches[i]
		br.applyChanges()
		if br.node != nil || br.list != nil {
			branches = append(slices.Grow(branches, len(b.branches)-i), br.branch)
		}
	}
	switch {
	case len(packed) == 0 && len(branches) == 0 && !isSignificantWhenEmpty(b.schema):
		return nil
	case b.before != nil && b.before.fields == string(packed) && slices.Equal(b.before.branches, branches):
		return b.before
	}
	return &node{fields: string(packed), branches: branches, keyLength: keyLength}
}

func (b *Builder) clear() { b.fields, b.branches = b.fields[:0], b.branches[:0] }

// findFieldRange returns the range of s's fields in b.fields. An empty range is the insertion
// point.
func (b *Builder) findFieldRange(s *schema.Node) (from, to int) {
	to = len(b.fields)
	if to == 0 || b.fields[to-1].index < s.Index {
		return to, to
	}
	from = sort.Search(to, func(i int) bool { return b.fields[i].index >= s.Index })
	return from, from + sort.Search(to-from, func(i int) bool { return b.fields[from+i].index > s.Index })
}

// findField returns the index of s's field with value v, or its insertion point. For a leaf, v
// is ignored.
func (b *Builder) findField(s *schema.Node, v schema.Value) (pos int, found bool) {
	from, to := b.findFieldRange(s)
	switch {
	case from == to || s.Kind == schema.Leaf:
		return from, from < to
	case s.Kind == schema.List:
		if i := slices.IndexFunc(b.fields[from:to], func(f field) bool { return f.value == v }); i >= 0 {
			return from + i, true
		}
		return to, false
	}
	pos, found = slices.BinarySearchFunc(b.fields[from:to], v, func(f field, v schema.Value) int {
		return f.value.Compare(v)
	})
	return from + pos, found
}

// setValue sets leaf s to v, or adds v to a leaf-list or to the order of a user-ordered list.
func (b *Builder) setValue(s *schema.Node, v schema.Value) {
	f := field{index: s.Index, value: v}
	if s.Config && s.Type != nil && !s.IsKey() {
		f.origin = b.origin
	}
	if f.origin == originSystem && s.Default != nil && *s.Default == v {
		f.origin = originDefault
	}
	switch pos, found := b.findField(s, v); {
	case pos == len(b.fields):
		b.fields = append(b.fields, f)
	case !found:
		b.fields = slices.Insert(b.fields, pos, f)
	case b.fields[pos].value != v:
		b.fields[pos] = f
	}
}

func (b *Builder) deleteValue(s *schema.Node, v schema.Value) {
	if pos, found := b.findField(s, v); found {
		b.fields = slices.Delete(b.fields, pos, pos+1)
	}
}

// deleteInstances deletes all instances of child s, unless it is a key.
func (b *Builder) deleteInstances(s *schema.Node) {
	if from, to := b.findFieldRange(s); !s.IsKey() {
		b.fields = slices.Delete(b.fields, from, to)
	}
	if s.Type == nil {
		b.branches = slices.DeleteFunc(b.branches, func(br branchBuilder) bool { return br.index == s.Index })
	}
}

// getBranch returns the branch of child s. The pointer is valid until the next call for
// another child.
func (b *Builder) getBranch(s *schema.Node) *branchBuilder {
	i := 0
	for i < len(b.branches) && b.branches[i].index < s.Index {
		i++
	}
	if i == len(b.branches) || b.branches[i].index != s.Index {
		b.branches = slices.Insert(b.branches, i, branchBuilder{branch: branch{index: s.Index}})
	}
	return &b.branches[i]
}

// getChild returns container s, or the entry of list s with key.
func (b *Builder) getChild(s *schema.Node, key string) *node {
	br := b.getBranch(s)
	if s.Kind == schema.Container {
		return br.node
	}
	if i, ok := br.findChange(key); ok {
		return br.changes[i].entry
	}
	return br.list.findEntry(key)
}

// putChild sets the node that getChild returns to n.
func (b *Builder) putChild(s *schema.Node, key string, n *node) {
	if s.Kind == schema.Container {
		b.getBranch(s).node = n
		return
	}
	if b.getChild(s, key) == n {
		return
	}
	b.getBranch(s).addChange(entryChange{key, n})
	if !s.UserOrdered {
		return
	}
	if f, _ := cutField(key); n == nil {
		b.deleteValue(s, f.value)
	} else {
		b.setValue(s, f.value)
	}
}
