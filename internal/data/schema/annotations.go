package schema

// applyAnnotations sets the properties of n that its module states only in a description, or
// not at all.
func (n *Node) applyAnnotations() {
	switch n.Name {
	case "time-interval-value":
		n.Unit = "ns"
	case "admin-cycle-time", "supported-cycle-max":
		n.Unit = "s"
	case "flow-meter-instance-table":
		n.Unit = "flow meters"
	case "gate-control-entry", "port-map":
		n.Subordinate = true
	case "stream-blocked-due-to-oversize-frame", "gate-closed-due-to-invalid-rx", "gate-closed-due-octets-exceeded",
		"mark-all-frames-red":
		n.DefaultIsCommand = true
	}
}
