package datastore

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/psfpd/psfpd/internal/data/schema"
	"github.com/psfpd/psfpd/internal/data/xmltok"
)

// This file and its siblings implement XPath 1.0. antchfx/xpath gives wrong results for type
// conversions and on several axes, and its work cannot be bounded.

// xpathType is one of XPath's four types. Without variables, the type of each expression is
// known statically.
type xpathType uint8

const (
	nodeSet xpathType = iota
	stringType
	numberType
	booleanType
	// anyType is for a parameter whose argument is not converted.
	anyType
)

type xpathValue struct {
	kind xpathType
	// nodes are in document order.
	nodes   []*xpathNode
	text    string
	number  float64
	boolean bool
	// identity is set for a literal that names a YANG identity, as "module:name".
	identity string
}

func newString(s string) xpathValue  { return xpathValue{kind: stringType, text: s} }
func newNumber(n float64) xpathValue { return xpathValue{kind: numberType, number: n} }
func newBoolean(b bool) xpathValue   { return xpathValue{kind: booleanType, boolean: b} }

// expression is a constant, an operator or a function with its arguments, or a path.
type expression struct {
	resultType xpathType
	constant   *xpathValue
	operator   string
	function   *xpathFunction
	args       []*expression

	// A path starts at the root, at the nodes of start that pass its predicates, or
	// else at the context node.
	absolute   bool
	start      *expression
	predicates []*expression
	steps      []xpathStep
	// target is the schema node that a path of a rule resolves to.
	target *schema.Node
}

type xpathStep struct {
	axis       string
	test       nodeTest
	predicates []*expression
	// recursive is true if "//" precedes the step.
	recursive bool
}

// nodeCost is the number of steps charged for each retained node, and octetsPerStep the text
// length that one step covers. With them the work limit also bounds memory.
const (
	nodeCost      = 16
	octetsPerStep = 4
)

// evaluator evaluates expressions. Once its budget is exhausted, each result is the zero
// value.
type evaluator struct {
	// current is the node that current() gives.
	root, current *xpathNode
	budget        *workBudget
}

// newRuleEvaluator returns the evaluator for a must or a when. Its budget is unlimited, since
// the expression comes from the schema and not from a client.
func newRuleEvaluator(context *xpathNode) evaluator {
	root := context
	for root.parent != nil {
		root = root.parent
	}
	return evaluator{root: root, current: context}
}

// evaluateBoolean returns the boolean value of x at the current node.
func (e evaluator) evaluateBoolean(x *expression) bool {
	return e.evaluate(x, xpathContext{e.current, 1, 1}).toBoolean()
}

// xpathContext is XPath's context: a node, and its position among size nodes.
type xpathContext struct {
	node           *xpathNode
	position, size int
}

// selectNodes returns the nodes that x selects, or nil if there are none.
func (x *expression) selectNodes(root *node, budget *workBudget) (selected *selection) {
	top := &xpathNode{schema: schema.Root(), node: root}
	e := evaluator{root: top, current: top, budget: budget}
	for _, p := range e.evaluate(x, xpathContext{e.root, 1, 1}).nodes {
		selected = selected.allocateIfNil()
		p.addToSelection(selected)
	}
	return selected
}

func (e evaluator) evaluate(x *expression, context xpathContext) xpathValue {
	switch {
	case !e.budget.consumeSteps(1):
		return xpathValue{kind: x.resultType}
	case x.constant != nil:
		return *x.constant
	case x.function != nil:
		return e.callFunction(x, context)
	case x.operator != "":
		return e.applyOperator(x, context)
	}
	return xpathValue{nodes: e.evaluatePath(x, x.steps, context)}
}

// evaluatePath returns the nodes that steps of the path x select.
func (e evaluator) evaluatePath(x *expression, steps []xpathStep, context xpathContext) []*xpathNode {
	nodes := []*xpathNode{context.node}
	if x.absolute {
		nodes[0] = e.root
	} else if x.start != nil {
		nodes = e.applyPredicates(e.evaluate(x.start, context).nodes, x.predicates)
	}
	for i := range steps {
		if step := &steps[i]; len(nodes) == 1 && step.isParent() && nodes[0].parent != nil {
			nodes[0] = nodes[0].parent
			e.budget.consumeSteps(1)
			continue
		}
		var found []*xpathNode
		for _, from := range nodes {
			found = e.appendStep(found, from, &steps[i])
		}
		nodes = sortInDocumentOrder(found)
	}
	return nodes
}

// isParent reports whether the step is "..".
func (s *xpathStep) isParent() bool {
	return s.axis == "parent" && s.test == anyNode && !s.recursive && len(s.predicates) == 0
}

// countEntries counts the entries of the list at path, a path of a rule, without visiting
// them. Otherwise changing one entry would cost time proportional to the list.
func (e evaluator) countEntries(path *expression, context xpathContext) (count int, ok bool) {
	last := len(path.steps) - 1
	if path.target == nil || path.target.Kind != schema.List || last < 0 {
		return 0, false
	}
	if step := path.steps[last]; step.axis != "child" || len(step.predicates) > 0 {
		return 0, false
	}
	for _, parent := range e.evaluatePath(path, path.steps[:last], context) {
		count += parent.node.branch(path.target).list.len()
	}
	return count, true
}

func sortInDocumentOrder(nodes []*xpathNode) []*xpathNode {
	slices.SortFunc(nodes, (*xpathNode).compare)
	return slices.CompactFunc(nodes, func(a, b *xpathNode) bool { return a.compare(b) == 0 })
}

