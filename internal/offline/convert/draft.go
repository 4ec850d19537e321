package convert

import (
	"bytes"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/psfpd/psfpd/internal/data/schema"
	"github.com/psfpd/psfpd/internal/data/xmltok"
)

const (
	sfsgNamespace = "urn:ieee:std:802.1Q:yang:ieee802-dot1q-stream-filters-gates"
	nxpNamespace  = "urn:ieee:std:802.1Q:yang:ieee802-dot1q-qci-augment"
)

// In the draft, two modules added their nodes to the bridge themselves. The
// published ones hold groupings, which a third module uses.
func isDraftElement(e *element) bool {
	return e.namespace == sfsgNamespace || e.namespace == psfpNamespace
}

type draftConverter struct {
	*diagnostics
	// movedCount counts the elements that change their namespace, and stateCount those that
	// are omitted as state data.
	movedCount, stateCount int
}

func convertDraft(data []byte, diags *diagnostics) []*element {
	data = bytes.TrimSuffix(bytes.TrimRight(data, " \t\r\n"), []byte("]]>]]>"))
	// Blank lines before the declaration move behind it, so that lines keep their numbers.
	if text := bytes.TrimLeft(data, " \t\r\n"); bytes.HasPrefix(text, []byte("<?xml")) {
		if end := bytes.Index(text, []byte("?>")); end >= 0 {
			data = slices.Concat(text[:end+2], data[:len(data)-len(text)], text[end+2:])
		}
	}
	decoder, top := xmltok.NewDecoder(data, 0), &element{}
	for {
		more, err := decoder.NextChild()
		if more {
			err = readElement(decoder, top)
		}
		if syntax := new(xmltok.SyntaxError); errors.As(err, &syntax) {
			diags.addError(syntax.Line, "%s", syntax.Message)
			return nil
		} else if err != nil {
			diags.addError(decoder.Line(), "%v", err)
			return nil
		}
		if !more {
			break
		}
	}
	d := draftConverter{diagnostics: diags}
	top.children = d.unwrapEnvelope(top.children)
	d.rewriteElement(top, schema.Root())
	switch {
	case len(top.children) == 0:
		diags.addError(1, "the file holds no configuration of a bridge")
	case d.movedCount == 0:
		diags.addWarning(1, "nothing in this file has the 2020 draft layout")
	}
	return top.children
}

// readElement adds the element whose start tag was just read to parent.
func readElement(d *xmltok.Decoder, parent *element) error {
	e := parent.addChild(d.Local())
	e.namespace, e.line = d.Namespace(), d.Line()
	if operation, ok := d.Attr(netconfNamespace, "operation"); ok {
		e.operation = operation
	} else {
		e.operation, _ = d.Attr("", "operation")
	}
	text, more, err := d.ReadContent()
	if err == nil && !more {
		e.text = string(xmltok.TrimSpace(text))
		if prefix, _, qualified := strings.Cut(e.text, ":"); qualified && prefix != "" {
			e.textNamespace, _ = d.Lookup(prefix)
		}
	}
	for more && err == nil {
		err = readElement(d, e)
		if err == nil {
			more, err = d.NextChild()
		}
	}
	return err
}

// unwrapEnvelope returns the data elements inside any NETCONF envelope.
func (d *draftConverter) unwrapEnvelope(elements []*element) []*element {
	var roots []*element
	for _, e := range elements {
		switch e.name {
		case "rpc", "rpc-reply", "edit-config", "copy-config", "source", "config", "data":
			roots = append(roots, d.unwrapEnvelope(e.children)...)
		case "target", "test-option", "error-option":
		case "default-operation":
			if e.text != "merge" {
				d.addWarning(e.line, "default-operation %s is not carried over: the result is merged", e.text)
			}
		default:
			roots = append(roots, e)
		}
	}
	return roots
}

// rewriteElement rewrites the children of e, and keeps those that the published node has.
func (d *draftConverter) rewriteElement(e *element, node *schema.Node) {
	switch node.Name {
	case "stream-filter-instance-table":
		d.rewriteFilter(e)
		d.rewriteEnableLeaf(e, "stream-filter-enabled")
	case "flow-meter-instance-table":
		d.rewriteEnableLeaf(e, "flow-meter-enabled")
	case "stream-gate-instance-table":
		d.rewriteGate(e)
	case "gate-control-entry":
		flattenChildren(e, "parameters")
		renameChildren(e, "ipv-value", "ipv-spec")
	case "admin-ipv", "ipv-spec":
		if e.text == "wildcard" {
			e.text = "null"
		}
	case "operation-name":
		if strings.HasSuffix(":"+e.text, ":set-gate-and-ipv") {
			e.text, e.textNamespace = "psfp:set-gate-and-ipv", psfpNamespace
		}
	}
	leaves := map[string]bool{}
	e.children = slices.DeleteFunc(e.children, func(c *element) bool {
		child := node.Child(c.name)
		switch {
		case child != nil && !child.Config || slices.Contains(node.UnsupportedState, c.name):
			d.stateCount++
			if d.stateCount == 1 {
				d.addWarning(c.line, "%s is state, and is omitted, like all other state", c.name)
			}
			return true
		case child == nil || !isDraftElement(c) && c.namespace != "" && c.namespace != child.Module.Namespace:
			d.addWarning(c.line, "%s", explainOmission(c, node))
			return true
		case child.Kind == schema.Leaf && leaves[c.name]:
			d.addWarning(c.line, "a second %s is omitted: the published model allows only one", c.name)
			return true
		case isDraftElement(c):
			d.movedCount++
		}
		leaves[c.name] = true
		d.rewriteElement(c, child)
		return false
	})
}

