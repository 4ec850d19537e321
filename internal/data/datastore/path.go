package datastore

import (
	"slices"
	"strings"

	"github.com/psfpd/psfpd/internal/data/schema"
)

// Path identifies a data node by the steps from the root.
type Path []Step

// Step is a node on a Path.
type Step struct {
	Node *schema.Node
	// Keys holds the canonical keys of a list entry, or the value of a leaf-list entry. It is
	// empty if the step denotes the entire list, or if the keys are unknown.
	Keys []string
}

// NewPath returns the path for unprefixed names such as "/bridges/bridge/component". Each list
// on the path consumes its keys from keys, until too few remain.
func NewPath(names string, keys ...string) Path {
	var p Path
	at := schema.Root()
	for name := range strings.FieldsFuncSeq(names, func(r rune) bool { return r == '/' }) {
		at = mustGetChild(at, name)
		step, n := Step{Node: at}, at.KeyCount
		if at.Kind == schema.LeafList {
			n = 1
		}
		if n > 0 && n <= len(keys) {
			step.Keys, keys = keys[:n:n], keys[n:]
		}
		p = append(p, step)
	}
	return p
}

func (p Path) toInstance() schema.Instance {
	instance := make(schema.Instance, len(p))
	for i, step := range p {
		instance[i].Node = step.Node
		for j, text := range step.Keys {
			leaf := step.Node
			if leaf.Kind == schema.List {
				leaf = leaf.Keys[j]
			}
			instance[i].Keys = append(instance[i].Keys, schema.InstanceKey{Leaf: leaf, Text: text})
		}
	}
	return instance
}

// String returns the path in the form of RFC 7951.
func (p Path) String() string { return p.toInstance().String() }

// XPath returns the path in XML form, and the modules whose prefixes must be declared for it.
func (p Path) XPath() (expr string, modules []*schema.Module) { return p.toInstance().XPath() }

// IsWithin reports whether p is at or below the node that rule, the path of an access rule,
// identifies. user is the value of $USER.
func (p Path) IsWithin(rule schema.Instance, user string) bool {
	if len(p) < len(rule) {
		return false
	}
	for i, step := range rule {
		if p[i].Node != step.Node {
			return false
		}
		for _, key := range step.Keys {
			pos, expected := key.Leaf.Index, key.Text
			if key.Leaf == step.Node {
				pos = 0
			}
			if key.User {
				expected = user
			}
			if pos >= len(p[i].Keys) || p[i].Keys[pos] != expected {
				return false
			}
		}
	}
	return true
}

// withChild returns a copy of p with a step for s appended.
func (p Path) withChild(s *schema.Node, keys ...string) Path {
	return append(slices.Clip(p), Step{s, keys})
}

// DescribeLocation describes the node at p for a message, by the innermost list entry and the
// steps below it: "admin-cycle-time of stream-gate-instance-table 7". For an entry of a
// subordinate list it includes the enclosing entry.
func (p Path) DescribeLocation() string {
	var parts []string
	for _, step := range slices.Backward(p) {
		if len(step.Keys) == 0 {
			parts = append(parts, step.Node.Name)
			continue
		}
		parts = append(parts, step.Node.Name+" "+formatText(strings.Join(step.Keys, " ")))
		if step.Node.Kind == schema.List && !step.Node.Subordinate {
			break
		}
	}
	return strings.Join(parts, " of ")
}

// pathStack is a Path with packed keys, which needs no allocation during a tree traversal.
type pathStack []packedStep

type packedStep struct {
	schema *schema.Node
	key    string
}

func (t pathStack) toPath() Path {
	p := make(Path, len(t))
	for i, step := range t {
		p[i] = Step{step.schema, formatKeys(step.schema, step.key)}
	}
	return p
}

// toLeafPath returns the path of leaf s, or of value v of leaf-list s, in the node at t.
func (t pathStack) toLeafPath(s *schema.Node, v schema.Value) Path {
	if s.Kind == schema.LeafList {
		return t.toPath().withChild(s, s.Type.Format(v))
	}
	return t.toPath().withChild(s)
}

func (t *pathStack) push(s *schema.Node, key string) { *t = append(*t, packedStep{s, key}) }

func (t *pathStack) pop() { *t = (*t)[:len(*t)-1] }
