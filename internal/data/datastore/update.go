package datastore

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/psfpd/psfpd/internal/data/schema"
	"github.com/psfpd/psfpd/internal/data/xmltok"
)

// Before returns the node without b's changes.
func (b *Builder) Before() Node { return Node{b.schema, b.before} }

// UpdateChild calls change with the builder of container, which is created if it is absent.
func (b *Builder) UpdateChild(container string, change func(*Builder)) {
	b.updateChild(mustGetChildOfKind(b.schema, container, schema.Container), "", change)
}

// UpdateEntry calls change with the builder of the entry of list with keys, which is created
// if it is absent. For a keyless list it appends an entry. change may be nil.
func (b *Builder) UpdateEntry(list string, keys []string, change func(*Builder)) {
	s := mustGetChildOfKind(b.schema, list, schema.List)
	if len(keys) != s.KeyCount {
		panic(fmt.Sprintf("datastore: %s has %d keys, not %d", s.Path(), s.KeyCount, len(keys)))
	}
	values := make([]schema.Value, len(keys))
	for i, text := range keys {
		values[i] = mustParse(s.Keys[i], text)
	}
	key := packKey(values...)
	if len(keys) == 0 {
		br := b.getBranch(s)
		key = string(appendField(nil, field{
			index: ordinalIndex, value: schema.Value{Num: uint64(br.list.len() + len(br.changes))},
		}))
	}
	b.updateChild(s, key, change)
}

func (b *Builder) updateChild(s *schema.Node, key string, change func(*Builder)) {
	child := b.enterKeyedChild(s, key, b.getChild(s, key))
	if change != nil {
		change(child)
	}
	child.mustHaveNoErrors()
	b.putChild(s, key, child.buildNode())
}

// UpdateEntries calls change for each entry of list that is within scope, which is that of b's
// node. change receives the entry's scope. For a long list it is called concurrently.
func (b *Builder) UpdateEntries(list string, scope Scope, change func(*Builder, Scope)) {
	s := mustGetChildOfKind(b.schema, list, schema.List)
	br, childScope := b.getBranch(s), scope.scope.child(s)
	br.applyChanges()
	before := slices.Collect(childScope.entries(br.list))
	after := slices.Clone(before)
	runInParallel(after, func(chunk []*node) {
		child := &Builder{origin: b.origin}
		for i, entry := range chunk {
			child.reset(s, entry)
			change(child, Scope{childScope})
			child.mustHaveNoErrors()
			chunk[i] = child.buildNode()
		}
	})
	br.changes = slices.Grow(br.changes, len(after))
	for i, changed := range after {
		if changed != before[i] {
			br.changes = append(br.changes, entryChange{changed.key(), changed})
		}
	}
}

// SetUint sets an unsigned leaf.
func (b *Builder) SetUint(leaf string, v uint64) { b.setNumber(leaf, schema.Uint, v) }

// SetInt sets a signed leaf.
func (b *Builder) SetInt(leaf string, v int64) { b.setNumber(leaf, schema.Int, uint64(v)) }

// SetBool sets a boolean leaf.
func (b *Builder) SetBool(leaf string, v bool) {
	var n uint64
	if v {
		n = 1
	}
	b.setNumber(leaf, schema.Boolean, n)
}

func (b *Builder) setNumber(leaf string, base schema.BaseType, n uint64) {
	s := b.mustGetSettableLeaf(leaf)
	if s.Type.Base != base || !s.Type.InRange(n) {
		panic(fmt.Sprintf("datastore: %s, of type %s, cannot be set to %d in this way", s.Path(), s.Type.Name, n))
	}
	b.setValue(s, schema.Value{Num: n})
}

// SetText sets a leaf of any type, or adds a value to a leaf-list. An identity is
// "module:name". A character that YANG does not allow becomes U+FFFD.
func (b *Builder) SetText(leaf, text string) {
	s := b.mustGetSettableLeaf(leaf)
	b.setValue(s, mustParse(s, text))
}

func (b *Builder) mustGetSettableLeaf(leaf string) *schema.Node {
	s := mustGetChild(b.schema, leaf)
	if s.Type == nil || s.IsKey() {
		panic(fmt.Sprintf("datastore: %s is a key, or not a leaf", s.Path()))
	}
	return s
}

// replaceInvalidChars replaces the characters that YANG does not allow.
func replaceInvalidChars(text string) string {
	return strings.Map(func(r rune) rune {
		if xmltok.IsChar(r) {
			return r
		}
		return utf8.RuneError
	}, text)
}

func mustParse(s *schema.Node, text string) schema.Value {
	v, err := s.Type.Parse([]byte(replaceInvalidChars(text)), nil)
	if err != nil {
		panic(fmt.Sprintf("datastore: %s: %q %v", s.Path(), text, err))
	}
	return v
}

// Delete removes a leaf, a container, or all of a list or leaf-list.
func (b *Builder) Delete(name string) { b.deleteInstances(mustGetChild(b.schema, name)) }
