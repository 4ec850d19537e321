package datastore

import (
	"slices"
	"strings"

	"github.com/psfpd/psfpd/internal/data/schema"
)

// DefaultsMode is a with-defaults mode of RFC 6243.
type DefaultsMode uint8

// ReportAllTagged selects as ReportAll does. Format.TagDefaults writes the tags.
const (
	Explicit DefaultsMode = iota
	ReportAll
	ReportAllTagged
	Trim
)

// ParseDefaultsMode returns the mode that RFC 6243 calls word.
func ParseDefaultsMode(word string) (DefaultsMode, bool) {
	i := slices.Index([]string{"explicit", "report-all", "report-all-tagged", "trim"}, word)
	return DefaultsMode(max(i, 0)), i >= 0
}

// Access is the read permission for a node.
type Access uint8

const (
	// Deny hides the node and its descendants.
	Deny Access = iota
	// CheckChildren shows the node, and checks each child separately.
	CheckChildren
	// Permit shows the node and its descendants.
	Permit
)

// Query holds the parameters of a <get>, a <get-config> or a <get-data>.
type Query struct {
	Filter *Filter
	// State is true if the tree holds state data, whose defaults then apply.
	State bool
	// Config, if set, selects only configuration (true) or only state (false).
	Config   *bool
	Defaults DefaultsMode
	// OmittedContainers lists the containers that are never added for their defaults.
	OmittedContainers []*schema.Node
	// MaxDepth is the number of levels kept of each selected node. 0 is unlimited.
	MaxDepth int
	// Origins, if set, selects only the configuration that has one of these origins, or with
	// NegateOrigins none of them. A prefix is ignored.
	Origins       []string
	NegateOrigins bool
	// Readable, if set, hides nodes before the filter is applied. Its path is valid during the
	// call only. An entry whose key is hidden is hidden too.
	Readable func(Path) Access
	// MaxWork bounds the steps of the filter. 0 means DefaultMaxWork.
	MaxWork int
}

// Select returns the result of q. If the filter gives the keys of the lists that it traverses,
// the cost is proportional to the result.
func (t Tree) Select(q Query) (Tree, error) {
	v := viewBuilder{location: location{root: t.root()}, query: &q}
	b := new(Builder)
	root := v.buildNode(b, schema.Root(), t.root(), q.Filter.Scope().scope, q.Readable != nil)
	if root == nil {
		return Tree{}, nil
	}
	selected, err := q.Filter.selectNodes(root, q.MaxWork)
	if selected == nil || err != nil {
		return Tree{}, err
	}
	root = selected.projectNode(schema.Root(), root, q.MaxDepth)
	if q.Config != nil || len(q.Origins) > 0 {
		root = q.filterByOriginAndConfig(schema.Root(), root)
	}
	if root == nil || len(root.branches) == 0 {
		return Tree{}, nil
	}
	return t.withRoot(root), nil
}

// viewBuilder builds the input tree of a filter: the readable nodes in its scope, with
// defaults added or removed.
type viewBuilder struct {
	location
	query *Query
	// accessPath is stack as a Path, for Query.Readable. It is maintained only down to the
	// last checked node.
	accessPath Path
}

// changesDefaults reports whether the mode adds or removes anything within s.
func (v *viewBuilder) changesDefaults(s *schema.Node) bool {
	return s.HasDefaults && v.query.Defaults != Explicit || s.HasStateDefaults && v.query.State
}

func (v *viewBuilder) checkAccess(s *schema.Node, keys []string) Access {
	v.accessPath = append(v.accessPath[:s.Depth-1], Step{s, keys})
	return v.query.Readable(v.accessPath)
}

// buildNode returns the view of n, which is nil for an empty container. It uses b as scratch
// space.
func (v *viewBuilder) buildNode(b *Builder, s *schema.Node, n *node, nodeScope *scope, checkAccess bool) *node {
	if nodeScope.all && !checkAccess && !v.changesDefaults(s) {
		return n
	}
	b.reset(s, n)
	present := n.childMask()
	for _, c := range s.Children {
		exists, childScope := present&(1<<c.Index) != 0, nodeScope.child(c)
		switch {
		case c.IsKey():
			if checkAccess && v.checkAccess(c, nil) == Deny {
				return nil
			}
		case childScope == nil:
			b.deleteInstances(c)
		case !exists && !v.hasDefaultInUse(c, present):
		case c.Type != nil:
			v.buildValues(b, c, checkAccess)
		case c.Kind == schema.Container:
			b.putChild(c, "", v.buildChild(b, c, n.branch(c).node, childScope, checkAccess))
		default:
			v.buildEntries(b, c, childScope, checkAccess)
		}
	}
	return b.buildNode()
}

