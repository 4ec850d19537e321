package wire

import (
	"encoding/binary"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/psfpd/psfpd/internal/southbound/p4rt/p4v1"
)

// AppendUpdate adds an update to an encoded WriteRequest.
func AppendUpdate(b []byte, updateType p4v1.Update_Type, e *Entity) []byte {
	b, start := beginMessage(b, 4)
	b = appendVarint(b, 1, uint64(updateType))
	return endMessage(appendEntity(b, 2, e), start)
}

// AppendQuery adds an entity to an encoded ReadRequest.
func AppendQuery(b []byte, e *Entity) []byte { return appendEntity(b, 2, e) }

// AppendResult adds an entity to an encoded ReadResponse.
func AppendResult(b []byte, e *Entity) []byte { return appendEntity(b, 1, e) }

// AppendBits adds the octets of v to b.
func AppendBits(b []byte, v Bits) []byte {
	for i := v.Size - 1; i >= 0; i-- {
		b = append(b, byte(v.Value>>(8*i)))
	}
	return b
}

// beginMessage opens a nested message, with one octet for its length.
func beginMessage(b []byte, field byte) (_ []byte, start int) {
	b = append(b, field<<3|byte(protowire.BytesType), 0)
	return b, len(b)
}

// endMessage closes the message that beginMessage opened, and moves it if its length needs
// more than one octet.
func endMessage(b []byte, start int) []byte {
	size := len(b) - start
	if size < 0x80 {
		b[start-1] = byte(size)
		return b
	}
	extraOctets := protowire.SizeVarint(uint64(size)) - 1
	b = append(b, make([]byte, extraOctets)...)
	copy(b[start+extraOctets:], b[start:start+size])
	protowire.AppendVarint(b[:start-1], uint64(size))
	return b
}

func appendVarint(b []byte, field byte, v uint64) []byte {
	if v == 0 {
		return b
	}
	return binary.AppendUvarint(append(b, field<<3), v)
}

func appendString(b []byte, field byte, v Bits) []byte {
	return AppendBits(append(b, field<<3|byte(protowire.BytesType), byte(v.Size)), v)
}

func appendEntity(b []byte, field byte, e *Entity) []byte {
	b, entity := beginMessage(b, field)
	b, body := beginMessage(b, byte(e.Kind))
	var inner int
	switch e.Kind {
	case TableEntry:
		b = appendCount(appendTableEntry(b, e), 7, e)
	case DirectCounter:
		b, inner = beginMessage(b, 1)
		b = appendCount(endMessage(appendTableEntry(b, e), inner), 2, e)
	case CounterCell:
		b = appendVarint(b, 1, uint64(e.ID))
		if e.HasIndex {
			b, inner = beginMessage(b, 2)
			b = endMessage(appendVarint(b, 1, uint64(e.Index)), inner)
		}
		b = appendCount(b, 3, e)
	case MulticastGroup:
		b, inner = beginMessage(b, 1)
		b = appendVarint(b, 1, uint64(e.ID))
		for _, r := range e.Replicas {
			var replica int
			b, replica = beginMessage(b, 2)
			// The port is in a oneof, so port 0 must be written too.
			b = protowire.AppendVarint(append(b, 1<<3), uint64(r.Port))
			b = endMessage(appendVarint(b, 2, uint64(r.Instance)), replica)
		}
		b = endMessage(b, inner)
	}
	return endMessage(endMessage(b, body), entity)
}

func appendTableEntry(b []byte, e *Entity) []byte {
	var outer, inner int
	b = appendVarint(b, 1, uint64(e.ID))
	for i := range e.Match {
		m := &e.Match[i]
		b, outer = beginMessage(b, 2)
		b, inner = beginMessage(appendVarint(b, 1, uint64(m.ID)), byte(m.Kind))
		b = appendString(b, 1, m.Value)
		if m.Kind != Exact {
			b = appendString(b, 2, m.Bound)
		}
		b = endMessage(endMessage(b, inner), outer)
	}
	if e.Action != 0 {
		b, outer = beginMessage(b, 3)
		b, inner = beginMessage(b, 1)
		b = appendVarint(b, 1, uint64(e.Action))
		for _, p := range e.Params {
			var param int
			b, param = beginMessage(b, 4)
			b = endMessage(appendString(appendVarint(b, 2, uint64(p.ID)), 3, p.Value), param)
		}
		b = endMessage(endMessage(b, inner), outer)
	}
	b = appendVarint(b, 4, uint64(e.Priority))
	b = appendVarint(b, 5, e.Metadata)
	if e.HasMeter {
		b, outer = beginMessage(b, 6)
		b = appendVarint(b, 1, uint64(e.Meter.CIR))
		b = appendVarint(b, 2, uint64(e.Meter.CBurst))
		b = appendVarint(b, 3, uint64(e.Meter.PIR))
		b = endMessage(appendVarint(b, 4, uint64(e.Meter.PBurst)), outer)
	}
	return b
}

func appendCount(b []byte, field byte, e *Entity) []byte {
	if !e.HasCount {
		return b
	}
	b, start := beginMessage(b, field)
	return endMessage(appendVarint(appendVarint(b, 1, e.Count.Octets), 2, e.Count.Packets), start)
}
