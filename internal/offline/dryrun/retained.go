package dryrun

import (
	"cmp"
	"fmt"
	"math/big"
	"slices"
	"strings"

	"github.com/psfpd/psfpd/internal/data/configfile"
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/schema"
	"github.com/psfpd/psfpd/internal/model/timeline"
)

// controlEntry is the name of the list in the gate control list of a stream gate or a port.
const controlEntry = "gate-control-entry"

// isValueList reports whether the entries of s together are one value: a schedule, the
// ports of a destination or a VLAN, or the ports of an identity.
func isValueList(s *schema.Node) bool {
	return s.Config && slices.Contains([]string{controlEntry, "port-map", "input-port", "output-port"}, s.Name)
}

func containsValueList(s *schema.Node) bool {
	return isValueList(s) || s.Config && slices.ContainsFunc(s.Children, containsValueList)
}

// FindRetainedEntries returns an error for each list that a file appears to specify completely, but
// that retains other entries because it is merged. The errors are in line order.
func FindRetainedEntries(steps []configfile.Step) (errs datastore.Errors) {
	for _, step := range steps {
		if step.File.Derived || step.File.Default != datastore.Merge {
			continue
		}
		finder := retainedEntryFinder{Step: step, explicit: map[string]bool{}}
		for path := range step.File.Operations() {
			finder.explicit[path.String()] = true
			// An operation within an entry of the list shows that the others are meant to be retained.
			if i := slices.IndexFunc(path, func(s datastore.Step) bool { return isValueList(s.Node) }); i >= 0 {
				finder.explicit[append(slices.Clone(path[:i]), datastore.Step{Node: path[i].Node}).String()] = true
			}
		}
		finder.visitNode(nil, step.File.Content().Root(), step.After.Root(), nil)
		errs = append(errs, finder.errs...)
	}
	slices.SortStableFunc(errs, func(a, b *datastore.Error) int { return cmp.Compare(a.Line, b.Line) })
	return errs
}

type retainedEntryFinder struct {
	configfile.Step
	// explicit holds the paths for which the file has an operation.
	explicit map[string]bool
	errs     datastore.Errors
}

// visitNode compares the file's node at path with the merged one. cycle is the admin-cycle-time
// of its parent, in nanoseconds, or nil.
func (f *retainedEntryFinder) visitNode(path datastore.Path, fileNode, merged datastore.Node, cycle *big.Rat) {
	if !fileNode.Exists() || !merged.Exists() || fileNode.Equal(merged) {
		return
	}
	for _, s := range fileNode.Schema().Children {
		childPath := append(slices.Clip(path), datastore.Step{Node: s})
		switch {
		case !containsValueList(s):
		case s.Name == controlEntry:
			f.reportRetained(childPath, describeRetainedEntries(fileNode, merged, cycle))
		case isValueList(s):
			f.reportRetained(childPath, describeRetainedPorts(s, fileNode, merged))
		case s.Kind == schema.Container:
			f.visitNode(childPath, fileNode.Child(s.Name), merged.Child(s.Name), getCycle(merged))
		default:
			for entry := range fileNode.Entries(s.Name) {
				step := entry.Step()
				f.visitNode(append(slices.Clip(path), step), entry, merged.Entry(s.Name, step.Keys...), nil)
			}
		}
	}
}

// reportRetained adds the error for the list at path, unless retained is empty or the file has
// an operation on the list or its parent.
func (f *retainedEntryFinder) reportRetained(path datastore.Path, retained string) {
	parent := path[:len(path)-1]
	if retained == "" || f.explicit[path.String()] || f.explicit[parent.String()] {
		return
	}
	f.errs = append(f.errs, &datastore.Error{
		Path: parent, Line: f.LineOffset + f.File.Line(parent),
		Message: fmt.Sprintf(`%s: the merge keeps %s; to drop what the file lacks, give <%s> operation="replace" `+
			`or use "psfpd apply --replace"; to keep it, list it too or give operation="merge"`,
			parent.DescribeLocation(), retained, parent[len(parent)-1].Node.Name),
	})
}

// getCycle returns the admin-cycle-time of n in nanoseconds, or nil.
func getCycle(n datastore.Node) *big.Rat {
	const name = "admin-cycle-time"
	if !slices.ContainsFunc(n.Schema().Children, func(s *schema.Node) bool { return s.Name == name }) {
		return nil
	}
	if cycle := n.Child(name); cycle.Uint("denominator") > 0 {
		return big.NewRat(cycle.Int("numerator")*1e9, cycle.Int("denominator"))
	}
	return nil
}

// describeRetainedEntries names the entries that a control list retains, or returns "". A file that
// changes single leaves, or starts after the first entry, is assumed to retain the others
// deliberately, unless its own entries fill the cycle.
func describeRetainedEntries(fileNode, merged datastore.Node, cycle *big.Rat) string {
	var kept []string
	var given, all int64
	partial := fileNode.Len(controlEntry) == 0
	for i, entry := range slices.Collect(merged.Entries(controlEntry)) {
		index, interval := entry.Text("index"), entry.Int("time-interval-value")
		all += interval
		if fileEntry := fileNode.Entry(controlEntry, index); fileEntry.Exists() {
			given += interval
			partial = partial || !fileEntry.Has("operation-name")
		} else {
			kept = append(kept, index)
			partial = partial || i == 0
		}
	}
	fillsCycle := cycle != nil && given > 0 && big.NewRat(given+1, 1).Cmp(cycle) > 0
	if len(kept) == 0 || partial && !fillsCycle {
		return ""
	}
	return fmt.Sprintf("%s of the old list, so it lasts %s and not the file's %s",
		enumerateKeys("entry", "entries", kept), timeline.FormatDuration(float64(all)), timeline.FormatDuration(float64(given)))
}

// describeRetainedPorts names the ports that the list or leaf-list s retains in addition to those
// of the file, or returns "".
func describeRetainedPorts(s *schema.Node, fileNode, merged datastore.Node) string {
	listPorts := func(parent datastore.Node) (ports []string) {
		if s.Kind == schema.LeafList {
			return parent.Texts(s.Name)
		}
		for entry := range parent.Entries(s.Name) {
			ports = append(ports, entry.Step().Keys[0])
		}
		return ports
	}
	given := listPorts(fileNode)
	kept := slices.DeleteFunc(listPorts(merged), func(port string) bool { return slices.Contains(given, port) })
	if len(given) == 0 || len(kept) == 0 {
		return ""
	}
	return enumerateKeys(s.Name, s.Name, kept) + " beside the file's " + strings.Join(given, ", ")
}

func enumerateKeys(singular, plural string, keys []string) string {
	const maxNamed = 8
	switch {
	case len(keys) == 1:
		return singular + " " + keys[0]
	case len(keys) > maxNamed:
		return fmt.Sprintf("%d %s from %s on", len(keys), plural, keys[0])
	}
	return plural + " " + strings.Join(keys, ", ")
}
