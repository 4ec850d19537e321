// Package tc sends the netlink requests of Linux traffic control: those for qdiscs,
// classes and filters. Its callers encode the options of each kind.
//
// It builds on mdlayher/netlink, because florianl/go-tc has no gate control list for
// taprio, discards the warning in an acknowledgement, and fails a whole dump on one kind
// or attribute that it does not know.
package tc
