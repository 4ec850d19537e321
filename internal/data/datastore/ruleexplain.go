package datastore

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/psfpd/psfpd/internal/data/schema"
)

// explainViolation returns the reason why r is false, as a phrase that follows the name of its
// node. It describes the expression forms that the modules use, and quotes any other.
func (r *rule) explainViolation(context *xpathNode) string {
	x := explainer{evaluator: newRuleEvaluator(context), rule: r}
	return cmp.Or(x.explainExpression(r.expression, true),
		"violates the rule "+strings.Join(strings.Fields(r.text), " "))
}

// The methods of explainer return "" for an expression form that they cannot describe.
type explainer struct {
	evaluator
	rule *rule
}

// explainExpression returns the reason why x does not evaluate to expected.
func (e explainer) explainExpression(x *expression, expected bool) string {
	if x.function != nil && x.function.name == "not" {
		return e.explainExpression(x.args[0], !expected)
	}
	if path, values := extractMembershipTest(x); path != nil {
		return e.explainMembership(path, values, expected != (x.operator == "!="))
	}
	switch x.operator {
	case "and", "or":
		// If both operands are false, the left one is a guard, as in "a and a > 1".
		if e.evaluateBoolean(x.args[1]) != expected && e.evaluateBoolean(x.args[0]) == (x.operator == "and") {
			return e.explainExpression(x.args[1], expected)
		}
		if expected == (x.operator == "and") {
			return e.explainExpression(x.args[0], expected)
		}
	case "<", "<=", ">", ">=":
		return e.explainComparison(x, expected)
	}
	return ""
}

// extractMembershipTest returns the leaf and the values if x tests whether a leaf is, or is
// not, one of several values.
func extractMembershipTest(x *expression) (path *expression, values []string) {
	switch {
	case x.operator == "or":
		left, some := extractMembershipTest(x.args[0])
		right, more := extractMembershipTest(x.args[1])
		negated := x.args[0].operator == "!=" || x.args[1].operator == "!="
		if left != nil && right != nil && left.target == right.target && !negated {
			return left, append(some, more...)
		}
	case x.operator == "=", x.operator == "!=", x.function != nil && x.function.name == "derived-from-or-self":
		path, value := x.args[0], x.args[1].constant
		if path.target != nil && path.target.Type != nil && value != nil && value.kind == stringType {
			return path, []string{stripIdentityPrefix(path.target, value.text)}
		}
	}
	return nil, nil
}

func stripIdentityPrefix(leaf *schema.Node, text string) string {
	if leaf.Type.Base != schema.Identityref {
		return text
	}
	return text[strings.IndexByte(text, ':')+1:]
}

func (e explainer) explainMembership(path *expression, values []string, among bool) string {
	value, exists := e.formatLeaf(path)
	switch own := path.target == e.rule.node; {
	case !exists && len(findSelectorLeaves(path)) > 0:
		return fmt.Sprintf("can be set only once %s name a %s",
			joinWords(findSelectorLeaves(path), "and"), path.target.Parent.Name)
	case !exists && !among:
		return "needs " + describeTarget(path) + ", which is not set"
	case own && among:
		return "must be " + joinWords(values, "or")
	case own:
		return "must not be " + value
	case among:
		return fmt.Sprintf("needs %s to be %s, and it is %s", describeTarget(path), joinWords(values, "or"), value)
	}
	return fmt.Sprintf("cannot be set while %s is %s", describeTarget(path), value)
}

// findSelectorLeaves returns the names of the leaves that select the list entries on path.
func findSelectorLeaves(path *expression) (names []string) {
	for _, step := range path.steps {
		for _, predicate := range step.predicates {
			if predicate.operator == "=" && predicate.args[1].target != nil {
				names = append(names, predicate.args[1].target.Name)
			}
		}
	}
	return names
}

func describeTarget(path *expression) string {
	if len(findSelectorLeaves(path)) > 0 {
		return "the " + path.target.Name + " of its " + path.target.Parent.Name
	}
	return path.target.Name
}

func joinWords(words []string, conjunction string) string {
	last := len(words) - 1
	if last == 0 {
		return words[0]
	}
	return strings.Join(words[:last], ", ") + " " + conjunction + " " + words[last]
}

// formatLeaf returns the value of the leaf at path, for a message.
func (e explainer) formatLeaf(path *expression) (text string, exists bool) {
	nodes := e.evaluate(path, xpathContext{e.current, 1, 1}).nodes
	if len(nodes) == 0 {
		return "not set", false
	}
	return formatText(stripIdentityPrefix(path.target, nodes[0].stringValue(e.budget))), true
}

func (e explainer) explainComparison(x *expression, expected bool) string {
	// The negation of operators[i] is operators[(i+2)%4].
	operators := []string{"<", "<=", ">=", ">"}
	i := slices.Index(operators, x.operator)
	if !expected {
		i = (i + 2) % len(operators)
	}
	relation := []string{"below", "at most", "at least", "above"}[i]
	subject, amount := e.describeQuantity(x.args[0])
	limit, limitValue := e.describeQuantity(x.args[1])
	if subject == nil || limitValue == "" {
		return ""
	}
	var description string
	switch {
	case subject.Kind == schema.List && subject.Parent == e.rule.node:
		description = "has " + amount
	case subject == e.rule.node:
		description = "is " + amount
	default:
		description = subject.Name + " is " + amount
	}
	switch {
	case limit == nil:
		return fmt.Sprintf("%s, and must be %s %s", description, relation, limitValue)
	case relation == "at most":
		return fmt.Sprintf("%s, and %s is %s", description, limit.Name, limitValue)
	}
	return fmt.Sprintf("%s, and must be %s %s, which is %s", description, relation, limit.Name, limitValue)
}

// describeQuantity returns the schema node and the formatted value of x: a number, a leaf, a
// count of entries or a quotient of two leaves.
func (e explainer) describeQuantity(x *expression) (of *schema.Node, amount string) {
	context := xpathContext{e.current, 1, 1}
	isLeaf := func(x *expression) bool { return x.target != nil && x.target.Type != nil }
	var exists bool
	switch {
	case x.constant != nil:
		return nil, e.toString(*x.constant)
	case isLeaf(x):
		of = x.target
		amount, exists = e.formatLeaf(x)
	case x.function != nil && x.function.name == "count" && x.args[0].target != nil:
		of = x.args[0].target
		return of, e.toString(e.evaluate(x, context)) + " " + cmp.Or(of.Unit, "entries")
	case x.operator == "div" && isLeaf(x.args[0]) && isLeaf(x.args[1]):
		of = x.args[0].target.Parent
		numerator, hasNumerator := e.formatLeaf(x.args[0])
		denominator, hasDenominator := e.formatLeaf(x.args[1])
		amount, exists = numerator+"/"+denominator, hasNumerator && hasDenominator
	default:
		return nil, ""
	}
	if !exists {
		return of, "not set"
	}
	return of, strings.TrimSpace(amount + " " + of.Unit)
}
