package configfile

import (
	"slices"
	"strconv"
	"strings"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/schema"
)

const identityList = "stream-identity"

// streamIndex holds the list entries of a tree that make up streams, and their relations.
type streamIndex struct {
	tree       datastore.Tree
	identities []identityEntry
	filters    []filterEntry
	// others are the gates, the meters and the filtering entries.
	others []otherEntry

	matches map[identityMatch]bool
	// portBoundHeaders holds the headers of the identities that name ports.
	portBoundHeaders                   map[string]bool
	identifiedHandles, filteredHandles map[uint64]bool
	// filterKeys holds the names and the selectors of the filters.
	filterKeys map[componentKey]bool
	// references holds the gates and the meters that filters refer to.
	references map[componentKey]bool
}

// componentKey is a value of a leaf, which is unique within a component.
type componentKey struct{ bridge, component, leaf, value string }

// identityMatch is equal for two identities if they are written to match the same frames.
type identityMatch struct {
	header, ports string
	wrongPort     bool
}

type identityEntry struct {
	datastore.Node
	path   datastore.Path
	handle uint64
	match  identityMatch
}

type filterEntry struct {
	path      datastore.Path
	handle    uint64
	hasHandle bool
	// selector holds its handle and its priority.
	name, selector componentKey
}

type otherEntry struct {
	path      datastore.Path
	reference componentKey
}

// matchCache holds the entries for the identities of trees that share most of them.
type matchCache map[datastore.Node]identityEntry

func indexStreams(tree datastore.Tree, cache matchCache) *streamIndex {
	x := &streamIndex{
		tree: tree, matches: map[identityMatch]bool{}, portBoundHeaders: map[string]bool{},
		identifiedHandles: map[uint64]bool{}, filteredHandles: map[uint64]bool{},
		filterKeys: map[componentKey]bool{}, references: map[componentKey]bool{},
	}
	for identity := range tree.Root().Entries(identityList) {
		entry, cached := cache[identity]
		if !cached {
			entry = newIdentityEntry(identity)
			cache[identity] = entry
		}
		x.addIdentity(entry)
	}
	for bridge := range tree.Root().Child("bridges").Entries("bridge") {
		for component := range bridge.Entries("component") {
			x.addComponent(bridge.Text("name"), component)
		}
	}
	return x
}

func newIdentityEntry(identity datastore.Node) identityEntry {
	var header, ports strings.Builder
	visitLeaves(identity, nil, func(containers []string, leaf *schema.Node, value string) {
		text := &header
		switch {
		case len(containers) == 0:
			return
		case leaf.Kind == schema.LeafList:
			text = &ports
		}
		for _, word := range [...]string{leaf.Parent.Name, "/", leaf.Name, "=", value, "\n"} {
			text.WriteString(word)
		}
	})
	handle := identity.Uint("handle")
	match := identityMatch{header.String(), ports.String(), IsWrongPortHandle(handle)}
	return identityEntry{identity, appendEntry(nil, identity), handle, match}
}

func (x *streamIndex) addIdentity(entry identityEntry) {
	x.identities = append(x.identities, entry)
	x.matches[entry.match], x.identifiedHandles[entry.handle] = true, true
	if entry.match.ports != "" {
		x.portBoundHeaders[entry.match.header] = true
	}
}

func (x *streamIndex) addComponent(bridge string, component datastore.Node) {
	name := component.Text("name")
	getPath := func(container string) datastore.Path {
		return datastore.NewPath("/bridges/bridge/component/"+container, bridge, name)
	}
	parent := getPath("stream-filters")
	for filter := range component.Child("stream-filters").Entries("stream-filter-instance-table") {
		getKey := func(leaf string) componentKey { return componentKey{bridge, name, leaf, filter.Text(leaf)} }
		entry := filterEntry{
			appendEntry(parent, filter), filter.Uint("stream-handle"), filter.Has("stream-handle"), getKey("description"),
			componentKey{bridge, name, "priority-spec", filter.Text("stream-handle") + " " + filter.Text("priority-spec")},
		}
		x.filters = append(x.filters, entry)
		x.filteredHandles[entry.handle] = x.filteredHandles[entry.handle] || entry.hasHandle
		x.filterKeys[entry.name], x.filterKeys[entry.selector] = entry.name.value != "", true
		x.references[getKey("stream-gate-ref")], x.references[getKey("flow-meter-ref")] = true, true
	}
	for _, kind := range []struct{ container, list, referringLeaf string }{
		{"stream-gates", "stream-gate-instance-table", "stream-gate-ref"},
		{"flow-meters", "flow-meter-instance-table", "flow-meter-ref"},
		{"filtering-database", "filtering-entry", ""},
	} {
		parent := getPath(kind.container)
		for entry := range component.Child(kind.container).Entries(kind.list) {
			path := appendEntry(parent, entry)
			id := path[len(path)-1].Keys[0]
			x.others = append(x.others, otherEntry{path, componentKey{bridge, name, kind.referringLeaf, id}})
		}
	}
}

func appendEntry(parent datastore.Path, entry datastore.Node) datastore.Path {
	return append(slices.Clip(parent), entry.Step())
}

// visitLeaves visits the values of the leaves and leaf-lists of n and of its containers.
func visitLeaves(n datastore.Node, containers []string, visit func([]string, *schema.Node, string)) {
	for _, s := range n.Schema().Children {
		switch {
		case s.IsKey() || !s.Config || !n.Has(s.Name):
		case s.Kind == schema.Container:
			visitLeaves(n.Child(s.Name), append(slices.Clip(containers), s.Name), visit)
		case s.Kind == schema.Leaf:
			visit(containers, s, n.Text(s.Name))
		case s.Kind == schema.LeafList:
			for _, value := range n.Texts(s.Name) {
				visit(containers, s, value)
			}
		}
	}
}

// addIdentityCopy adds identity to tree, at the first free index after its own.
func addIdentityCopy(tree datastore.Tree, identity datastore.Node) datastore.Tree {
	var index string
	for next := uint32(identity.Uint("index")); index == "" || tree.Root().Entry(identityList, index).Exists(); next++ {
		index = strconv.FormatUint(uint64(next), 10)
	}
	return tree.Update(func(root *datastore.Builder) {
		root.UpdateEntry(identityList, []string{index}, func(entry *datastore.Builder) {
			visitLeaves(identity, nil, func(containers []string, leaf *schema.Node, value string) {
				setLeaf(entry, containers, leaf.Name, value)
			})
		})
	})
}

func setLeaf(b *datastore.Builder, containers []string, leaf, value string) {
	if len(containers) == 0 {
		b.SetText(leaf, value)
		return
	}
	b.UpdateChild(containers[0], func(child *datastore.Builder) { setLeaf(child, containers[1:], leaf, value) })
}