// explainOmission returns the reason why parent has no child e. It suggests a correction only
// if the name is neither a standard node nor in an unsupported module.
func explainOmission(e *element, parent *schema.Node) string {
	switch {
	case slices.Contains(parent.Unsupported, e.name):
		return e.name + " is omitted: psfpd does not support it"
	case isDraftElement(e) || e.namespace == "":
		return e.name + " is omitted: psfpd has no such node" + suggestChild(e.name, parent)
	case schema.ModuleByNamespace(e.namespace) == nil:
		return e.name + " of " + e.namespace + " is omitted: psfpd does not support that module"
	}
	return e.name + " of " + e.namespace + " is omitted: psfpd has no such node" + suggestChild(e.name, parent)
}

func suggestChild(name string, node *schema.Node) string {
	var names []string
	for _, c := range node.Children {
		if c.Config && c.Name != name {
			names = append(names, c.Name)
		}
	}
	return schema.FormatSuggestion(name, names)
}

func renameChildren(e *element, from, to string) {
	for _, c := range e.children {
		if c.name == from {
			c.name = to
		}
	}
}

// flattenChildren replaces each child of e called name with its children, except index.
func flattenChildren(e *element, name string) {
	var children []*element
	for _, c := range e.children {
		if c.name != name {
			children = append(children, c)
			continue
		}
		for _, inner := range c.children {
			if inner.operation == "" {
				inner.operation = c.operation
			}
			if inner.name != "index" {
				children = append(children, inner)
			}
		}
	}
	e.children = children
}

func (d *draftConverter) rewriteFilter(e *element) {
	flattenChildren(e, "filter-specification-list")
	renameChildren(e, "maximum-sdu-size", "max-sdu-size")
	renameChildren(e, "flow-meter-instance-id", "flow-meter-ref")
	// The draft has no such leaf, and other devices treat its absence as false.
	meter := e.findChild("flow-meter-ref")
	if meter != nil && isDraftElement(meter) && meter.operation == "" && e.findChild("flow-meter-enable") == nil {
		e.addBoolLeaf("flow-meter-enable", true)
	}
	// In the draft an absent limit means "no limit", but the published leaf is mandatory. A
	// partial edit must keep the filter's current limit.
	switch limit := e.findChild("max-sdu-size"); {
	case isDeletion(e):
	case limit == nil && e.findChild("priority-spec") != nil && e.findChild("stream-gate-ref") != nil:
		e.addUintLeaf("max-sdu-size", 0)
	case limit != nil && isDraftElement(limit) && isDeletion(limit):
		limit.operation, limit.text = "", "0"
	}
}

func isDeletion(e *element) bool { return e.operation == "delete" || e.operation == "remove" }

// rewriteEnableLeaf converts NXP's leaf name to psfpd's enabled. It omits the default, true,
// so that most results need only the published modules.
func (d *draftConverter) rewriteEnableLeaf(e *element, name string) {
	if c := e.findChild(name); c != nil && c.namespace == nxpNamespace {
		c.namespace, c.name = "", "enabled"
		if c.text == "true" {
			e.children = slices.DeleteFunc(e.children, func(o *element) bool { return o == c })
		}
	}
}

// rewriteGate gathers the entries of a control list that is itself the YANG list, as in
// the earlier drafts.
func (d *draftConverter) rewriteGate(e *element) {
	renameChildren(e, "gate-closed-due-to-octets-exceeded", "gate-closed-due-octets-exceeded")
	renameChildren(e, "gate-closed-due-to-octets-exceeded-enable", "gate-closed-due-octets-exceeded-enable")
	length, list := e.findChild("admin-control-list-length"), &element{name: "admin-control-list"}
	e.children = slices.DeleteFunc(e.children, func(c *element) bool {
		if c.name == list.name && c.findChild("index") != nil {
			c.name, list.children = "gate-control-entry", append(list.children, c)
			return true
		}
		return c == length
	})
	if len(list.children) > 0 {
		e.children = append(e.children, list)
	} else if given := e.findChild(list.name); given != nil {
		list = given
	}
	if length != nil && length.text != strconv.Itoa(len(list.children)) {
		d.addWarning(length.line, "admin-control-list-length %s is omitted: all %d entries of the list count",
			length.text, len(list.children))
	}
}
