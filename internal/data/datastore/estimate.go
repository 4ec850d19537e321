package datastore

import "github.com/psfpd/psfpd/internal/data/schema"

// estimatedStateListLength is the assumed length of a state list, whose real length is known
// only once the state is collected. Eight such lists in a large configuration count as a large
// read.
const estimatedStateListLength = 256

// SelectsAtLeast reports whether the scope of f covers at least entries list entries of
// configuration t, and of its state if withState is set. It visits at most that many.
func (t Tree) SelectsAtLeast(f *Filter, withState bool, entries int) bool {
	c := entryCounter{remaining: entries, withState: withState}
	if !c.countChildren(schema.Root(), t.root(), f.Scope().scope) {
		return false
	}
	// A small configuration has little state.
	return !c.estimated || t.SelectsAtLeast(nil, false, entries)
}

type entryCounter struct {
	remaining            int
	withState, estimated bool
}

// countChildren counts the entries below n, and reports whether c.remaining has reached 0.
func (c *entryCounter) countChildren(s *schema.Node, n *node, nodeScope *scope) bool {
	for _, child := range s.Children {
		childScope := nodeScope.child(child)
		switch {
		case childScope == nil, child.Type != nil, !child.Config && !c.withState:
		case child.Kind == schema.Container:
			c.countChildren(child, n.branch(child).node, childScope)
		case !childScope.anyKey:
			c.remaining -= len(childScope.keys)
			c.countEntries(child, n, childScope)
		case child.Config:
			c.remaining -= n.branch(child).list.len()
			c.countEntries(child, n, childScope)
		default:
			c.remaining -= estimatedStateListLength
			c.estimated = true
		}
		if c.remaining <= 0 {
			return true
		}
	}
	return false
}

func (c *entryCounter) countEntries(s *schema.Node, parent *node, nodeScope *scope) {
	if c.remaining <= 0 {
		return
	}
	for entry := range nodeScope.entries(parent.branch(s).list) {
		if c.countChildren(s, entry, nodeScope) {
			return
		}
	}
}
