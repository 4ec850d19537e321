package nacm

import (
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/schema"
)

// CheckEdit returns an error unless the user may attempt the edit e of config. CheckWrite then
// checks the resulting changes.
//
// An unchanged node needs no access right (section 3.2.5), so the result could disclose its
// value. Therefore a create or a delete needs its right beforehand, and so does each node that
// the user may not read, as if it changed.
func (rs *Rules) CheckEdit(e *datastore.Edit, defaultOperation datastore.Operation, config datastore.Tree) error {
	if rs == nil {
		return nil
	}
	for path, op := range e.Operations() {
		if op != datastore.Create && op != datastore.Delete {
			continue
		}
		if err := rs.checkChange(datastore.Change{Path: path, Operation: op}); err != nil {
			return err
		}
	}
	for path, op := range e.TerminalNodes(defaultOperation) {
		if rs.CanRead(path) {
			continue
		}
		if err := rs.checkChange(datastore.Change{Path: path, Operation: inferOperation(path, op, config)}); err != nil {
			return err
		}
	}
	return nil
}

// inferOperation returns the kind of change that op makes at p, assuming that it makes one.
func inferOperation(p datastore.Path, op datastore.Operation, config datastore.Tree) datastore.Operation {
	switch {
	case op == datastore.Delete, op == datastore.Remove:
		return datastore.Delete
	case op != datastore.Create && p[len(p)-1].Node.Kind == schema.Leaf && config.Has(p):
		return datastore.Replace
	}
	return datastore.Create
}
