package tofinotest

import (
	"slices"
	"strings"

	"github.com/psfpd/psfpd/internal/southbound/tofino/bfrt/bfrtpb"
)

// The kinds of field that have no width in octets.
const (
	kindString = -1 - iota
	kindBool
	kindList
	kindBytes
)

type field struct {
	name string
	kind int
}

// A tableSchema describes a table of BF Runtime. Each id is the index in its list plus 1.
type tableSchema struct {
	name       string
	keys, data []field
	actions    []string
	// perPipe is set if a request must name one pipe.
	perPipe bool
	// These are the id in the P4Info of a P4 table, or of an indirect counter.
	p4, counter uint32
}

func makeFields(kind int, names string) []field {
	var fields []field
	for name := range strings.FieldsSeq(names) {
		fields = append(fields, field{name, kind})
	}
	return fields
}

const (
	portTable    = "$PORT"
	macTable     = "$PORT_STAT"
	appTable     = "tf1.pktgen.app_cfg"
	bufferTable  = "tf1.pktgen.pkt_buffer"
	tickingTable = "tf1.pktgen.port_cfg"
	queuesTable  = "tf1.tm.port.cfg"
	queueTable   = "tf1.tm.queue.sched_cfg"
	chipTable    = "tf1.dev.device_configuration"

	periodic = "trigger_timer_periodic"
)

// listSchemas returns the driver's fixed tables, and then those of the program.
func (d *Driver) listSchemas() []tableSchema {
	port, drops := makeFields(4, "dev_port"), makeFields(8, "drop_count_packets")
	schemas := []tableSchema{
		{name: portTable, keys: makeFields(4, "$DEV_PORT"), data: slices.Concat(
			makeFields(kindString, "$SPEED $FEC $AUTO_NEGOTIATION $LOOPBACK_MODE"), makeFields(kindBool, "$PORT_ENABLE $PORT_UP"))},
		{name: macTable, keys: makeFields(4, "$DEV_PORT"), data: makeFields(8, `$FramesReceivedOK $FrameswithanyError $OctetsReceived
			$FramesReceivedwithUnicastAddresses $FramesReceivedwithMulticastAddresses
			$FramesReceivedwithBroadcastAddresses $FramesDroppedBufferFull $FramesTransmittedOK
			$FramesTransmittedwithError $OctetsTransmittedTotal $FramesTransmittedUnicast
			$FramesTransmittedMulticast $FramesTransmittedBroadcast`)},
		{name: tickingTable, keys: port, data: makeFields(kindBool, "recirculation_enable pktgen_enable")},
		{name: bufferTable, keys: makeFields(4, "pkt_buffer_offset pkt_buffer_size"), data: makeFields(kindBytes, "buffer"),
			perPipe: true},
		{
			name: appTable, keys: makeFields(4, "app_id"), actions: []string{"trigger_timer_one_shot", periodic},
			perPipe: true,
			data: slices.Concat(makeFields(4, "timer_nanosec pipe_local_source_port ibg ipg"),
				makeFields(2, "pkt_len pkt_buffer_offset batch_count_cfg packets_per_batch_cfg"),
				makeFields(kindBool, "app_enable increment_source_port")),
		},
		{name: queuesTable, keys: port, data: []field{{"pg_id", 1}, {"egress_qid_queues", kindList}}},
		{name: queueTable, keys: makeFields(1, "pg_id pg_queue"), data: makeFields(kindString, "min_priority max_priority"), perPipe: true},
		{name: "tf1.tm.counter.ig_port", keys: port, data: drops},
		{name: "tf1.tm.counter.eg_port", keys: port, data: drops},
		{name: chipTable, data: makeFields(4, "num_pipes pcie_cpu_port")},
	}
	for _, t := range d.info.Tables {
		s := tableSchema{name: "pipe." + t.Preamble.Name, p4: t.Preamble.Id, data: makeFields(8, "$COUNTER_SPEC_PKTS")}
		for _, f := range t.MatchFields {
			s.keys = append(s.keys, field{f.Name, int(f.Bitwidth+7) / 8})
		}
		schemas = append(schemas, s)
	}
	for _, c := range d.info.Counters {
		schemas = append(schemas, tableSchema{
			name: "pipe." + c.Preamble.Name, counter: c.Preamble.Id,
			keys: makeFields(4, "$COUNTER_INDEX"), data: makeFields(8, "$COUNTER_SPEC_PKTS"),
		})
	}
	return schemas
}

func findFieldID(fields []field, name string) uint32 {
	return uint32(1 + slices.IndexFunc(fields, func(f field) bool { return f.name == name }))
}

// accepts reports whether v has the field's type and exactly its width.
func (f field) accepts(v *bfrtpb.DataField) bool {
	switch value := v.Value.(type) {
	case *bfrtpb.DataField_StrVal:
		return f.kind == kindString
	case *bfrtpb.DataField_BoolVal:
		return f.kind == kindBool
	case *bfrtpb.DataField_Stream:
		return f.kind == kindBytes || f.kind == len(value.Stream)
	}
	return false
}

// A fieldValue is the value of a field of any kind.
type fieldValue struct {
	number uint64
	text   string
	list   []uint32
}

// fieldValues has an entry's values by name, and its action under "".
type fieldValues map[string]fieldValue

func decodeNumber(b []byte) (n uint64) {
	for _, octet := range b {
		n = n<<8 | uint64(octet)
	}
	return n
}

func decodeField(v *bfrtpb.DataField) fieldValue {
	if v.GetBoolVal() {
		return fieldValue{number: 1}
	}
	return fieldValue{number: decodeNumber(v.GetStream()), text: v.GetStrVal() + string(v.GetStream())}
}

func (f field) encodeValue(id uint32, v fieldValue) *bfrtpb.DataField {
	encoded := &bfrtpb.DataField{FieldId: id}
	switch f.kind {
	case kindString:
		encoded.Value = &bfrtpb.DataField_StrVal{StrVal: v.text}
	case kindBool:
		encoded.Value = &bfrtpb.DataField_BoolVal{BoolVal: v.number == 1}
	case kindList:
		encoded.Value = &bfrtpb.DataField_IntArrVal{IntArrVal: &bfrtpb.DataField_IntArray{Val: v.list}}
	case kindBytes:
		encoded.Value = &bfrtpb.DataField_Stream{Stream: []byte(v.text)}
	default:
		stream := make([]byte, f.kind)
		for i := range stream {
			stream[i] = byte(v.number >> (8 * (f.kind - 1 - i)))
		}
		encoded.Value = &bfrtpb.DataField_Stream{Stream: stream}
	}
	return encoded
}
