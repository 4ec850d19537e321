// Package sample is a small P4 program for the tests of the P4Runtime client and of the embedded
// switch, which are independent of PSFP. `make p4-sample` compiles it.
package sample

import (
	_ "embed"
	"encoding/binary"

	"github.com/psfpd/psfpd/internal/pipeline/table"
)

var (
	//go:embed sample.p4info.json
	p4info string
	//go:embed sample.json
	program string
)

// LoadProgram returns the P4Info and the BMv2 JSON.
func LoadProgram() (p4infoJSON, bmv2JSON []byte) { return []byte(p4info), []byte(program) }

// Tables declares the tables that can be written.
type Tables struct {
	Hosts, Rules, Buckets, Groups *table.Table
}

// NewTables returns the declarations.
func NewTables() Tables {
	return Tables{
		Hosts: &table.Table{Name: "hosts", Counted: true, Keys: []table.Key{{Name: "address"}}, Actions: []*table.Action{
			{Name: "forward", Params: []string{"port", "queue"}}, {Name: "flood", Params: []string{"group"}}, {Name: "discard"},
		}},
		Rules: &table.Table{
			Name: "rules", Keys: []table.Key{{Name: "a", Kind: table.Ternary}, {Name: "b", Kind: table.Range}},
			Actions: []*table.Action{{Name: "set_result", Params: []string{"value"}}},
		},
		Buckets: &table.Table{Name: "buckets", Metered: true, Keys: []table.Key{{Name: "bucket"}}, Actions: []*table.Action{{Name: "read_meter"}}},
		Groups:  &table.Table{Name: "groups", Multicast: true, Keys: []table.Key{{Name: "group"}}},
	}
}

// All lists the tables.
func (t Tables) All() []*table.Table { return []*table.Table{t.Hosts, t.Rules, t.Buckets, t.Groups} }

// NewForwardEntry returns an entry that sends the frames with address in A to a queue of port.
// With no entry they go to port 1.
func (t Tables) NewForwardEntry(address, port, queue uint64) *table.Entry {
	return &table.Entry{Table: t.Hosts, Match: []table.Match{{Value: address}}, Action: t.Hosts.Actions[0], Args: []uint64{port, queue}}
}

// NewFloodEntry returns an entry that sends the frames with address in A to group.
func (t Tables) NewFloodEntry(address, group uint64) *table.Entry {
	return &table.Entry{Table: t.Hosts, Match: []table.Match{{Value: address}}, Action: t.Hosts.Actions[1], Args: []uint64{group}}
}

// NewGroupEntry returns a multicast group.
func (t Tables) NewGroupEntry(group uint64, ports ...uint64) *table.Entry {
	return &table.Entry{Table: t.Groups, Match: []table.Match{{Value: group}}, Args: ports}
}

// NewRuleEntry returns an entry that makes value the result of Lookup, by a mask on A and a range
// of the low 20 bits of B.
func (t Tables) NewRuleEntry(priority int32, a, b table.Match, value uint64) *table.Entry {
	return &table.Entry{Table: t.Rules, Priority: priority, Match: []table.Match{a, b}, Action: t.Rules.Actions[0], Args: []uint64{value}}
}

// NewBucketEntry returns an entry that makes the colour of meter the result of Lookup, by the low
// 12 bits of B.
func (t Tables) NewBucketEntry(bucket uint64, meter table.Meter) *table.Entry {
	return &table.Entry{Table: t.Buckets, Match: []table.Match{{Value: bucket}}, Action: t.Buckets.Actions[0], Meter: meter}
}

// The operation codes. Those from 1 to LastPure are pure functions of A and B.
const (
	Lookup      = 0
	LastPure    = 16
	Exchange    = 17
	PushOption  = 18
	CountPasses = 19
	PopOption   = 0x80
)

const (
	// EtherType is Local Experimental 2.
	EtherType = 0x88B6
	// FrameSize is the length of the result of BuildFrame.
	FrameSize = 60
	// HeaderSize is the offset of the payload or of the optional header.
	HeaderSize = 23
)

// BuildFrame returns a frame that requests operation on a and b, which have 48 bits.
func BuildFrame(operation uint8, a, b uint64) []byte {
	frame := make([]byte, FrameSize)
	binary.BigEndian.PutUint64(frame, a<<16)
	binary.BigEndian.PutUint64(frame[6:], b<<16|EtherType)
	frame[14] = operation
	return frame
}

// ParseResult returns the result in a frame that the program has sent.
func ParseResult(frame []byte) uint64 { return binary.BigEndian.Uint64(frame[15:]) }
