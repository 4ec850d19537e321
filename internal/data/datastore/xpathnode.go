package datastore

import (
	"cmp"
	"slices"
	"strings"

	"github.com/psfpd/psfpd/internal/data/schema"
)

// xpathNode is a node of XPath's data model: the root, an element, or the text of a leaf.
// Several values may represent one node, so use compare instead of ==.
type xpathNode struct {
	parent *xpathNode
	schema *schema.Node
	// node is set for the root, a container and an entry, and value for the others.
	node  *node
	value schema.Value
	// ordinal is the position among the instances of schema in parent. It may be unset if
	// those are in key order.
	ordinal int32
	depth   uint8
	isText  bool
	// rules is set while a rule is evaluated. Defaults in use and empty non-presence
	// containers then count as children.
	rules *ruleSet
}

// emptyNode represents a container that exists but has no children.
var emptyNode = new(node)

func defaultToEmpty(n *node) *node { return firstNonNil(n, emptyNode) }

// newChild returns the XPath node for n, a container or an entry in p.
func (p *xpathNode) newChild(s *schema.Node, n *node) xpathNode {
	child := xpathNode{parent: p, schema: s, node: n, depth: p.depth + 1, rules: p.rules}
	if s.UserOrdered {
		for entry := range p.node.entries(s) {
			child.ordinal++
			if entry == n {
				break
			}
		}
	}
	return child
}

// compare orders p and o in document order.
func (p *xpathNode) compare(o *xpathNode) int {
	switch {
	case p == o:
		return 0
	case p.depth > o.depth:
		return cmp.Or(p.parent.compare(o), 1)
	case p.depth < o.depth:
		return cmp.Or(p.compare(o.parent), -1)
	}
	if order := cmp.Or(p.parent.compare(o.parent), cmp.Compare(p.schema.Index, o.schema.Index)); order != 0 {
		return order
	}
	if p.schema.UserOrdered || p.schema.Kind == schema.LeafList {
		return cmp.Compare(p.ordinal, o.ordinal)
	}
	if p.schema.Kind == schema.List {
		return strings.Compare(p.node.key(), o.node.key())
	}
	return 0
}

func (p *xpathNode) isElement() bool { return p.parent != nil && !p.isText }

func (p *xpathNode) identity() *schema.Identity {
	if p.node != nil || p.schema.Type.Base != schema.Identityref {
		return nil
	}
	return p.schema.Type.Identities[p.value.Num]
}

// stringValue returns the string-value, in which an identity has its module's usual prefix.
func (p *xpathNode) stringValue(budget *workBudget) (text string) {
	if p.node != nil {
		var all strings.Builder
		p.visitChildren(anyNode, budget, func(c *xpathNode) bool {
			all.WriteString(c.stringValue(budget))
			return true
		})
		return all.String()
	}
	if identity := p.identity(); identity != nil {
		text = identity.Module.Prefix + ":" + identity.Name
	} else {
		text = p.schema.Type.Format(p.value)
	}
	if !budget.consumeSteps(1 + len(text)/octetsPerStep) {
		return ""
	}
	return text
}

// nodeTest selects the nodes that a step matches. The zero value matches none.
type nodeTest struct {
	root, text, elements bool
	// If set, these restrict the matched elements.
	name, namespace string
	interior        bool
}

var anyNode = nodeTest{root: true, text: true, elements: true}

func (t nodeTest) matchesElement(s *schema.Node) bool {
	return t.elements && (t.name == "" || t.name == s.Name) &&
		(t.namespace == "" || t.namespace == s.Module.Namespace) &&
		(!t.interior || s.Type == nil)
}

func (t nodeTest) matchesNode(p *xpathNode) bool {
	return p.parent == nil && t.root || p.isText && t.text || p.isElement() && t.matchesElement(p.schema)
}

// The functions that take a visitor stop when it returns false or the budget is exhausted, and
// report whether they completed.
type visitor func(*xpathNode) bool

func (p *xpathNode) visitChildren(test nodeTest, budget *workBudget, visit visitor) bool {
	if !budget.consumeSteps(1) {
		return false
	}
	if p.node == nil {
		if p.isText || !test.text || p.stringValue(budget) == "" {
			return true
		}
		return visit(&xpathNode{parent: p, schema: p.schema, value: p.value, depth: p.depth + 1, isText: true})
	}
	present := p.node.childMask()
	budget.consumeSteps(len(p.node.fields) / 16)
	candidates := p.schema.Children
	if test.name != "" {
		named := p.schema.Child(test.name)
		if named == nil {
			return true
		}
		candidates = candidates[named.Index:][:1]
	}
	for _, s := range candidates {
		exists := present&(1<<s.Index) != 0 || p.isImplied(s, present)
		if exists && test.matchesElement(s) && !p.visitInstances(s, budget, visit) {
			return false
		}
	}
	return true
}

