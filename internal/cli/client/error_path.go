package client

import (
	"errors"
	"slices"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/schema"
)

// ToDatastoreErrors returns the rpc-errors in err with parsed paths, so that they can be located in
// a file. It returns nil if none of them names a data node.
func ToDatastoreErrors(err error) datastore.Errors {
	var joined interface{ Unwrap() []error }
	if !errors.As(err, &joined) {
		return nil
	}
	var all datastore.Errors
	for _, err := range joined.Unwrap() {
		if e, ok := errors.AsType[*Error](err); ok {
			all = append(all, &datastore.Error{Tag: datastore.Tag(e.Tag), Path: parsePath(e.Path), Message: e.Message})
		}
	}
	if !slices.ContainsFunc(all, func(e *datastore.Error) bool { return e.Path != nil }) {
		return nil
	}
	return all
}

// emptyNamespaces resolves no prefix of an error-path, since an Error does not keep the
// declarations. Local names suffice to find a node.
type emptyNamespaces struct{}

func (emptyNamespaces) Lookup(string) (string, bool) { return "", false }

func parsePath(text string) (path datastore.Path) {
	instance, err := schema.Root().ParseInstance(text, emptyNamespaces{})
	if err != nil {
		return nil
	}
	for _, step := range instance {
		var keys []string
		for _, key := range step.Keys {
			keys = append(keys, key.Text)
		}
		path = append(path, datastore.Step{Node: step.Node, Keys: keys})
	}
	return path
}
