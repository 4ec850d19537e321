package configfile

import (
	"slices"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/schema"
)

// Interfaces returns the names of the interfaces that the file lists, in its order.
func (f *File) Interfaces() []string {
	var names []string
	for _, keys := range f.edit.Keys(schema.Find("/interfaces/interface")) {
		names = append(names, keys...)
	}
	return names
}

// OmitsEntry reports whether the file has entries of the list at p, but not the entry at p.
func (f *File) OmitsEntry(p datastore.Path) bool {
	list := slices.Clone(p)
	list[len(list)-1].Keys = nil
	contains := func(p datastore.Path) bool {
		return slices.ContainsFunc(f.getParts(), func(part *File) bool { return part.edit.Contains(p) })
	}
	return contains(list) && !contains(p)
}
