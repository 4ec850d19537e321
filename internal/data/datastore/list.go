package datastore

import (
	"iter"
	"slices"
	"sort"
	"strings"
)

// fanout is the maximum number of entries or children of one B+ tree node.
const fanout = 32

// list is an immutable B+ tree of entries, ordered by key. nil is the empty list. Library
// implementations cannot compare two trees while skipping their shared subtrees.
type list struct {
	// entries is set at height 0, and children above it. Underfull nodes are not merged after
	// deletions.
	entries  []*node
	children []*list
	height   int
	count    int
	// minKey is the lowest key.
	minKey string
}

// entryChange sets the entry of key, or deletes it if entry is nil.
type entryChange struct {
	key   string
	entry *node
}

func (l *list) len() int {
	if l == nil {
		return 0
	}
	return l.count
}

func (l *list) findEntry(key string) *node {
	if l == nil {
		return nil
	}
	for l.height > 0 {
		subtrees := l.children
		l = subtrees[sort.Search(len(subtrees)-1, func(i int) bool { return subtrees[i+1].minKey > key })]
	}
	i, found := slices.BinarySearchFunc(l.entries, key, func(n *node, key string) int {
		return strings.Compare(n.key(), key)
	})
	if !found {
		return nil
	}
	return l.entries[i]
}

// entryAt returns the entry at index i.
func (l *list) entryAt(i int) *node {
	for l.height > 0 {
		for _, l = range l.children {
			if i < l.count {
				break
			}
			i -= l.count
		}
	}
	return l.entries[i]
}

func (l *list) all(yield func(*node) bool) { l.visitEntries(yield) }

func (l *list) visitEntries(yield func(*node) bool) bool {
	if l == nil {
		return true
	}
	for _, entry := range l.entries {
		if !yield(entry) {
			return false
		}
	}
	for _, subtree := range l.children {
		if !subtree.visitEntries(yield) {
			return false
		}
	}
	return true
}

// newList returns a list of entries, which must be sorted by key.
func newList(entries []*node) *list { return joinSubtrees(appendLeafNodes(nil, entries)) }

// withChanges returns l with changes applied. They must be sorted by key, without duplicates.
func (l *list) withChanges(changes []entryChange) *list {
	if len(changes) == 0 {
		return l
	}
	if l == nil {
		l = new(list)
	}
	return joinSubtrees(l.appendUpdated(nil, changes))
}

// appendUpdated appends the subtrees of l's height that replace l after changes.
func (l *list) appendUpdated(to []*list, changes []entryChange) []*list {
	if len(changes) == 0 {
		return append(to, l)
	}
	if l.height == 0 {
		return appendLeafNodes(to, mergeEntries(l.entries, changes))
	}
	subtrees := make([]*list, 0, len(l.children)+1)
	for i, subtree := range l.children {
		n := len(changes)
		if i+1 < len(l.children) {
			n = sort.Search(n, func(j int) bool { return changes[j].key >= l.children[i+1].minKey })
		}
		subtrees, changes = subtree.appendUpdated(subtrees, changes[:n]), changes[n:]
	}
	return appendInnerNodes(to, subtrees)
}

func mergeEntries(old []*node, changes []entryChange) []*node {
	merged := make([]*node, 0, len(old)+len(changes))
	for _, c := range changes {
		for ; len(old) > 0 && old[0].key() <= c.key; old = old[1:] {
			if old[0].key() != c.key {
				merged = append(merged, old[0])
			}
		}
		if c.entry != nil {
			merged = append(merged, c.entry)
		}
	}
	return append(merged, old...)
}

// splitEvenly splits items into the fewest chunks of at most fanout. Each is a copy, so that
// no node retains the old entries of its siblings.
func splitEvenly[T *node | *list](items []T) iter.Seq[[]T] {
	return func(yield func([]T) bool) {
		n := (len(items) + fanout - 1) / fanout
		for i := range n {
			if !yield(slices.Clone(items[i*len(items)/n : (i+1)*len(items)/n])) {
				return
			}
		}
	}
}

func appendLeafNodes(to []*list, entries []*node) []*list {
	for chunk := range splitEvenly(entries) {
		to = append(to, &list{entries: chunk, count: len(chunk), minKey: chunk[0].key()})
	}
	return to
}