// hasDefaultInUse reports whether the absent node s is, or contains, a default in use.
func (v *viewBuilder) hasDefaultInUse(s *schema.Node, siblings uint64) bool {
	switch mode := v.query.Defaults; {
	case mode == Trim, s.Kind == schema.List, s.Presence, slices.Contains(v.query.OmittedContainers, s):
		return false
	case s.Choice != "" && !isCaseSelected(s.Parent, s.Choice, s.Case, siblings):
		return false
	case s.Depth == 1 && !s.Config:
		// A top-level state node that was not reported has no defaults either.
		return false
	}
	return v.changesDefaults(s) && v.satisfiesWhen(s)
}

func (v *viewBuilder) buildValues(b *Builder, s *schema.Node, checkAccess bool) {
	from, to := b.findFieldRange(s)
	switch {
	case s.Default == nil:
	case from == to && s.DefaultIsCommand && v.query.Defaults == ReportAll && !v.query.State:
		// If a client wrote this default back it would act as a command, unless it is tagged.
	case from == to:
		b.fields = slices.Insert(b.fields, from, field{index: s.Index, origin: originDefault, value: *s.Default})
		to++
	case v.query.Defaults == Trim && b.fields[from].value == *s.Default:
		b.deleteInstances(s)
		return
	}
	for i := to - 1; checkAccess && i >= from; i-- {
		var keys []string
		if s.Kind == schema.LeafList {
			keys = []string{s.Type.Format(b.fields[i].value)}
		}
		if v.checkAccess(s, keys) == Deny {
			b.fields = slices.Delete(b.fields, i, i+1)
		}
	}
}

func (v *viewBuilder) buildChild(b *Builder, s *schema.Node, n *node, nodeScope *scope, checkAccess bool) *node {
	var key string
	if n != nil {
		key = n.key()
	}
	if checkAccess {
		access := v.checkAccess(s, formatKeys(s, key))
		if access == Deny {
			return nil
		}
		checkAccess = access == CheckChildren
	}
	v.stack.push(s, key)
	seen := v.buildNode(b.enterChild(s, nil), s, n, nodeScope, checkAccess)
	v.stack.pop()
	return seen
}

func (v *viewBuilder) buildEntries(b *Builder, s *schema.Node, nodeScope *scope, checkAccess bool) {
	if nodeScope.all && nodeScope.anyKey && !checkAccess && !v.changesDefaults(s) {
		return
	}
	br := b.getBranch(s)
	seen := slices.Collect(nodeScope.entries(br.list))
	view := func(v *viewBuilder, b *Builder, entries []*node) {
		for i, entry := range entries {
			entries[i] = v.buildChild(b, s, entry, nodeScope, checkAccess)
		}
	}
	if checkAccess || len(seen) < minChunkSize {
		view(v, b, seen)
	} else {
		runInParallel(seen, func(chunk []*node) {
			view(&viewBuilder{location: location{v.root, slices.Clone(v.stack)}, query: v.query}, new(Builder), chunk)
		})
	}
	br.list = newList(slices.DeleteFunc(seen, func(n *node) bool { return n == nil }))
	if br.list == nil {
		b.deleteInstances(s)
	}
}

// matchesOriginAndConfig reports whether a node of s with origin from passes the config and
// origin filters.
func (q *Query) matchesOriginAndConfig(s *schema.Node, from origin) bool {
	if q.Config != nil && *q.Config != s.Config {
		return false
	}
	if !s.Config || len(q.Origins) == 0 {
		return true
	}
	return q.NegateOrigins != slices.ContainsFunc(q.Origins, func(name string) bool {
		return name[strings.LastIndexByte(name, ':')+1:] == from.String()
	})
}

// filterByOriginAndConfig returns the nodes that pass those filters, with their ancestors and
// the ancestors' keys.
func (q *Query) filterByOriginAndConfig(s *schema.Node, n *node) *node {
	var branches []branch
	for _, b := range n.branches {
		branches = appendBranch(branches, b.mapNodes(func(child *node) *node {
			return q.filterByOriginAndConfig(s.Children[b.index], child)
		}))
	}
	kept := n.filterFields(s, branches, func(c *schema.Node, f field) bool {
		return q.matchesOriginAndConfig(c, f.origin)
	})
	if len(branches) > 0 || len(kept.fields) > kept.keyLength {
		return kept
	}
	significant := s.Kind == schema.List || isSignificantWhenEmpty(s) || kept == n
	if significant && q.matchesOriginAndConfig(s, originIntended) {
		return kept
	}
	return nil
}
