package configfile

import (
	"slices"

	"github.com/psfpd/psfpd/internal/data/datastore"
)

// DerivedHeader starts each file that psfpd derive writes, and makes it File.Derived.
const DerivedHeader = "<!-- Written by psfpd derive. Change the stream list, not this file. -->"

// These are the handle, the filter id and the gate id with which a derived file drops
// the frames that arrive on another port than their row's.
const (
	WrongPortUnicastID   = 1_000_001
	WrongPortMulticastID = 1_000_002
)

// IsWrongPortHandle reports whether handle is WrongPortUnicastID or WrongPortMulticastID.
func IsWrongPortHandle(handle uint64) bool {
	return handle == WrongPortUnicastID || handle == WrongPortMulticastID
}

// replaceStreams applies a derived file. It replaces the list entries that the file holds.
// Ids follow from a row's content, so base may also hold an earlier version of a row
// under other ids: that is removed, with the objects that only it used.
func (f *File) replaceStreams(base datastore.Tree) (datastore.Tree, error) {
	cache := matchCache{}
	old := indexStreams(base, cache)
	if len(old.identities)+len(old.filters)+len(old.others) == 0 {
		return base.Apply(f.edit, datastore.Merge)
	}
	incoming := indexStreams(f.Content(), cache)
	// Entries that stay as they are remain shared with base, which later comparisons skip.
	replaced := slices.DeleteFunc(findReplaced(old, incoming),
		func(p datastore.Path) bool { return base.EqualAt(incoming.tree, p) })
	result, err := base.Without(replaced...).Apply(f.edit, datastore.Merge)
	kept := indexStreams(result, cache)
	for _, identity := range old.identities {
		// After a hash collision, the file uses the index of a stream that it does not
		// contain.
		if !kept.identifiedHandles[identity.handle] && kept.filteredHandles[identity.handle] &&
			!incoming.matches[identity.match] {
			result = addIdentityCopy(result, identity.Node)
		}
	}
	for {
		if kept.tree != result {
			kept = indexStreams(result, cache)
		}
		orphans := findOrphans(old, kept)
		if len(orphans) == 0 {
			return result, err
		}
		result = result.Without(orphans...)
	}
}

// findReplaced returns the entries of old that incoming contains: any entry by its keys, an
// identity also by its match, and a filter also by its description, by its handle and
// priority, or by its identities.
func findReplaced(old, incoming *streamIndex) (paths []datastore.Path) {
	keptHandles := map[uint64]bool{}
	for _, identity := range old.identities {
		if incoming.matches[identity.match] || incoming.tree.Has(identity.path) {
			paths = append(paths, identity.path)
		}
		if !incoming.matches[identity.match] || incoming.identifiedHandles[identity.handle] {
			keptHandles[identity.handle] = true
		}
	}
	for _, filter := range old.filters {
		renumbered := filter.hasHandle && old.identifiedHandles[filter.handle] && !keptHandles[filter.handle]
		if renumbered || incoming.filterKeys[filter.name] || incoming.filterKeys[filter.selector] ||
			incoming.tree.Has(filter.path) {
			paths = append(paths, filter.path)
		}
	}
	for _, other := range old.others {
		if incoming.tree.Has(other.path) {
			paths = append(paths, other.path)
		}
	}
	return paths
}

// findOrphans returns the entries of kept that a stream used in old, and that none uses in
// kept.
func findOrphans(old, kept *streamIndex) (paths []datastore.Path) {
	for _, identity := range kept.identities {
		unfiltered := old.filteredHandles[identity.handle] && !kept.filteredHandles[identity.handle]
		unbound := old.portBoundHeaders[identity.match.header] && !kept.portBoundHeaders[identity.match.header]
		if unfiltered || identity.match.wrongPort && unbound {
			paths = append(paths, identity.path)
		}
	}
	for _, filter := range kept.filters {
		if IsWrongPortHandle(filter.handle) && old.identifiedHandles[filter.handle] &&
			!kept.identifiedHandles[filter.handle] {
			paths = append(paths, filter.path)
		}
	}
	for _, other := range kept.others {
		if old.references[other.reference] && !kept.references[other.reference] {
			paths = append(paths, other.path)
		}
	}
	return paths
}
