// Package wire carries P4Runtime between the client and a server: over gRPC, or
// within one process.
//
// A full load is some 350,000 updates, so the package also encodes and decodes
// entities itself, without allocating. Its tests compare that codec with package p4v1.
package wire

import (
	"math/bits"

	"google.golang.org/protobuf/encoding/protowire"
)

// Kind is the type of an entity. The values are field numbers of p4.v1.Entity.
type Kind protowire.Number

// The kinds of entity that every supported server has.
const (
	TableEntry     Kind = 2
	CounterCell    Kind = 7
	DirectCounter  Kind = 8
	MulticastGroup Kind = 9
)

// MatchKind is the match type of a field. The values are field numbers of
// p4.v1.FieldMatch.
type MatchKind protowire.Number

// The kinds of match that every supported server has.
const (
	Exact   MatchKind = 2
	Ternary MatchKind = 3
	Range   MatchKind = 6
)

// MaxPriority is the highest priority that Tofino accepts.
const MaxPriority = 1<<24 - 1

// Bits is a byte string of Size octets. Value holds the last eight at most.
type Bits struct {
	Value uint64
	Size  int
}

// FullWidth returns v with as many octets as a field of the given bits has.
func FullWidth(v uint64, width int) Bits { return Bits{v, (width + 7) / 8} }

// MinimalWidth returns v with no leading zero octet, as BMv2 sends it.
func MinimalWidth(v uint64) Bits { return FullWidth(v, bits.Len64(v|1)) }

// MaxValue returns the largest value of a field of the given bits.
func MaxValue(width int) uint64 { return 1<<width - 1 }

// Match is one field of a key. Bound is the mask, or the high end of a range.
type Match struct {
	ID           uint32
	Kind         MatchKind
	Value, Bound Bits
}

// Param is one argument of an action.
type Param struct {
	ID    uint32
	Value Bits
}

// Meter is a p4.v1.MeterConfig.
type Meter struct {
	CIR, CBurst, PIR, PBurst int64
}

// Count is a p4.v1.CounterData.
type Count struct {
	Octets, Packets uint64
}

// Replica is one copy that a multicast group makes.
type Replica struct {
	Port, Instance uint32
}

// Entity is a p4.v1.Entity, flat so that it can be reused.
type Entity struct {
	Kind Kind
	// ID names the table, the counter or the multicast group.
	ID uint32

	// These belong to a table entry, or to that of a direct counter. Action is
	// 0 where there is none, and Metadata is the controller metadata.
	Match    []Match
	Priority int32
	Action   uint32
	Params   []Param
	Metadata uint64

	Meter                        Meter
	Count                        Count
	Index                        int64
	HasMeter, HasCount, HasIndex bool

	Replicas []Replica

	// Undeclared names a message that had a field which package p4v1 lacks.
	Undeclared string
}

// Reset empties e, and keeps its storage.
func (e *Entity) Reset(kind Kind, id uint32) {
	e.Match, e.Params, e.Replicas = e.Match[:0], e.Params[:0], e.Replicas[:0]
	e.Kind, e.ID, e.Priority, e.Action, e.Metadata, e.Undeclared = kind, id, 0, 0, 0, ""
	e.Meter, e.Count, e.Index, e.HasMeter, e.HasCount, e.HasIndex = Meter{}, Count{}, 0, false, false, false
}
