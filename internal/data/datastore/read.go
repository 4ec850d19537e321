package datastore

import (
	"fmt"
	"iter"

	"github.com/psfpd/psfpd/internal/data/schema"
)

// Node is the root, a container or a list entry of a Tree. An absent Node reads as empty, so
// calls can be chained.
//
// Children are addressed by unprefixed names. A name that the schema lacks, or a child of the
// wrong kind, is a programming error and panics.
type Node struct {
	schema *schema.Node
	node   *node
}

func mustGetChild(s *schema.Node, name string) *schema.Node {
	c := s.Child(name)
	if c == nil {
		panic(fmt.Sprintf("datastore: the schema has no %s/%s", s.Path(), name))
	}
	return c
}

func mustGetChildOfKind(s *schema.Node, name string, kind schema.Kind) *schema.Node {
	c := mustGetChild(s, name)
	if c.Kind != kind {
		panic(fmt.Sprintf("datastore: %s is a %s, not a %s", c.Path(), c.Kind, kind))
	}
	return c
}

// Exists reports whether n is in its tree. An empty container is not, unless it
// has presence or is a case of a choice.
func (n Node) Exists() bool { return n.node != nil }

// Schema returns the schema node of n.
func (n Node) Schema() *schema.Node { return n.schema }

// Step returns the last step of the path to n, with the keys of a list entry.
func (n Node) Step() Step {
	step := Step{Node: n.schema}
	for _, key := range n.schema.Keys {
		step.Keys = append(step.Keys, n.Text(key.Name))
	}
	return step
}

// Equal reports whether two nodes hold the same data.
func (n Node) Equal(o Node) bool { return n.node.equal(o.node) }

// Has reports whether n has a child of that name. A default does not count.
func (n Node) Has(name string) bool { return n.node.hasChild(mustGetChild(n.schema, name)) }

// Child returns a container.
func (n Node) Child(container string) Node {
	s := mustGetChildOfKind(n.schema, container, schema.Container)
	return Node{s, n.node.branch(s).node}
}

// Entry returns the entry of a list that has these keys.
func (n Node) Entry(list string, keys ...string) Node {
	s := mustGetChildOfKind(n.schema, list, schema.List)
	key, _ := parseKey(s, keys)
	return Node{s, n.node.branch(s).list.findEntry(key)}
}

// Entries yields the entries of a list by key, or in the user's order where the
// list has one.
func (n Node) Entries(list string) iter.Seq[Node] {
	return Scope{fullScope}.Entries(n, list)
}

// Len returns the number of entries of a list.
func (n Node) Len(list string) int {
	return n.node.branch(mustGetChildOfKind(n.schema, list, schema.List)).list.len()
}

// lookupLeaf returns the value of a leaf or else its default, if it has either.
func (n Node) lookupLeaf(name string) (*schema.Node, schema.Value, bool) {
	s := mustGetChildOfKind(n.schema, name, schema.Leaf)
	v, ok := n.node.value(s)
	if !ok && s.Default != nil {
		return s, *s.Default, true
	}
	return s, v, ok
}

// Uint returns the value of an unsigned leaf, or else its default, or else 0.
func (n Node) Uint(leaf string) uint64 {
	_, v, _ := n.lookupLeaf(leaf)
	return v.Num
}

// Int is Uint for a signed leaf.
func (n Node) Int(leaf string) int64 { return int64(n.Uint(leaf)) }

// Bool returns the value of a boolean leaf, or else its default, or else false.
func (n Node) Bool(leaf string) bool { return n.Uint(leaf) != 0 }

// Text returns the canonical text of any leaf, or else of its default, or else
// "". An identity is "module:name".
func (n Node) Text(leaf string) string {
	s, v, ok := n.lookupLeaf(leaf)
	if !ok {
		return ""
	}
	return s.Type.Format(v)
}

// Texts returns the values of a leaf-list, in order.
func (n Node) Texts(leafList string) (texts []string) {
	s := mustGetChildOfKind(n.schema, leafList, schema.LeafList)
	for f := range unpackFields(n.node.packedFields(s)) {
		texts = append(texts, s.Type.Format(f.value))
	}
	return texts
}
