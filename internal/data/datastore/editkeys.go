package datastore

import "github.com/psfpd/psfpd/internal/data/schema"

// Keys returns the keys of each entry that the edit writes to list, in document order. All
// ancestors of list must be containers.
func (e *Edit) Keys(list *schema.Node) [][]string {
	var keys [][]string
	for _, index := range e.findInstances(list) {
		keys = append(keys, formatKeys(list, e.getText(e.itemAt(index))))
	}
	return keys
}

func (e *Edit) findInstances(s *schema.Node) (indexes []int) {
	if s.Parent == nil {
		return []int{0}
	}
	for _, parent := range e.findInstances(s.Parent) {
		for pos, child := range e.iterateChildren(parent, s.Parent) {
			if op := e.itemAt(pos).operation; child == s && op != rejected && !op.isDeletion() {
				indexes = append(indexes, pos)
			}
		}
	}
	return indexes
}
