package diff

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/schema"
	"github.com/psfpd/psfpd/internal/feature/shaping/egress"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/model/timeline"
)

// cutGateTables returns a tree without the gate-parameter-table of its ports, and those by port.
func cutGateTables(tree datastore.Tree) (datastore.Tree, map[string]datastore.Node) {
	tables := map[string]datastore.Node{}
	var paths []datastore.Path
	for port := range tree.Root().Child("interfaces").Entries("interface") {
		if table := port.Child("bridge-port").Child("gate-parameter-table"); table.Exists() {
			tables[port.Text("name")] = table
			paths = append(paths, datastore.NewPath("/interfaces/interface/"+model.ShapingNode, port.Text("name")))
		}
	}
	return tree.Without(paths...), tables
}

// diffGateTables formats the differences between the gate-parameter-tables of each port.
func diffGateTables(before, after map[string]datastore.Node) string {
	ports := slices.AppendSeq(slices.Collect(maps.Keys(before)), maps.Keys(after))
	slices.Sort(ports)
	var b strings.Builder
	for _, port := range slices.Compact(ports) {
		if lines := diffProperties(formatProperties(before[port]), formatProperties(after[port])); len(lines) > 0 {
			fmt.Fprintf(&b, "Egress gates of %s:\n  %s\n", quoteIfNeeded(port), strings.Join(lines, "\n  "))
		}
	}
	return b.String()
}

// propertyKey identifies a child of the table, or an entry of one of its lists.
type propertyKey struct {
	child int
	key   uint64
	name  string
}

func diffProperties(before, after map[propertyKey]string) (lines []string) {
	keys := slices.AppendSeq(slices.Collect(maps.Keys(before)), maps.Keys(after))
	slices.SortFunc(keys, func(a, b propertyKey) int { return cmp.Or(a.child-b.child, cmp.Compare(a.key, b.key)) })
	for _, t := range slices.Compact(keys) {
		switch oldText, newText := before[t], after[t]; {
		case oldText == newText:
		case oldText == "":
			lines = append(lines, "+ "+t.name+" "+newText)
		case newText == "":
			lines = append(lines, "- "+t.name+" "+oldText)
		default:
			lines = append(lines, "~ "+t.name+" "+oldText+" -> "+newText)
		}
	}
	return lines
}

// formatProperties formats every node of table. Different tables give different results.
func formatProperties(table datastore.Node) map[propertyKey]string {
	properties := map[propertyKey]string{}
	if !table.Exists() {
		return properties
	}
	for _, s := range table.Schema().Children {
		t := propertyKey{child: s.Index, name: s.Name}
		switch {
		case !table.Has(s.Name):
		case s.Name == "admin-control-list":
			for entry := range table.Child(s.Name).Entries("gate-control-entry") {
				key := propertyKey{s.Index, entry.Uint("index"), "entry " + entry.Text("index") + ":"}
				properties[key] = formatControlEntry(entry)
			}
		case s.Name == "queue-max-sdu-table":
			for entry := range table.Entries(s.Name) {
				name := "queue " + entry.Text("traffic-class") + ": queue-max-sdu"
				key := propertyKey{s.Index, entry.Uint("traffic-class"), name}
				properties[key] = formatExplicitLeaf(entry, "queue-max-sdu")
			}
		case s.Name == "admin-gate-states":
			properties[t] = fmt.Sprintf("%d (%s open)", table.Uint(s.Name), egress.Queues(table.Uint(s.Name)))
		case s.Kind == schema.Container:
			properties[t] = formatTime(table.Child(s.Name))
		default:
			properties[t] = table.Text(s.Name)
		}
	}
	return properties
}

// formatExplicitLeaf returns the value of a leaf, and ignores its default.
func formatExplicitLeaf(n datastore.Node, leaf string) string {
	if !n.Has(leaf) {
		return "unset"
	}
	return n.Text(leaf)
}

func formatControlEntry(entry datastore.Node) string {
	text := egress.Queues(entry.Uint("gate-states-value")).String() + " open"
	switch interval := entry.Uint("time-interval-value"); {
	case !entry.Has("time-interval-value"):
	case interval >= 1e6 && interval%1e6 != 0:
		// Three decimals of a larger unit would hide nanoseconds.
		text += fmt.Sprintf(" for %s µs", strconv.FormatFloat(float64(interval)/1e3, 'f', -1, 64))
	default:
		text += " for " + timeline.FormatDuration(float64(interval))
	}
	if _, operation, _ := strings.Cut(entry.Text("operation-name"), ":"); operation != "set-gate-states" {
		text += ", " + operation
	}
	return text
}

// formatTime formats a rational number of seconds, or a PTP time.
func formatTime(n datastore.Node) string {
	if n.Schema().Child("seconds") != nil {
		if n.Has("seconds") && n.Has("nanoseconds") {
			return fmt.Sprintf("%d.%09d s", n.Uint("seconds"), n.Uint("nanoseconds"))
		}
		return fmt.Sprintf("seconds %s, nanoseconds %s", formatExplicitLeaf(n, "seconds"),
			formatExplicitLeaf(n, "nanoseconds"))
	}
	text := formatExplicitLeaf(n, "numerator") + "/" + formatExplicitLeaf(n, "denominator") + " s"
	if denominator := n.Uint("denominator"); denominator != 0 {
		text += " (" + timeline.FormatDuration(1e9*float64(n.Uint("numerator"))/float64(denominator)) + ")"
	}
	return text
}
