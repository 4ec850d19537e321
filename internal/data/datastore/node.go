package datastore

import (
	"iter"

	"github.com/psfpd/psfpd/internal/data/schema"
)

// node is the root, a container or a list entry. It is immutable. nil is an absent node.
type node struct {
	fields string
	// branches are ordered by index.
	branches []branch
	// keyLength is the length of the prefix of fields that is an entry's key.
	keyLength int
}

// branch is a child that is a container, or a list with at least one entry.
type branch struct {
	index int
	node  *node
	list  *list
}

func (n *node) key() string { return n.fields[:n.keyLength] }

// fieldsAndBranches returns the packed fields, without a hidden key, and the branches.
func (n *node) fieldsAndBranches() (string, []branch) {
	switch {
	case n == nil:
		return "", nil
	case peekIndex(n.fields) == ordinalIndex:
		return n.fields[n.keyLength:], n.branches
	}
	return n.fields, n.branches
}

func (n *node) branch(s *schema.Node) branch {
	if n != nil {
		for _, b := range n.branches {
			if b.index == s.Index {
				return b
			}
		}
	}
	return branch{index: s.Index}
}

// packedFields returns the packed fields of child s.
func (n *node) packedFields(s *schema.Node) string {
	if n == nil {
		return ""
	}
	packed := n.fields
	for peekIndex(packed) < s.Index {
		packed = skipField(packed)
	}
	run, _ := cutFieldRun(packed, s.Index)
	return run
}

func (n *node) value(leaf *schema.Node) (schema.Value, bool) {
	run := n.packedFields(leaf)
	if run == "" {
		return schema.Value{}, false
	}
	f, _ := cutField(run)
	return f.value, true
}

func (n *node) hasChild(s *schema.Node) bool {
	if s.Type != nil {
		return n.packedFields(s) != ""
	}
	b := n.branch(s)
	return b.node != nil || b.list != nil
}

// entries yields the entries of list s in output order.
func (n *node) entries(s *schema.Node) iter.Seq[*node] {
	l := n.branch(s).list
	if !s.UserOrdered {
		return l.all
	}
	return func(yield func(*node) bool) {
		for f := range unpackFields(n.packedFields(s)) {
			// A filter removes entries without updating the order fields.
			if entry := l.findEntry(packKey(f.value)); entry != nil && !yield(entry) {
				return
			}
		}
	}
}

func unpackFields(packed string) iter.Seq[field] {
	return func(yield func(field) bool) {
		for rest := packed; rest != ""; {
			var f field
			f, rest = cutField(rest)
			if !yield(f) {
				return
			}
		}
	}
}

func (n *node) equal(o *node) bool {
	if n == o || n == nil || o == nil {
		return n == o
	}
	if n.fields != o.fields || len(n.branches) != len(o.branches) {
		return false
	}
	for i, b := range n.branches {
		other := o.branches[i]
		if b.index != other.index || !b.node.equal(other.node) || !b.list.equal(other.list) {
			return false
		}
	}
	return true
}

// shareWith returns a node equal to n that reuses the equal subtrees of old, so that a later
// comparison of the two visits only their differences.
func (n *node) shareWith(old *node) *node {
	if n == old || n == nil || old == nil {
		return n
	}
	shared := &node{fields: n.fields, keyLength: n.keyLength, branches: make([]branch, len(n.branches))}
	same := n.fields == old.fields && len(n.branches) == len(old.branches)
	for i, b := range n.branches {
		var before branch
		for _, o := range old.branches {
			if o.index == b.index {
				before = o
			}
		}
		shared.branches[i] = branch{b.index, b.node.shareWith(before.node), b.list.shareWith(before.list)}
		same = same && shared.branches[i] == before
	}
	if same {
		return old
	}
	return shared
}

// isSignificantWhenEmpty reports whether container s exists even without children: it has
// presence, or it selects a case of a choice.
func isSignificantWhenEmpty(s *schema.Node) bool { return s.Presence || s.Choice != "" }
