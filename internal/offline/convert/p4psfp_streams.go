package convert

import (
	"math"
	"net"
	"net/netip"
	"strings"
)

// streamProperties holds the properties of a stream that its filter depends on.
type streamProperties struct {
	block, rewritesPriority bool
}

func (c *p4psfpConverter) addIdentity(handle uint64) *element {
	c.identityCount++
	return c.root.addChild("stream-identity").addUintLeaf("index", c.identityCount).addUintLeaf("handle", handle)
}

// convertStream selects the identification method that can match the stream's fields.
func (c *p4psfpConverter) convertStream(o *jsonObject) {
	handle, _ := o.readID("stream_handle")
	properties := streamProperties{block: o.readBool("stream_block_enable")}
	if other, shared := c.streams[handle]; shared && other.block != properties.block {
		o.addWarning("stream_block_enable",
			"stream_block_enable differs from that of another stream with this handle; their one filter has it enabled")
	}

	destination, source, flow := readMAC(o, "eth_dst"), readMAC(o, "eth_src"), readFlow(o)
	rewrite := readRewrite(o)
	identity := c.addIdentity(handle)
	if source != "" && (destination != "" || len(flow) > 0) {
		o.addWarning("eth_src", "eth_src is omitted, so frames from any source match: "+
			"no method of 802.1CB matches it together with eth_dst or IP fields")
		source = ""
	}
	var match *element
	switch {
	case len(flow) > 0:
		match = identity.addChild("ip-stream-identification")
		match.children = flow
	case source != "":
		match = identity.addChild("smac-vlan-stream-identification").addLeaf("source-mac", source)
	case len(rewrite) > 0:
		active := identity.addChild("dmac-vlan-stream-identification")
		match = active.addChild("down")
		active.addChild("up").children, rewrite = rewrite, nil
		properties.rewritesPriority = o.hasMember("overwrite_pcp")
	default:
		match = identity.addChild("null-stream-identification")
	}
	if destination != "" {
		match.addLeaf("destination-mac", destination)
	}
	switch vid := o.readUint("vid", 4094); {
	case vid != 0:
		match.addLeaf("tagged", "tagged").addUintLeaf("vlan", vid)
	case o.hasMember("vid"):
		match.addLeaf("tagged", "priority")
		o.addWarning("vid", "vid 0 now matches untagged frames too")
	default:
		match.addLeaf("tagged", "tagged")
	}
	if len(rewrite) > 0 {
		c.addEgressRewrite(o, handle, rewrite)
	}
	other := c.streams[handle]
	c.streams[handle] = streamProperties{properties.block || other.block, properties.rewritesPriority || other.rewritesPriority}
}

// addEgressRewrite rewrites frames at egress, for a stream that an active identity can't
// match.
func (c *p4psfpConverter) addEgressRewrite(o *jsonObject, handle uint64, rewrite []*element) {
	const reason = "802.1CB rewrites on receipt only what it matches by destination MAC and VLAN alone"
	if c.ports == nil {
		o.addWarning("active", "the active rewrite is omitted: %s. "+
			"Name the switch's ports with --port to have the frames rewritten as they are sent", reason)
		return
	}
	o.addWarning("active",
		"the frames are rewritten as they are sent, and so are forwarded by their old VLAN and address: %s", reason)
	identity := c.addIdentity(handle)
	outFacing := identity.addChild("out-facing")
	for _, port := range c.ports {
		outFacing.addLeaf("output-port", port)
	}
	down := identity.addChild("dmac-vlan-stream-identification").addChild("down")
	down.children = rewrite
	down.addLeaf("tagged", "tagged")
}

func readRewrite(o *jsonObject) []*element {
	var e element
	if address := readMAC(o, "overwrite_eth_dst"); address != "" {
		e.addLeaf("destination-mac", address)
	}
	if vid := o.readUint("overwrite_vid", 4094); vid != 0 {
		e.addUintLeaf("vlan", vid)
	}
	if o.hasMember("overwrite_pcp") {
		e.addUintLeaf("priority", o.readUint("overwrite_pcp", 7))
	}
	if o.readBool("active") {
		return e.children
	}
	if len(e.children) > 0 {
		o.addWarning("active", "the overwrite keys are omitted, as active is not true")
	}
	return nil
}

func readFlow(o *jsonObject) []*element {
	var e element
	for _, field := range [][2]string{{"ipv4_src", "ip-source"}, {"ipv4_dst", "ip-destination"}} {
		if text := o.readString(field[0]); text != "" {
			address, err := netip.ParseAddr(strings.TrimSpace(text))
			if err != nil || !address.Is4() {
				o.addError(field[0], "%s is %q, which is not an IPv4 address", field[0], text)
			}
			e.addLeaf(field[1], address.String())
		}
	}
	if dscp := o.readUint("ipv4_diffserv", 63); dscp != 0 {
		e.addUintLeaf("dscp", dscp)
	} else if o.hasMember("ipv4_diffserv") {
		o.addWarning("ipv4_diffserv",
			"ipv4_diffserv 0 is omitted, because in P4-PSFP it matches any DSCP; add <dscp>0</dscp> to match only 0")
	}
	protocol := o.readUint("ipv4_prot", math.MaxUint8)
	if name, ok := map[uint64]string{6: "tcp", 17: "udp", 132: "sctp"}[protocol]; ok {
		e.addLeaf("next-protocol", name)
	} else if protocol != 0 {
		e.addLeaf("next-protocol", "none")
		o.addWarning("ipv4_prot", "ipv4_prot %d is omitted, so any protocol matches: 802.1CB names only TCP, UDP and SCTP",
			protocol)
	}
	for _, field := range [][2]string{{"src_port", "source-port"}, {"dst_port", "destination-port"}} {
		if port := o.readUint(field[0], math.MaxUint16); port != 0 {
			e.addUintLeaf(field[1], port)
		}
	}
	return e.children
}

// readMAC returns the member key in the IEEE's address format, or "" if it is absent.
func readMAC(o *jsonObject, key string) string {
	text := o.readString(key)
	if text == "" {
		return ""
	}
	address, err := net.ParseMAC(strings.TrimSpace(text))
	if err != nil || len(address) != 6 {
		o.addError(key, "%s is %q, which is not a MAC address", key, text)
	}
	return strings.ToUpper(strings.ReplaceAll(address.String(), ":", "-"))
}
