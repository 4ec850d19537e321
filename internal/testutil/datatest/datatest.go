// Package datatest formats configurations as XML, for the tests of the packages that parse them.
package datatest

import (
	"fmt"
	"strings"
)

// Declarations of the default namespace, to be put in a start tag.
const (
	InterfacesNS = ` xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces"`
	BridgeNS     = ` xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge"`
	PSFPNS       = ` xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge"`
	IdentityNS   = ` xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification"`
	NACMNS       = ` xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm"`
	PsfpdNS      = ` xmlns="urn:psfpd:yang:psfpd"`
)

// FormatOperation returns the attributes that give an element an edit operation.
func FormatOperation(operation string) string {
	return ` xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0" nc:operation="` + operation + `"`
}

// FormatLeaves returns one leaf per line, for pairs of a name and a value.
func FormatLeaves(pairs ...string) string {
	var b strings.Builder
	for i := 0; i < len(pairs); i += 2 {
		fmt.Fprintf(&b, "<%s>%s</%[1]s>\n", pairs[i], pairs[i+1])
	}
	return b.String()
}

// WrapInElement wraps content in an element. tag is its name and attributes.
func WrapInElement(tag string, content ...string) string {
	name, _, _ := strings.Cut(tag, " ")
	return "<" + tag + ">\n" + strings.Join(content, "") + "</" + name + ">\n"
}

// WrapInInterface wraps content in the interface name.
func WrapInInterface(name string, content ...string) string {
	return WrapInElement("interfaces"+InterfacesNS, WrapInElement("interface", FormatLeaves("name", name), strings.Join(content, "")))
}

// WrapInComponent wraps content in the component c0 of the bridge br0.
func WrapInComponent(content ...string) string {
	return WrapInElement("bridges"+BridgeNS,
		WrapInElement("bridge", FormatLeaves("name", "br0"), WrapInElement("component", FormatLeaves("name", "c0"), strings.Join(content, ""))))
}

// WrapInFilters wraps content in c0's stream-filters.
func WrapInFilters(content ...string) string {
	return WrapInComponent(WrapInElement("stream-filters"+PSFPNS, content...))
}

// WrapInGates wraps content in c0's stream-gates.
func WrapInGates(content ...string) string {
	return WrapInComponent(WrapInElement("stream-gates"+PSFPNS, content...))
}

// WrapInMeters wraps content in c0's flow-meters.
func WrapInMeters(content ...string) string {
	return WrapInComponent(WrapInElement("flow-meters"+PSFPNS, content...))
}

// FormatInstance returns an entry of the table of kind, which is "stream-filter", "stream-gate" or "flow-meter".
func FormatInstance(kind string, id int, attributes string, content ...string) string {
	return WrapInElement(kind+"-instance-table"+attributes, FormatLeaves(kind+"-instance-id", fmt.Sprint(id)), strings.Join(content, ""))
}

// FormatBase returns a valid configuration with the interfaces eth0 to eth7, and an empty component.
func FormatBase() string {
	var interfaces []string
	for i := range 8 {
		interfaces = append(interfaces, WrapInElement("interface", FormatLeaves("name", fmt.Sprint("eth", i)),
			`<type xmlns:ianaift="urn:ietf:params:xml:ns:yang:iana-if-type">ianaift:ethernetCsmacd</type>`+"\n"))
	}
	return WrapInElement("interfaces"+InterfacesNS, interfaces...) + WrapInElement("bridges"+BridgeNS, WrapInElement("bridge",
		FormatLeaves("name", "br0", "address", "02-00-00-00-00-00", "bridge-type", "customer-vlan-bridge"),
		WrapInElement("component", FormatLeaves("name", "c0", "type", "c-vlan-component"))))
}

// FormatStreams returns count streams with ids from first, each with its own identity, filter and meter.
// They are to be merged over FormatBase and FormatSharedGates.
func FormatStreams(first, count, gates int) string {
	var identities, filters, meters strings.Builder
	for i := first; i < first+count; i++ {
		id := fmt.Sprint(i)
		identities.WriteString(WrapInElement("stream-identity"+IdentityNS, FormatLeaves("index", id, "handle", id),
			WrapInElement("out-facing", FormatLeaves("input-port", fmt.Sprint("eth", i%8))),
			WrapInElement("null-stream-identification", FormatLeaves(
				"destination-mac", fmt.Sprintf("02-00-00-%02X-%02X-%02X", i>>16, i>>8&255, i&255), "tagged",
				"tagged", "vlan", "10"))))
		filters.WriteString(FormatInstance("stream-filter", i, "",
			FormatLeaves("stream-handle", id, "priority-spec", "wildcard", "max-sdu-size", "300",
				"stream-gate-ref", fmt.Sprint(i%gates), "flow-meter-ref", id, "flow-meter-enable", "true")))
		meters.WriteString(FormatInstance("flow-meter", i, "", FormatLeaves("committed-information-rate",
			"1000000", "committed-burst-size", "4000",
			"excess-information-rate", "0", "excess-burst-size", "0", "coupling-flag", "zero", "color-mode",
			"color-blind", "drop-on-yellow", "false")))
	}
	return identities.String() +
		WrapInComponent(WrapInElement("stream-filters"+PSFPNS, filters.String()), WrapInElement("flow-meters"+PSFPNS, meters.String()))
}

// FormatSharedGates returns count gates with ids from 0, each with eight entries in a cycle of 8 ms.
func FormatSharedGates(count int) string {
	var entries, gates []string
	for i := range 8 {
		entries = append(entries, WrapInElement("gate-control-entry", FormatLeaves("index", fmt.Sprint(i)),
			`<operation-name xmlns:psfp="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp">`+
				`psfp:set-gate-and-ipv</operation-name>`+
				"\n",
			FormatLeaves("time-interval-value", "1000000", "gate-state-value", []string{"open", "closed"}[i%2], "ipv-spec",
				"null")))
	}
	for i := range count {
		gates = append(gates, FormatInstance("stream-gate", i, "", FormatLeaves("gate-enable", "true"),
			WrapInElement("admin-control-list", entries...),
			WrapInElement("admin-cycle-time", FormatLeaves("numerator", "8", "denominator", "1000"))))
	}
	return WrapInGates(gates...)
}
