package datastore

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/psfpd/psfpd/internal/data/schema"
	"github.com/psfpd/psfpd/internal/data/xmltok"
)

// maxPatterns bounds the memory of a subtree filter. It is enough to name every
// stream of a full switch.
const maxPatterns = 250_000

// pattern is a containment node of a subtree filter (RFC 6241, section 6.2), or
// the filter itself.
type pattern struct {
	schema *schema.Node
	// matches holds the content match nodes. unsatisfiable is true if one of them can never
	// match.
	matches       []field
	unsatisfiable bool
	// selected has a bit for each selection node.
	selected uint64
	children []*pattern
	// hasSelection is true if the pattern has selection or containment nodes, even unknown
	// ones.
	hasSelection bool
	// key is the key of the only entry that can match, if there is one.
	key string
}

// ParseSubtree reads the children of the <filter> that d has just entered, through its end
// tag. An element without a namespace matches that name in any module. So does one in the
// namespace of NETCONF or of the filter, which it inherits if the client declared none.
//
// A name from another layout selects the entire node that holds its data.
func (reader Reader) ParseSubtree(d *xmltok.Decoder) (*Filter, error) {
	r := subtreeReader{d: d, outerNamespace: d.Namespace(), dialect: cmp.Or[Dialect](reader.Dialect, noDialect{})}
	root := &pattern{schema: schema.Root(), hasSelection: true}
	more, err := d.NextChild()
	if err == nil && more {
		err = r.readChildren(root)
	}
	if err != nil {
		return nil, err
	}
	if r.count > maxPatterns {
		return nil, &Error{
			Tag:     TagTooBig,
			Message: fmt.Sprintf("the filter has more than %d containment and content match nodes", maxPatterns),
		}
	}
	f := &Filter{subtree: root, scope: new(scope), hasRelocatedNode: r.hasRelocatedNode}
	root.addToScope(f.scope)
	return f, nil
}

// ParseSubtree is Reader.ParseSubtree without a dialect.
func ParseSubtree(d *xmltok.Decoder) (*Filter, error) { return Reader{}.ParseSubtree(d) }

type subtreeReader struct {
	d       *xmltok.Decoder
	dialect Dialect
	// hasRelocatedNode is true if a name from another layout was found.
	hasRelocatedNode bool
	// outerNamespace is the namespace of the element that holds the filter.
	outerNamespace string
	count          int
}

// readChildren reads the children of p, the first of which has been entered.
func (r *subtreeReader) readChildren(p *pattern) error {
	for more := true; more; {
		err := r.readChild(p)
		if err == nil {
			more, err = r.d.NextChild()
		}
		if err != nil {
			return err
		}
	}
	if p.schema != nil && p.schema.KeyCount > 0 {
		values := map[*schema.Node]schema.Value{}
		for _, m := range p.matches {
			values[p.schema.Children[m.index]] = m.value
		}
		p.key = buildKey(p.schema, values)
	}
	return nil
}

// matchChild returns the child that the last start tag can match, or nil.
func (r *subtreeReader) matchChild(parent *schema.Node) *schema.Node {
	if parent == nil || hasAttributeMatch(r.d) {
		return nil
	}
	s, space := parent.Child(r.d.Local()), r.getNamespace()
	if s == nil || space != s.Module.Namespace && space != "" {
		return nil
	}
	return s
}

// getNamespace returns the namespace of the last start tag, or "" if it matches in any.
func (r *subtreeReader) getNamespace() string {
	if space := r.d.Namespace(); space != netconfNamespace && space != r.outerNamespace {
		return space
	}
	return ""
}

// hasAttributeMatch reports whether the last start tag has an attribute match. No data node
// has attributes, so it never matches.
func hasAttributeMatch(d *xmltok.Decoder) bool {
	return slices.ContainsFunc(d.Attrs(), func(a xmltok.Attr) bool { return a.Space != xmltok.XMLNS })
}

