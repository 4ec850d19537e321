package datastore

import (
	"errors"
	"slices"

	"github.com/psfpd/psfpd/internal/data/schema"
)

// pathTarget is the schema node that a path resolves to. node is nil for a name that the
// schema lacks, as after a deviation.
type pathTarget struct {
	node *schema.Node
	// isRemote is true if the path has left the parent of the rule's instance.
	isRemote bool
}

// dependencyFinder resolves the paths of one rule in the schema.
type dependencyFinder struct {
	rule    *rule
	context pathTarget
	err     error
}

// findReads sets r.localReads, r.remoteReads and the target of each path in r.
func (r *rule) findReads() error {
	f := dependencyFinder{rule: r, context: pathTarget{node: r.node}}
	if r.ofParent {
		f.context.node = r.node.Parent
	}
	f.visitExpression(r.expression, f.context)
	return f.err
}

// visitExpression records the nodes that x reads.
func (f *dependencyFinder) visitExpression(x *expression, target pathTarget) {
	if x.constant != nil || x.operator != "" || x.function != nil && !x.isCurrent() {
		for _, arg := range x.args {
			f.visitExpression(arg, target)
		}
		return
	}
	to := f.resolvePath(x, target)
	x.target = to.node
	switch {
	case to.node == nil:
	case to.isRemote:
		f.rule.remoteReads = appendUnique(f.rule.remoteReads, to.node)
	default:
		f.rule.localReads = appendUnique(f.rule.localReads, to.node)
	}
}

func (x *expression) isCurrent() bool { return x.function != nil && x.function.name == "current" }

func (f *dependencyFinder) resolvePath(x *expression, target pathTarget) pathTarget {
	switch {
	case x.isCurrent():
		return f.context
	case x.operator != "" || x.function != nil:
		f.err = errors.New("a path must start at the root, the context node or current()")
		return pathTarget{}
	case x.absolute:
		target = pathTarget{node: f.rule.node.Ancestry()[0].Parent, isRemote: true}
	case x.start != nil:
		target = f.resolvePath(x.start, target)
	}
	f.visitPredicates(x.predicates, target)
	for _, step := range x.steps {
		target = f.resolveStep(step, target)
		f.visitPredicates(step.predicates, target)
	}
	return target
}

func (f *dependencyFinder) resolveStep(step xpathStep, from pathTarget) pathTarget {
	switch {
	case step.recursive, step.axis != "self" && step.axis != "parent" && (step.axis != "child" || step.test.name == ""):
		f.err = errors.New(`a step must be a name, "." or ".."`)
		return pathTarget{}
	case from.node == nil, step.axis == "self":
		return from
	case step.axis == "parent":
		return pathTarget{node: from.node.Parent, isRemote: from.isRemote || from.node == f.rule.node.Parent}
	}
	return pathTarget{node: from.node.Child(step.test.name), isRemote: from.isRemote}
}

func (f *dependencyFinder) visitPredicates(predicates []*expression, target pathTarget) {
	for _, predicate := range predicates {
		// A predicate other than "=" may depend on the entry's position in its list.
		if predicate.operator != "=" {
			f.visitExpression(new(expression), target)
		}
		f.visitExpression(predicate, target)
	}
}

// addIndirectReads adds the nodes that determine whether a default that r reads is in use: the
// cases of a choice, and the nodes that a when condition reads.
func (rules *ruleSet) addIndirectReads(r *rule) {
	reads := slices.Concat(r.localReads, r.remoteReads)
	for i := 0; i < len(reads); i++ {
		if !reads[i].HasDefaults && reads[i].Kind != schema.Container {
			continue
		}
		for _, s := range reads[i].Ancestry() {
			// The ancestors of an instance always exist.
			if slices.Contains(r.node.Ancestry(), s) {
				continue
			}
			var indirect []*schema.Node
			if s.Choice != "" {
				indirect = append(indirect, s.Parent)
			}
			for _, when := range rules.when[s] {
				indirect = slices.Concat(indirect, when.localReads, when.remoteReads)
			}
			r.remoteReads = appendUnique(r.remoteReads, indirect...)
			reads = appendUnique(reads, indirect...)
		}
	}
}

func appendUnique(to []*schema.Node, nodes ...*schema.Node) []*schema.Node {
	for _, s := range nodes {
		if !slices.Contains(to, s) {
			to = append(to, s)
		}
	}
	return to
}

// hasRemoteChange reports whether a node in r.remoteReads differs between before and after.
func (r *rule) hasRemoteChange(before, after *node) (changed bool) {
	for _, s := range r.remoteReads {
		if s.Parent == nil {
			return before != after
		}
		// A default exists as long as the enclosing entry does, regardless of the containers
		// between them.
		container := s.Parent
		for container.Parent != nil && container.Kind == schema.Container && !isSignificantWhenEmpty(container) {
			container = container.Parent
		}
		if s.HasDefaults || s.Kind == schema.Container {
			visitUnshared(container, before, after,
				func(_ pathStack, a, b *node) { changed = changed || a == nil || b == nil })
		}
		visitUnshared(s.Parent, before, after, func(_ pathStack, a, b *node) {
			changed = changed || a.packedFields(s) != b.packedFields(s) || a.branch(s) != b.branch(s)
		})
	}
	return changed
}
