package convert

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/psfpd/psfpd/internal/data/schema"
	"github.com/psfpd/psfpd/internal/data/xmltok"
)

const (
	netconfNamespace = "urn:ietf:params:xml:ns:netconf:base:1.0"
	psfpNamespace    = "urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp"
)

// element is a node of an XML document. A datastore tree cannot represent an edit, since it
// has neither operations nor nodes that the schema lacks.
type element struct {
	namespace, name string
	line            int
	// operation is NETCONF's attribute, or empty.
	operation string
	text      string
	// textNamespace is the namespace of the prefix with which text starts, or empty.
	textNamespace string
	children      []*element
}

// addChild appends a child and returns it.
func (e *element) addChild(name string) *element {
	child := &element{name: name}
	e.children = append(e.children, child)
	return child
}

// addLeaf appends a leaf and returns e.
func (e *element) addLeaf(name, text string) *element {
	e.addChild(name).text = text
	return e
}

func (e *element) addUintLeaf(name string, v uint64) *element {
	return e.addLeaf(name, strconv.FormatUint(v, 10))
}

func (e *element) addBoolLeaf(name string, v bool) *element {
	return e.addLeaf(name, strconv.FormatBool(v))
}

func (e *element) findChild(name string) *element {
	if i := slices.IndexFunc(e.children, func(c *element) bool { return c.name == name }); i >= 0 {
		return e.children[i]
	}
	return nil
}

// formatDocument serializes roots, which must match the schema. The schema determines their
// namespaces and order.
func formatDocument(roots []*element) []byte {
	out := fmt.Appendf(nil, "<config xmlns=%q>\n", netconfNamespace)
	return append(appendChildren(out, roots, schema.Root()), "</config>\n"...)
}

func appendChildren(out []byte, children []*element, parent *schema.Node) []byte {
	slices.SortStableFunc(children, func(a, b *element) int {
		return parent.Child(a.name).Index - parent.Child(b.name).Index
	})
	indent := strings.Repeat("  ", parent.Depth+1)
	for _, e := range children {
		node := parent.Child(e.name)
		out = fmt.Appendf(out, "%s<%s", indent, e.name)
		if node.Module != parent.Module {
			out = appendAttr(out, "xmlns", node.Module.Namespace)
		}
		prefix, _, _ := strings.Cut(e.text, ":")
		if e.textNamespace != "" {
			out = appendAttr(out, "xmlns:"+prefix, e.textNamespace)
		}
		if e.operation != "" {
			ncPrefix := "nc"
			if prefix == ncPrefix {
				ncPrefix = "netconf"
			}
			out = appendAttr(appendAttr(out, "xmlns:"+ncPrefix, netconfNamespace), ncPrefix+":operation", e.operation)
		}
		switch {
		case len(e.children) > 0:
			out = fmt.Appendf(appendChildren(append(out, ">\n"...), e.children, node), "%s</%s>\n", indent, e.name)
		case e.text != "":
			out = fmt.Appendf(xmltok.AppendText(append(out, '>'), e.text), "</%s>\n", e.name)
		default:
			out = append(out, "/>\n"...)
		}
	}
	return out
}

func appendAttr(out []byte, name, value string) []byte {
	return append(xmltok.AppendAttr(fmt.Appendf(out, ` %s="`, name), value), '"')
}
