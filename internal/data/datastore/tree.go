// Package datastore holds YANG data as immutable trees, and edits, validates, compares,
// filters, prints and stores them, all driven by the schema.
//
// A new tree shares all unmodified subtrees with the old one, and every comparison skips
// shared subtrees. So the cost of a change is proportional to the change, not to the tree.
package datastore

import (
	"strings"
	"sync/atomic"

	"github.com/psfpd/psfpd/internal/data/schema"
)

// Tree is a snapshot of data, safe for concurrent use. The zero Tree is empty. Two Trees are
// == only if they are the same snapshot, which an edit without changes returns.
type Tree struct{ snapshot *snapshot }

type snapshot struct {
	root *node
	// references is a cache. It may belong to a tree from which this one was derived.
	references atomic.Pointer[referenceCounts]
}

func (t Tree) root() *node {
	if t.snapshot == nil {
		return nil
	}
	return t.snapshot.root
}

// withRoot returns a tree with root that inherits t's cache.
func (t Tree) withRoot(root *node) Tree {
	switch root {
	case t.root():
		return t
	case nil:
		return Tree{}
	}
	s := &snapshot{root: root}
	if t.snapshot != nil {
		s.references.Store(t.snapshot.references.Load())
	}
	return Tree{s}
}

// Root returns the node above the top-level data nodes.
func (t Tree) Root() Node { return Node{schema.Root(), t.root()} }

// IsEmpty reports whether t holds no data.
func (t Tree) IsEmpty() bool { return t.root() == nil }

// Equal reports whether two trees hold the same data.
func (t Tree) Equal(o Tree) bool { return t.root().equal(o.root()) }

// Has reports whether a node exists at p, which must have all its keys. A default does not
// count.
func (t Tree) Has(p Path) bool {
	n := t.root()
	for _, step := range p {
		if step.Node.Type != nil {
			return n.hasChild(step.Node)
		}
		key, _ := parseKey(step.Node, step.Keys)
		n = n.getChild(packedStep{step.Node, key})
	}
	return n != nil
}

// String returns t as indented XML.
func (t Tree) String() string {
	var b strings.Builder
	_ = t.WriteXML(&b, Format{}) // A strings.Builder does not fail.
	return b.String()
}

// Update returns t with the modifications that change makes. It does not validate.
func (t Tree) Update(change func(root *Builder)) Tree {
	return t.updateWithOrigin(originIntended, change)
}

// WithState is Update for adding state. A leaf of the configuration that add
// sets to a new value gets the origin "system".
func (t Tree) WithState(add func(root *Builder)) Tree { return t.updateWithOrigin(originSystem, add) }

func (t Tree) updateWithOrigin(from origin, change func(*Builder)) Tree {
	b := &Builder{origin: from}
	b.reset(schema.Root(), t.root())
	change(b)
	b.mustHaveNoErrors()
	return t.withRoot(b.buildNode())
}

// Without returns t without the nodes at paths. A path to an absent node is ignored, and a
// list step without keys denotes all entries.
func (t Tree) Without(paths ...Path) Tree {
	return t.Update(func(root *Builder) {
		for _, p := range paths {
			root.deletePath(p)
		}
	})
}

func (b *Builder) deletePath(p Path) {
	if len(p) == 0 {
		b.clear()
		return
	}
	s := p[0].Node
	key, keyed := parseKey(s, p[0].Keys)
	switch {
	case len(p) > 1 && (keyed || s.Kind == schema.Container):
		if n := b.getChild(s, key); n != nil {
			child := b.enterChild(s, n)
			child.deletePath(p[1:])
			b.putChild(s, key, child.buildNode())
		}
	case len(p) > 1:
	case len(p[0].Keys) == 0:
		b.deleteInstances(s)
	case s.Kind == schema.LeafList:
		if v, err := s.Type.Parse([]byte(p[0].Keys[0]), nil); err == nil {
			b.deleteValue(s, v)
		}
	case keyed:
		b.putChild(s, key, nil)
	}
}
