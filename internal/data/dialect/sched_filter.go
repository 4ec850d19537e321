package dialect

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/xmltok"
)

// Layout is the layout in which a filter requests the transmission gates. The zero Layout is
// the published one.
type Layout struct {
	// locations holds the draft locations that the filter names.
	locations []location
	// published is true if the filter also names the published location.
	published bool
	// patterns holds the interface elements of a subtree filter. An XPath filter has none.
	patterns []*element
	// partial is true if an XPath filter may select part of a list, whose length is then
	// omitted. container is the parameter container that the filter names.
	partial   bool
	container string
}

// location is an element of a draft, under the interface or in its bridge-port.
type location struct {
	name   string
	inPort bool
}

func (l *Layout) addLocation(p location) {
	if !slices.Contains(l.locations, p) {
		l.locations = append(l.locations, p)
	}
}

// ParseSubtree is datastore.ParseSubtree for a filter in any layout.
func ParseSubtree(d *xmltok.Decoder) (*datastore.Filter, Layout, error) {
	clone := d.Clone()
	filter, err := NewReader().ParseSubtree(d)
	if err != nil || !filter.HasRelocatedNode() {
		return filter, Layout{}, err
	}
	// filter selects entire tables. The patterns are applied after the tables are rewritten.
	filterRoot, err := datastore.ReadFilter(clone)
	if err != nil {
		return nil, Layout{}, err
	}
	var l Layout
	list := findGateTable().Parent.Parent
	for _, top := range filterRoot.Children {
		if !top.MatchesName(&element{Space: list.Module.Namespace, Name: list.Parent.Name}) {
			continue
		}
		if len(top.Children) == 0 {
			l.patterns, l.published = append(l.patterns, &element{Name: list.Name}), true
		}
		for _, entry := range top.Children {
			l.patterns = append(l.patterns, entry)
			l.findLocations(entry, false)
		}
	}
	return filter, l, nil
}

// findLocations records the locations that pattern, the filter element of an interface or its
// bridge-port, names.
func (l *Layout) findLocations(pattern *element, inPort bool) {
	for _, c := range pattern.Children {
		switch {
		case c.Name == portName && !inPort:
			l.findLocations(c, true)
		case inPort && c.MatchesName(&element{Space: publishedNamespace, Name: tableName}):
			l.published = true
		case c.Space != schedNamespace && c.Space != "":
		case c.Name == tableName, c.Name == tableName2018, c.Name == sduName2018:
			l.addLocation(location{c.Name, inPort})
		}
	}
}

// xpathToken finds the literals and the names in an expression.
var xpathToken = regexp.MustCompile(`'[^']*'|"[^"]*"|[\pL_][\pL\pN_.-]*(?::(?:\*|[\pL_][\pL\pN_.-]*))?`)

// ParseXPath is datastore.ParseXPath for a filter in any layout.
func ParseXPath(expr string, namespaces map[string]string) (*datastore.Filter, Layout, error) {
	var l Layout
	var previous string
	var in2018 bool
	rewritten := xpathToken.ReplaceAllStringFunc(expr, func(token string) string {
		prefix, name, prefixed := strings.Cut(token, ":")
		if !prefixed {
			name = token
		}
		space, declared := namespaces[prefix]
		isDraft := prefixed && (space == schedNamespace || !declared && (prefix == "sched" || prefix == schedModule))
		inPort := previous == portName
		previous = name
		switch {
		case prefixed && !isDraft || token[0] == '"' || token[0] == '\'':
			l.published = l.published || name == tableName
			return token
		case name == tableName && isDraft:
			l.addLocation(location{name, true})
		case name == tableName2018 || name == sduName2018:
			l.addLocation(location{name, inPort})
			in2018 = true
			return buildTableSteps(name, inPort)
		case in2018:
			return l.rewriteStep2018(name)
		}
		// With no prefix it matches in the published module.
		return name
	})
	if len(l.locations) == 0 {
		rewritten, l = expr, Layout{}
	}
	filter, err := datastore.ParseXPath(rewritten, namespaces)
	return filter, l, err
}

// buildTableSteps returns the published steps for name, a child of the interface in the 2018
// layout.
func buildTableSteps(name string, inPort bool) string {
	steps := tableName
	if !inPort {
		steps = portName + "/" + steps
	}
	if name == sduName2018 {
		steps += "/" + sduName
	}
	return steps
}