func appendInnerNodes(to, subtrees []*list) []*list {
	for chunk := range splitEvenly(subtrees) {
		l := &list{children: chunk, height: chunk[0].height + 1, minKey: chunk[0].minKey}
		for _, subtree := range chunk {
			l.count += subtree.count
		}
		to = append(to, l)
	}
	return to
}

// joinSubtrees returns one list that holds subtrees, which have equal height.
func joinSubtrees(subtrees []*list) *list {
	for len(subtrees) > 1 {
		subtrees = appendInnerNodes(nil, subtrees)
	}
	if len(subtrees) == 0 {
		return nil
	}
	l := subtrees[0]
	for len(l.children) == 1 {
		l = l.children[0]
	}
	return l
}

// cursor is the unvisited rest of a list: entries, followed by subtrees in reverse order.
type cursor struct {
	entries  []*node
	subtrees []*list
}

func newCursor(l *list) cursor {
	if l == nil {
		return cursor{}
	}
	return cursor{entries: l.entries, subtrees: appendReversed(nil, l.children)}
}

func appendReversed(to, subtrees []*list) []*list {
	to = append(to, subtrees...)
	slices.Reverse(to[len(to)-len(subtrees):])
	return to
}

// peekSubtree returns the next subtree, or nil if an entry or the end comes next.
func (c *cursor) peekSubtree() *list {
	if len(c.entries) > 0 || len(c.subtrees) == 0 {
		return nil
	}
	return c.subtrees[len(c.subtrees)-1]
}

func (c *cursor) skipSubtree() { c.subtrees = c.subtrees[:len(c.subtrees)-1] }

func (c *cursor) expandSubtree() {
	subtree := c.peekSubtree()
	c.skipSubtree()
	c.entries, c.subtrees = subtree.entries, appendReversed(c.subtrees, subtree.children)
}

// compare orders two cursors by their next keys. An exhausted cursor sorts last.
func (c *cursor) compare(o *cursor) int {
	next := func(c *cursor) string {
		if len(c.entries) > 0 {
			return c.entries[0].key()
		} else if subtree := c.peekSubtree(); subtree != nil {
			return subtree.minKey
		}
		return "\xff" // Sorts after every key.
	}
	return strings.Compare(next(c), next(o))
}

func (c *cursor) popEntry() (entry *node) {
	entry, c.entries = c.entries[0], c.entries[1:]
	return entry
}

// iterateUnshared yields, in key order, the entries that are not pointer-equal in before and
// after. An entry that one list lacks is nil on that side.
func iterateUnshared(before, after *list) iter.Seq2[*node, *node] {
	return func(yield func(before, after *node) bool) {
		if before == after {
			return
		}
		a, b := newCursor(before), newCursor(after)
		for len(a.entries)+len(a.subtrees)+len(b.entries)+len(b.subtrees) > 0 {
			var x, y *node
			switch order, p, q := a.compare(&b), a.peekSubtree(), b.peekSubtree(); {
			case p != nil && p == q:
				a.skipSubtree()
				b.skipSubtree()
			case p != nil && (order < 0 || order == 0 && (q == nil || p.height >= q.height)):
				a.expandSubtree()
			case q != nil && order >= 0:
				b.expandSubtree()
			case order < 0:
				x = a.popEntry()
			case order > 0:
				y = b.popEntry()
			default:
				x, y = a.popEntry(), b.popEntry()
			}
			if x != y && !yield(x, y) {
				return
			}
		}
	}
}

func (l *list) equal(o *list) bool {
	if l == o || l.len() != o.len() {
		return l == o
	}
	for a, b := range iterateUnshared(l, o) {
		if !a.equal(b) {
			return false
		}
	}
	return true
}

// shareWith is node.shareWith for a list.
func (l *list) shareWith(old *list) *list {
	if l == old || l == nil || old == nil {
		return l
	}
	var changes []entryChange
	for before, after := range iterateUnshared(old, l) {
		if after == nil {
			changes = append(changes, entryChange{key: before.key()})
		} else if after = after.shareWith(before); after != before {
			changes = append(changes, entryChange{after.key(), after})
		}
	}
	return old.withChanges(changes)
}