func (e evaluator) appendStep(found []*xpathNode, from *xpathNode, step *xpathStep) []*xpathNode {
	first := len(found)
	from.visitAxis(step.axis, step.test, e.budget, func(p *xpathNode) bool {
		found = append(found, p)
		return e.budget.consumeSteps(nodeCost)
	})
	found = found[:first+len(e.applyPredicates(found[first:], step.predicates))]
	if step.recursive {
		// A leaf is visited only if the step can select its text or uses another axis than
		// child.
		inner := anyNode
		if step.axis == "child" && !step.test.text {
			inner = nodeTest{elements: true, interior: true}
		}
		from.visitChildren(inner, e.budget, func(p *xpathNode) bool {
			found = e.appendStep(found, p, step)
			return true
		})
	}
	return found
}

// applyPredicates keeps the nodes that pass each predicate in turn, at the front of nodes.
func (e evaluator) applyPredicates(nodes []*xpathNode, predicates []*expression) []*xpathNode {
	for _, predicate := range predicates {
		kept := nodes[:0]
		for i, p := range nodes {
			v := e.evaluate(predicate, xpathContext{p, i + 1, len(nodes)})
			if v.kind == numberType && v.number == float64(i+1) || v.kind != numberType && v.toBoolean() {
				kept = append(kept, p)
			}
		}
		nodes = kept
	}
	return nodes
}

func (e evaluator) applyOperator(x *expression, context xpathContext) xpathValue {
	if x.operator == "|" {
		var nodes []*xpathNode
		for _, arg := range x.args {
			nodes = append(nodes, e.evaluate(arg, context).nodes...)
		}
		return xpathValue{nodes: sortInDocumentOrder(nodes)}
	}
	left := e.evaluate(x.args[0], context)
	switch {
	case len(x.args) == 1:
		return newNumber(-e.toNumber(left))
	case x.operator == "or":
		return newBoolean(left.toBoolean() || e.evaluate(x.args[1], context).toBoolean())
	case x.operator == "and":
		return newBoolean(left.toBoolean() && e.evaluate(x.args[1], context).toBoolean())
	case x.resultType == booleanType:
		return newBoolean(e.compareValues(x.operator, left, e.evaluate(x.args[1], context)))
	}
	a, b := e.toNumber(left), e.toNumber(e.evaluate(x.args[1], context))
	switch x.operator {
	case "+":
		return newNumber(a + b)
	case "-":
		return newNumber(a - b)
	case "*":
		return newNumber(a * b)
	case "div":
		return newNumber(a / b)
	}
	return newNumber(math.Mod(a, b))
}

// compareValues follows section 3.4 of XPath 1.0.
func (e evaluator) compareValues(operator string, a, b xpathValue) bool {
	rights := e.atomizeValue(b, a.kind)
	for _, x := range e.atomizeValue(a, b.kind) {
		for _, y := range rights {
			if !e.budget.consumeSteps(1+min(len(x.text), len(y.text))/256) || e.compareAtoms(operator, x, y) {
				return true
			}
		}
	}
	return false
}

// atomizeValue returns the values that represent v in a comparison with a value of type other.
func (e evaluator) atomizeValue(v xpathValue, other xpathType) []xpathValue {
	if v.kind != nodeSet {
		return []xpathValue{v}
	} else if other == booleanType {
		return []xpathValue{newBoolean(v.toBoolean())}
	}
	atoms := make([]xpathValue, len(v.nodes))
	for i, p := range v.nodes {
		atoms[i] = newString(p.stringValue(e.budget))
		if p.identity() != nil {
			atoms[i].identity = p.identity().Qualified
		}
	}
	return atoms
}

func (e evaluator) compareAtoms(operator string, a, b xpathValue) bool {
	switch operator {
	case "<":
		return e.toNumber(a) < e.toNumber(b)
	case "<=":
		return e.toNumber(a) <= e.toNumber(b)
	case ">":
		return e.toNumber(a) > e.toNumber(b)
	case ">=":
		return e.toNumber(a) >= e.toNumber(b)
	}
	equal := a.text == b.text
	switch {
	case a.kind == booleanType || b.kind == booleanType:
		equal = a.toBoolean() == b.toBoolean()
	case a.kind == numberType || b.kind == numberType:
		equal = e.toNumber(a) == e.toNumber(b)
	case a.identity != "" && b.identity != "":
		// The client's prefix for the module may differ from the module's own.
		equal = a.identity == b.identity
	}
	return equal == (operator == "=")
}

func (v xpathValue) toBoolean() bool {
	return v.boolean || len(v.nodes) > 0 || v.text != "" || v.number != 0 && !math.IsNaN(v.number)
}

func (e evaluator) toNumber(v xpathValue) float64 {
	switch {
	case v.kind == numberType:
		return v.number
	case v.boolean:
		return 1
	case v.kind == booleanType:
		return 0
	}
	text := string(xmltok.TrimSpace([]byte(e.toString(v))))
	if strings.Trim(strings.TrimPrefix(text, "-"), "0123456789.") != "" {
		return math.NaN()
	}
	n, err := strconv.ParseFloat(text, 64)
	if err != nil && !math.IsInf(n, 0) {
		return math.NaN()
	}
	return n
}

func (e evaluator) toString(v xpathValue) (text string) {
	switch {
	case len(v.nodes) > 0:
		return v.nodes[0].stringValue(e.budget)
	case v.kind == booleanType:
		return strconv.FormatBool(v.boolean)
	case v.kind != numberType:
		text = v.text
	case v.number == 0:
		return "0"
	default:
		text = strconv.FormatFloat(v.number, 'f', -1, 64)
		if math.IsInf(v.number, 0) {
			text = strings.TrimPrefix(text, "+") + "inity"
		}
	}
	if !e.budget.consumeSteps(len(text) / octetsPerStep) {
		return ""
	}
	return text
}