// rewriteStep2018 returns the published steps for name, a node within gate-parameters.
func (l *Layout) rewriteStep2018(name string) string {
	switch {
	case name == adminList || name == operList:
		l.partial = true
		return name + "/" + entryName
	case name == adminList+lengthSuffix || name == operList+lengthSuffix:
		return strings.TrimSuffix(name, lengthSuffix)
	case name == fraction2018:
		return "nanoseconds"
	case lookupOperation(name) != "":
		l.container = name
		return "self::*[contains(operation-name, '" + lookupOperation(name) + "')]"
	}
	return name
}

// Format returns f for a reply in the layout.
func (l Layout) Format(f datastore.Format) datastore.Format {
	if len(l.locations) > 0 {
		f.Rewritten, f.Rewrite = findGateTable().Parent.Parent, l.rewriteInterface
	}
	return f
}

// rewriteInterface converts an interface entry to the layout.
func (l Layout) rewriteInterface(entry *element) *element {
	port := entry.Child(portName)
	if table := port.Child(tableName); table != nil {
		if !l.published {
			port.Children = removeElement(port.Children, table)
		}
		for _, p := range l.locations {
			parent := entry
			if p.inPort {
				parent = port
			}
			parent.Children = append(parent.Children, l.buildDraftElements(table, p.name)...)
		}
		if len(port.Children) == 0 {
			entry.Children = removeElement(entry.Children, port)
		}
	}
	if l.patterns == nil {
		return entry
	}
	return entry.ApplyFilter(l.patterns)
}

func removeElement(elements []*element, e *element) []*element {
	return slices.DeleteFunc(elements, func(other *element) bool { return other == e })
}

// buildDraftElements returns the draft elements called name for the table published.
func (l Layout) buildDraftElements(published *element, name string) (elements []*element) {
	table := published.Clone()
	table.Children = slices.DeleteFunc(table.Children, func(c *element) bool { return c.Space != publishedNamespace })
	table.Walk(func(e *element) { e.Space = schedNamespace })
	switch name {
	case tableName2018:
		return []*element{l.buildGateParameters(table)}
	case sduName2018:
		for _, c := range table.Children {
			if c.Name == sduName {
				c.Name, elements = name, append(elements, c)
			}
		}
		return elements
	}
	return []*element{table}
}

// buildGateParameters converts table to the gate-parameters of the 2018 layout.
func (l Layout) buildGateParameters(table *element) *element {
	out := &element{Space: schedNamespace, Name: tableName2018}
	addLength := func(list string, entries int) {
		if !l.partial {
			out.Children = append(out.Children,
				&element{Space: schedNamespace, Name: list + lengthSuffix, Text: strconv.Itoa(entries)})
		}
	}
	for _, c := range table.Children {
		switch c.Name {
		case sduName, "supported-cycle-max", "supported-interval-max":
			// In 2018 the first was outside gate-parameters, and the others did not exist.
		case adminList, operList:
			addLength(c.Name, len(c.Children))
			for _, entry := range c.Children {
				out.Children = append(out.Children, l.buildEntry(c.Name, entry))
			}
		default:
			if fraction := c.Child("nanoseconds"); fraction != nil {
				fraction.Name = fraction2018
			}
			out.Children = append(out.Children, c)
		}
	}
	// Only with a subtree filter is table complete, so that an absent list is known to be
	// empty.
	if l.patterns != nil && table.Child(adminList) == nil {
		addLength(adminList, 0)
	}
	if l.patterns != nil && table.Child(operList) == nil && table.Child("oper-gate-states") != nil {
		addLength(operList, 0)
	}
	return out
}

func (l Layout) buildEntry(list string, entry *element) *element {
	container := &element{Space: schedNamespace, Name: cmp.Or(lookupContainer(entry), l.container, "sgs-params")}
	for _, name := range listParameterLeaves() {
		if leaf := entry.Child(name); leaf != nil {
			container.Children, entry.Children = append(container.Children, leaf), removeElement(entry.Children, leaf)
		}
	}
	if len(container.Children) > 0 {
		entry.Children = append(entry.Children, container)
	}
	entry.Name = list
	return entry
}
