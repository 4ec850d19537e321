package engine

import (
	"slices"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/schema"
	"github.com/psfpd/psfpd/internal/feature"
)

// countObjects returns the numbers of objects that t sets and removes.
func (t *transition) countObjects(observers []feature.CommitObserver) (changedCount, removedCount int) {
	changedCount, removedCount = t.Change.CountObjects()
	var countedLists []string
	for _, observer := range observers {
		countedLists = append(countedLists, observer.ListCountedLists()...)
	}
	isCounted := func(list *schema.Node) bool { return slices.Contains(countedLists, list.Name) }
	seen := map[string]bool{}
	for c := range datastore.AllChangesOutside(t.from.Tree, t.to.Tree, isCounted) {
		object := findEnclosingObject(c.Path)
		name := object.String()
		switch {
		case seen[name]:
		case len(object) == len(c.Path) && c.Operation == datastore.Delete:
			removedCount++
		default:
			changedCount++
		}
		seen[name] = true
	}
	return changedCount, removedCount
}

// findEnclosingObject returns the outermost list entry in a path, or else its top-level node.
// A bridge or a component counts only for what it holds outside other lists.
func findEnclosingObject(p datastore.Path) datastore.Path {
	object := p[:1]
	for i, step := range p {
		if step.Node.Kind != schema.List {
			continue
		}
		object = p[:i+1]
		if step.Node.Name != "bridge" && step.Node.Name != "component" {
			break
		}
	}
	return object
}
