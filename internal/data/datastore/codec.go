package datastore

import (
	"cmp"
	"fmt"
	"iter"
	"slices"

	"github.com/psfpd/psfpd/internal/data/schema"
)

// This file holds the API of the generated codecs in package gen. They are generated together
// with the schema, and so address each child by its index.

func assertName(s *schema.Node, name string) {
	if s.Name != name {
		panic(fmt.Sprintf("datastore: %s is used as a node called %q", s.Path(), name))
	}
}

// ValueCursor is a cursor over the leaves and leaf-list entries of a node.
type ValueCursor struct {
	// Index is the schema index of the current leaf.
	Index int
	schema.Value

	rest string
}

// Values returns a cursor before the first value of n. It panics unless n is called name.
func (n Node) Values(name string) ValueCursor {
	assertName(n.schema, name)
	fields, _ := n.node.fieldsAndBranches()
	return ValueCursor{rest: fields}
}

// Next advances to the next value, and reports whether there is one.
func (v *ValueCursor) Next() bool {
	if v.rest == "" {
		return false
	}
	var f field
	f, v.rest = cutField(v.rest)
	v.Index, v.Value = f.index, f.value
	return true
}

// Key returns the first key of a list entry.
func (n Node) Key() schema.Value {
	v, _ := n.node.value(n.schema.Keys[0])
	return v
}

// ChildAt returns the container at index.
func (n Node) ChildAt(index int) Node {
	s := n.schema.Children[index]
	return Node{s, n.node.branch(s).node}
}

// LenAt returns the number of entries of the list at index.
func (n Node) LenAt(index int) int { return n.node.branch(n.schema.Children[index]).list.len() }

// EntriesAt yields the entries of the list at index, in key order.
func (n Node) EntriesAt(index int) iter.Seq[Node] {
	s := n.schema.Children[index]
	return func(yield func(Node) bool) {
		n.node.branch(s).list.visitEntries(func(entry *node) bool { return yield(Node{s, entry}) })
	}
}

// Build returns the tree that fill creates with the Put methods, or an Errors for the values
// that are invalid for their types. Nothing else is validated.
func Build(fill func(root *Builder)) (Tree, error) {
	b := new(Builder)
	b.reset(schema.Root(), nil)
	fill(b)
	if len(b.errs) == 0 {
		return Tree{}.withRoot(b.buildNode()), nil
	}
	for i, err := range b.errs {
		b.errs[i] = err.withLocation()
	}
	slices.SortFunc(b.errs, func(a, b *Error) int { return cmp.Compare(a.Message, b.Message) })
	return Tree{}, b.errs
}

// mustHaveNoErrors panics if b has errors. It is for values that come from the program itself.
func (b *Builder) mustHaveNoErrors() {
	if len(b.errs) > 0 {
		panic(fmt.Sprintf("datastore: below %s: %v", b.schema.Path(), b.errs[0].withLocation()))
	}
}

// AssertName panics unless b's node is called name.
func (b *Builder) AssertName(name string) { assertName(b.schema, name) }

// RejectValue records an invalid-value error for the child at index.
func (b *Builder) RejectValue(index int, format string, args ...any) {
	s := b.schema.Children[index]
	b.errs.add(&Error{
		Tag: TagInvalidValue, Path: Path{{Node: s}}, BadElement: s.Name, Message: fmt.Sprintf(format, args...),
	})
}

// PutNumber sets the leaf at index to n, or adds n to a leaf-list. Its type must use
// schema.Value.Num.
func (b *Builder) PutNumber(index int, n uint64) {
	s, v := b.schema.Children[index], schema.Value{Num: n}
	if base := s.Type.Base; (base == schema.Uint || base == schema.Int) && !s.Type.InRange(n) {
		// Type.Parse produces the error message.
		b.PutText(index, s.Type.Format(v))
		return
	}
	b.setValue(s, v)
}

// PutBool is PutNumber for a boolean.
func (b *Builder) PutBool(index int, value bool) {
	var v schema.Value
	if value {
		v.Num = 1
	}
	b.setValue(b.schema.Children[index], v)
}

// PutText is PutNumber for a string. In state data, a character that YANG does not allow
// becomes U+FFFD.
func (b *Builder) PutText(index int, text string) {
	if b.origin != originIntended {
		text = replaceInvalidChars(text)
	}
	s := b.schema.Children[index]
	v, err := s.Type.Parse([]byte(text), nil)
	if err != nil {
		b.RejectValue(index, "%q %v", truncateText(text), err)
		return
	}
	b.setValue(s, v)
}

// EnterContainer returns the builder of the container at index. Pass it to LeaveContainer when
// done.
func (b *Builder) EnterContainer(index int) *Builder {
	s := b.schema.Children[index]
	return b.enterChild(s, b.getChild(s, ""))
}

// LeaveContainer stores child, which EnterContainer returned, in b.
func (b *Builder) LeaveContainer(child *Builder) {
	b.addChildErrors(child, "")
	b.putChild(child.schema, "", child.buildNode())
}

// NewEntry returns a builder for an entry of the list at index. Put its keys, call OpenEntry,
// put its content, and call LeaveEntry.
func (b *Builder) NewEntry(index int) *Builder { return b.enterChild(b.schema.Children[index], nil) }

// OpenEntry reports whether the keys of entry are valid. If b has an entry with those keys,
// entry is initialized from it.
func (b *Builder) OpenEntry(entry *Builder) bool {
	if len(entry.errs) > 0 {
		b.addChildErrors(entry, "")
		return false
	}
	packed := entry.packed[:0]
	for _, f := range entry.fields {
		packed = appendField(packed, f)
	}
	entry.packed = packed
	if existing := b.getChild(entry.schema, string(packed)); existing != nil {
		entry.reset(entry.schema, existing)
	}
	return true
}

// LeaveEntry stores entry, which OpenEntry accepted, in b.
func (b *Builder) LeaveEntry(entry *Builder) {
	n := entry.buildNode()
	b.addChildErrors(entry, n.key())
	b.putChild(entry.schema, n.key(), n)
}

func (b *Builder) addChildErrors(child *Builder, key string) {
	for _, err := range child.errs {
		err.Path = slices.Insert(err.Path, 0, Step{child.schema, formatKeys(child.schema, key)})
		b.errs.add(err)
	}
}
