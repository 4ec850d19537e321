package convert

import (
	"math"
	"slices"
)

// p4psfpConverter converts the configuration.json of the P4-PSFP paper's controller.
type p4psfpConverter struct {
	ports     []string
	schedules map[string]*schedule
	streams   map[uint64]streamProperties
	gates     map[uint64]bool
	meters    map[uint64]bool
	filters   map[uint64]bool

	root, component *element
	identityCount   uint64
}

func convertP4PSFP(data []byte, ports []string, diags *diagnostics) []*element {
	root := parseJSON(data, diags)
	if root == nil {
		return nil
	}
	file := &jsonObject{jsonValue: root, diags: diags, label: "the file"}
	if !slices.ContainsFunc([]string{"streams", "stream_filters", "stream_gates", "flow_meters"}, file.hasMember) {
		diags.addError(root.line, "not P4-PSFP's JSON, which has streams, stream_filters, stream_gates and flow_meters; "+
			"RFC 7951 JSON needs no conversion")
		return nil
	}
	c := &p4psfpConverter{
		ports: ports, root: &element{}, schedules: map[string]*schedule{}, streams: map[uint64]streamProperties{},
		gates: map[uint64]bool{}, meters: map[uint64]bool{}, filters: map[uint64]bool{},
	}
	c.component = c.root.addChild("bridges").addChild("bridge").addLeaf("name", "br0").
		addChild("component").addLeaf("name", "c0")

	file.visitObjects("gate_schedules", "schedule", c.convertSchedule)
	file.visitObjects("streams", "stream", c.convertStream)
	file.visitObjects("stream_gates", "stream gate", c.convertGate)
	file.visitObjects("flow_meters", "flow meter", c.convertMeter)
	file.visitObjects("stream_filters", "stream filter", c.convertFilter)

	for name, s := range c.schedules {
		if !s.used {
			diags.addWarning(s.line, "schedule %q is omitted: no stream gate uses it", name)
		}
	}
	if len(c.filters) > 0 {
		diags.addWarning(file.getLine("stream_filters"),
			"max_sdu limits the whole frame, and max-sdu-size the frame without its addresses and FCS: "+
				"each limit is made %d octets smaller, so that the same frames pass", frameOverhead)
	}
	if file.hasMember("schedule_to_port") {
		diags.addWarning(file.getLine("schedule_to_port"),
			"schedule_to_port is omitted: every gate runs on every port, with its cycles counted from network time 0")
	}
	if file.hasMember("simulation") {
		diags.addWarning(file.getLine("simulation"), "simulation is omitted: `psfpd replay` and `psfpd plot` replace it")
	}
	file.warnUnusedMembers()
	return c.root.children
}

// addEntry adds an entry to one of the component's three tables.
func (c *p4psfpConverter) addEntry(container, table string, id uint64) *element {
	parent := c.component.findChild(container)
	if parent == nil {
		parent = c.component.addChild(container)
	}
	return parent.addChild(table+"-instance-table").addUintLeaf(table+"-instance-id", id)
}

// readUniqueID reads the ID of o, rejects it if it is in usedIDs, and adds it there.
func readUniqueID(o *jsonObject, key string, usedIDs map[uint64]bool) uint64 {
	id, ok := o.readID(key)
	if !ok {
		return 0
	}
	if usedIDs[id] {
		o.addError(key, "another one has this %s", key)
	}
	usedIDs[id] = true
	return id
}

func formatPriority(p uint64) string {
	return [...]string{"zero", "one", "two", "three", "four", "five", "six", "seven", "null"}[p]
}

// frameOverhead is the length of two addresses and the FCS.
const frameOverhead = 16

// convertFilter converts a stream filter. Its handle has no other filter, and so is also its
// ID.
func (c *p4psfpConverter) convertFilter(o *jsonObject) {
	handle := readUniqueID(o, "stream_handle", c.filters)
	stream := c.streams[handle]
	e := c.addEntry("stream-filters", "stream-filter", handle).addUintLeaf("stream-handle", handle)

	priority := "wildcard"
	if pcp := o.getMember("pcp"); pcp != nil && pcp.token.String() != "*" {
		p := o.readUint("pcp", 7)
		if stream.rewritesPriority {
			o.addWarning("pcp",
				"pcp %d is omitted: the filter sees the priority only after the stream's identity has rewritten it", p)
		} else {
			priority = formatPriority(p)
			o.addWarning("pcp", "P4-PSFP drops a frame whose priority is not %d; in the standard it bypasses the filter. "+
				"To drop it, add a filter of a higher id for this handle, with a closed gate", p)
		}
	}
	e.addLeaf("priority-spec", priority)

	var sdu uint64
	if o.hasMember("max_sdu") {
		// 0 would admit any size.
		sdu = max(o.readUint("max_sdu", math.MaxUint32), frameOverhead+1) - frameOverhead
	}
	e.addUintLeaf("max-sdu-size", sdu)
	if stream.block {
		e.addBoolLeaf("stream-blocked-due-to-oversize-frame-enabled", true)
	}

	addReference := func(key, leaf, list string, known map[uint64]bool) {
		id := o.readUint(key, math.MaxUint32)
		if !known[id] {
			o.addError(key, "%s %d is not among the %s", key, id, list)
		}
		e.addUintLeaf(leaf, id)
	}
	if o.requireMembers("stream_gate_instance") {
		addReference("stream_gate_instance", "stream-gate-ref", "stream_gates", c.gates)
	}
	if o.hasMember("flow_meter_instance") {
		addReference("flow_meter_instance", "flow-meter-ref", "flow_meters", c.meters)
		e.addBoolLeaf("flow-meter-enable", true)
	}
}

// convertMeter converts RFC 2698's peak values, in kilobits, to the excess over the
// committed ones.
func (c *p4psfpConverter) convertMeter(o *jsonObject) {
	const octetsInKilobit, maxRate, maxBurst = 125, math.MaxInt64 / 1000, math.MaxUint32 / 125
	e := c.addEntry("flow-meters", "flow-meter", readUniqueID(o, "flow_meter_id", c.meters))
	complete := o.requireMembers("cir_kbps", "pir_kbps", "cbs", "pbs")
	readPair := func(committed, peak string, maxValue uint64) (uint64, uint64) {
		low, high := o.readUint(committed, maxValue), o.readUint(peak, maxValue)
		if complete && high < low {
			o.addError(peak, "%s %d is less than %s %d", peak, high, committed, low)
		}
		return low, high - low
	}
	cir, eir := readPair("cir_kbps", "pir_kbps", maxRate)
	cbs, ebs := readPair("cbs", "pbs", maxBurst)
	mode := "color-blind"
	if o.readBool("color_aware") {
		mode = "color-aware"
	}
	e.addUintLeaf("committed-information-rate", cir*1000).addUintLeaf("committed-burst-size", cbs*octetsInKilobit).
		addUintLeaf("excess-information-rate", eir*1000).addUintLeaf("excess-burst-size", ebs*octetsInKilobit).
		addLeaf("coupling-flag", "one").addLeaf("color-mode", mode).
		addBoolLeaf("drop-on-yellow", o.readBool("drop_yellow"))
	if o.readBool("mark_red") {
		e.addBoolLeaf("mark-all-frames-red-enable", true)
	}
}