// selectDescendant makes p select a descendant.
func (p *pattern) selectDescendant(s *schema.Node) {
	for _, step := range s.Parent.Ancestry()[p.schema.Depth:] {
		inner := &pattern{schema: step}
		p.children, p.hasSelection = append(p.children, inner), true
		p = inner
	}
	p.selected, p.hasSelection = p.selected|1<<s.Index, true
}

func (r *subtreeReader) readChild(p *pattern) error {
	if r.count > maxPatterns {
		return r.d.Skip()
	}
	s := r.matchChild(p.schema)
	if s == nil && p.schema != nil {
		module := r.dialect.ResolveModule(r.getNamespace())
		if container := r.dialect.FindRelocated(p.schema, module, r.d.Local()); container != nil {
			r.count++
			r.hasRelocatedNode = true
			p.selectDescendant(container)
			return r.d.Skip()
		}
	}
	text, nested, err := r.d.ReadContent()
	switch {
	case err != nil:
		return err
	case nested:
		r.count++
		inner := &pattern{schema: s}
		p.hasSelection = true
		if s != nil && s.Type == nil {
			p.children = append(p.children, inner)
		}
		return r.readChildren(inner)
	case len(xmltok.TrimSpace(text)) == 0:
		p.hasSelection = true
		if s != nil {
			p.selected |= 1 << s.Index
		}
	case s == nil || s.Type == nil:
		p.unsatisfiable = true
	default:
		// Section 6.2.5: white space around the text is ignored.
		v, err := s.Type.Parse(xmltok.TrimSpace(text), r.d)
		r.count++
		p.matches, p.unsatisfiable = append(p.matches, field{index: s.Index, value: v}), p.unsatisfiable || err != nil
	}
	return nil
}

func (p *pattern) addToScope(s *scope) {
	s.all = s.all || !p.hasSelection
	for _, c := range p.schema.Children {
		if p.selected&(1<<c.Index) != 0 || slices.ContainsFunc(p.matches, func(m field) bool {
			return m.index == c.Index
		}) {
			s.addChild(c, "").all = true
		}
	}
	for _, inner := range p.children {
		if !inner.unsatisfiable {
			inner.addToScope(s.addChild(inner.schema, inner.key))
		}
	}
}

func (p *pattern) matchesContent(n *node, budget *workBudget) bool {
	if p.unsatisfiable || !budget.consumeSteps(1+len(p.matches)+len(p.children)) {
		return false
	}
	for _, m := range p.matches {
		found := false
		for f := range unpackFields(n.packedFields(p.schema.Children[m.index])) {
			found = budget.consumeSteps(1) && (found || f.value == m.value)
		}
		if !found {
			return false
		}
	}
	return true
}

// selectNodes adds the part of n that p selects to the selection to, which is nil while it is
// empty.
func (p *pattern) selectNodes(n *node, to *selection, budget *workBudget) *selection {
	if n == nil || !p.matchesContent(n, budget) {
		return to
	}
	if !p.hasSelection {
		to = to.allocateIfNil()
		to.all = true
		return to
	}
	for _, m := range p.matches {
		to = to.allocateIfNil()
		to.addValue(p.schema.Children[m.index], m.value)
	}
	if found := p.selected & n.childMask(); found != 0 {
		to = to.allocateIfNil()
		to.childMask |= found
	}
	for _, inner := range p.children {
		tryNode := func(child *node) bool {
			if child != nil {
				key := childKey{inner.schema.Index, child.key()}
				if child := inner.selectNodes(child, to.getChild(key), budget); child != nil {
					to = to.allocateIfNil()
					to.setChild(key, child)
				}
			}
			return budget.remaining >= 0
		}
		switch b := n.branch(inner.schema); {
		case inner.unsatisfiable:
		case b.list == nil:
			tryNode(b.node)
		case inner.key != "":
			tryNode(b.list.findEntry(inner.key))
		default:
			b.list.visitEntries(tryNode)
		}
	}
	return to
}