// isImplied reports whether the absent child s exists implicitly.
func (p *xpathNode) isImplied(s *schema.Node, siblings uint64) bool {
	if p.rules == nil || !s.Config || s.Default == nil && (s.Kind != schema.Container || s.Presence) {
		return false
	}
	return (s.Choice == "" || isCaseSelected(p.schema, s.Choice, s.Case, siblings)) && p.satisfiesWhen(s)
}

func (p *xpathNode) visitInstances(s *schema.Node, budget *workBudget, visit visitor) bool {
	var ordinal int32
	next := func(n *node, v schema.Value) bool {
		ordinal++
		child := &xpathNode{parent: p, schema: s, node: n, value: v, ordinal: ordinal, depth: p.depth + 1, rules: p.rules}
		return budget.consumeSteps(2) && visit(child)
	}
	switch s.Kind {
	case schema.Container:
		return next(defaultToEmpty(p.node.branch(s).node), schema.Value{})
	case schema.Leaf:
		v, set := p.node.value(s)
		if !set {
			v = *s.Default
		}
		return next(nil, v)
	case schema.List:
		for entry := range p.node.entries(s) {
			if !next(entry, schema.Value{}) {
				return false
			}
		}
	default:
		for f := range unpackFields(p.node.packedFields(s)) {
			if !next(nil, f.value) {
				return false
			}
		}
	}
	return true
}

func (p *xpathNode) visitDescendants(budget *workBudget, visit visitor) bool {
	return p.visitChildren(anyNode, budget,
		func(c *xpathNode) bool { return visit(c) && c.visitDescendants(budget, visit) })
}

// collectSiblings returns the following siblings of p, or with direction -1 the preceding
// ones, nearest first.
func (p *xpathNode) collectSiblings(direction int, budget *workBudget) (found []*xpathNode) {
	if p.parent != nil {
		p.parent.visitChildren(anyNode, budget, func(c *xpathNode) bool {
			if c.compare(p) == direction {
				found = append(found, c)
			}
			return true
		})
	}
	if direction < 0 {
		slices.Reverse(found)
	}
	return found
}

// visitReversed visits p and its descendants in reverse document order.
func (p *xpathNode) visitReversed(budget *workBudget, visit visitor) bool {
	var children []*xpathNode
	p.visitChildren(anyNode, budget, func(c *xpathNode) bool {
		children = append(children, c)
		return true
	})
	for _, c := range slices.Backward(children) {
		if !c.visitReversed(budget, visit) {
			return false
		}
	}
	return visit(p)
}

var xpathAxes = strings.Fields(`child self parent ancestor ancestor-or-self descendant descendant-or-self
	following-sibling preceding-sibling following preceding attribute namespace`)

// visitAxis visits the nodes of an axis that pass a test, in the order of the axis. Data
// nodes have no attributes, and namespace nodes are not modelled.
func (p *xpathNode) visitAxis(axis string, test nodeTest, budget *workBudget, visit visitor) {
	tryNode := func(c *xpathNode) bool { return budget.consumeSteps(1) && (!test.matchesNode(c) || visit(c)) }
	if (axis == "self" || strings.HasSuffix(axis, "-or-self")) && !tryNode(p) {
		return
	}
	direction := 1
	if strings.HasPrefix(axis, "preceding") {
		direction = -1
	}
	switch axis {
	case "child":
		p.visitChildren(test, budget, visit)
	case "descendant", "descendant-or-self":
		p.visitDescendants(budget, tryNode)
	case "parent", "ancestor", "ancestor-or-self":
		for ancestor := p.parent; ancestor != nil && tryNode(ancestor) && axis != "parent"; {
			ancestor = ancestor.parent
		}
	case "following-sibling", "preceding-sibling":
		for _, sibling := range p.collectSiblings(direction, budget) {
			tryNode(sibling)
		}
	case "following", "preceding":
		for at := p; at != nil; at = at.parent {
			for _, sibling := range at.collectSiblings(direction, budget) {
				if direction < 0 {
					sibling.visitReversed(budget, tryNode)
				} else if tryNode(sibling) {
					sibling.visitDescendants(budget, tryNode)
				}
			}
		}
	}
}

// addToSelection adds the node to the selection of the root.
func (p *xpathNode) addToSelection(root *selection) {
	switch {
	case p.isText:
		p.parent.addToSelection(root)
	case p.node == nil:
		if parent := p.parent.getSelection(root); !parent.all {
			parent.addValue(p.schema, p.value)
		}
	default:
		p.getSelection(root).all = true
	}
}

// getSelection returns the selection of p, or of an ancestor that is fully selected.
func (p *xpathNode) getSelection(root *selection) *selection {
	if p.parent == nil {
		return root
	}
	parent, key := p.parent.getSelection(root), childKey{p.schema.Index, p.node.key()}
	if parent.all {
		return parent
	}
	if parent.getChild(key) == nil {
		parent.setChild(key, new(selection))
	}
	return parent.getChild(key)
}
