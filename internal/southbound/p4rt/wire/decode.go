package wire

import (
	"errors"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/psfpd/psfpd/internal/southbound/p4rt/p4v1"
)

var (
	// ErrMalformed reports octets that are not a protobuf message.
	ErrMalformed = errors.New("malformed protobuf message")
	// ErrUnexpectedEntity reports a response with an entity that was not requested.
	ErrUnexpectedEntity = errors.New("the switch returned an entity that was not requested")
)

// SplitWrite splits a WriteRequest into its updates and its other fields.
func SplitWrite(request []byte) (updates [][]byte, rest []byte, err error) {
	return splitField(request, 4)
}

// SplitQueries splits a ReadRequest into its entities and its other fields.
func SplitQueries(request []byte) (entities [][]byte, rest []byte, err error) {
	return splitField(request, 2)
}

// SplitResults returns the entities of a ReadResponse.
func SplitResults(response []byte) ([][]byte, error) {
	entities, _, err := splitField(response, 1)
	return entities, err
}

func splitField(b []byte, field uint64) (parts [][]byte, rest []byte, err error) {
	// Counting first is faster than growing a slice of pointers.
	fieldCount := 0
	for s := (scanner{rest: b}); s.next(); {
		fieldCount++
	}
	parts = make([][]byte, 0, fieldCount)
	s := scanner{rest: b}
	for s.next() {
		if s.tag == field<<3|nestedType {
			parts = append(parts, s.body)
		} else {
			rest = append(rest, b[:len(b)-len(s.rest)]...)
		}
		b = s.rest
	}
	if s.isMalformed {
		return nil, nil, ErrMalformed
	}
	return parts, rest, nil
}

// The wire types of a tag.
const (
	varintType = uint64(protowire.VarintType)
	nestedType = uint64(protowire.BytesType)
)

// scanner iterates over the fields of one message.
type scanner struct {
	rest, body  []byte
	tag, value  uint64
	isMalformed bool
}

func (s *scanner) next() bool {
	b := s.rest
	if len(b) == 0 {
		return false
	}
	// Nearly all tags, lengths and numbers take one octet.
	if len(b) >= 2 && b[0]|b[1] < 0x80 && b[0] >= 1<<3 {
		s.tag, s.value = uint64(b[0]), uint64(b[1])
		if n := 2 + int(b[1]); s.tag&7 == nestedType && n <= len(b) {
			s.body, s.rest = b[2:n], b[n:]
			return true
		} else if s.tag&7 == varintType {
			s.rest = b[2:]
			return true
		}
	}
	if b[0]&0x87 == byte(varintType) && b[0] >= 1<<3 {
		if value, n := protowire.ConsumeVarint(b[1:]); n > 0 {
			s.tag, s.value, s.rest = uint64(b[0]), value, b[1+n:]
			return true
		}
	}
	field, kind, n := protowire.ConsumeTag(b)
	if n >= 0 {
		b, s.tag = b[n:], protowire.EncodeTag(field, kind)
		switch kind {
		case protowire.VarintType:
			s.value, n = protowire.ConsumeVarint(b)
		case protowire.BytesType:
			s.body, n = protowire.ConsumeBytes(b)
		default:
			n = protowire.ConsumeFieldValue(field, kind, b)
		}
	}
	if s.isMalformed = n < 0; s.isMalformed {
		return false
	}
	s.rest = b[n:]
	return true
}

// ParseBits reads a byte string.
func ParseBits(b []byte) Bits {
	var v uint64
	for _, octet := range b {
		v = v<<8 | uint64(octet)
	}
	return Bits{v, len(b)}
}

// Decode fills e from an encoded Entity.
func (e *Entity) Decode(b []byte) error {
	e.Reset(0, 0)
	d := decoder{Entity: e}
	d.decodeEntity(b)
	return d.err()
}

// DecodeUpdate fills e from an encoded Update, and returns its type.
func (e *Entity) DecodeUpdate(b []byte) (updateType p4v1.Update_Type, err error) {
	e.Reset(0, 0)
	d, s := decoder{Entity: e}, scanner{rest: b}
	for d.next(&s) {
		switch s.tag {
		case 1<<3 | varintType:
			updateType = p4v1.Update_Type(s.value)
		case 2<<3 | nestedType:
			d.decodeEntity(s.body)
		default:
			e.Undeclared = "Update"
		}
	}
	return updateType, d.err()
}

type decoder struct {
	*Entity
	isMalformed bool
}

func (d *decoder) next(s *scanner) bool {
	if s.next() {
		return true
	}
	d.isMalformed = d.isMalformed || s.isMalformed
	return false
}

func (d *decoder) err() error {
	if d.isMalformed {
		return ErrMalformed
	}
	return nil
}

func (d *decoder) decodeEntity(b []byte) {
	for s := (scanner{rest: b}); d.next(&s); {
		d.Kind = Kind(s.tag >> 3)
		switch s.tag {
		case uint64(TableEntry)<<3 | nestedType:
			d.decodeTableEntry(s.body)
		case uint64(CounterCell)<<3 | nestedType:
			d.decodeCounterCell(s.body)
		case uint64(DirectCounter)<<3 | nestedType:
			d.decodeDirectCounter(s.body)
		case uint64(MulticastGroup)<<3 | nestedType:
			d.decodeMulticastGroup(d.decodeSingleField(s.body, "PacketReplicationEngineEntry"))
		default:
			d.Undeclared = "Entity"
		}
	}
}

// decodeSingleField returns field 1 of a message that has no other declared field.
func (d *decoder) decodeSingleField(b []byte, message string) (body []byte) {
	for s := (scanner{rest: b}); d.next(&s); {
		if s.tag == 1<<3|nestedType {
			body = s.body
		} else {
			d.Undeclared = message
		}
	}
	return body
}

// decodeVarints reads a message whose fields are numbers, from field 1 to field n.
func (d *decoder) decodeVarints(b []byte, n uint64, message string) (values [4]uint64) {
	for s := (scanner{rest: b}); d.next(&s); {
		if field := s.tag >> 3; s.tag&7 == varintType && field <= n {
			values[field-1] = s.value
		} else {
			d.Undeclared = message
		}
	}
	return values
}

func (d *decoder) decodeCount(b []byte) {
	v := d.decodeVarints(b, 2, "CounterData")
	d.Count, d.HasCount = Count{v[0], v[1]}, true
}

func (d *decoder) decodeTableEntry(b []byte) {
	for s := (scanner{rest: b}); d.next(&s); {
		switch s.tag {
		case 1<<3 | varintType:
			d.ID = uint32(s.value)
		case 2<<3 | nestedType:
			d.decodeMatch(s.body)
		case 3<<3 | nestedType:
			d.decodeAction(d.decodeSingleField(s.body, "TableAction"))
		case 4<<3 | varintType:
			d.Priority = int32(s.value)
		case 5<<3 | varintType:
			d.Metadata = s.value
		case 6<<3 | nestedType:
			v := d.decodeVarints(s.body, 4, "MeterConfig")
			d.Meter, d.HasMeter = Meter{int64(v[0]), int64(v[1]), int64(v[2]), int64(v[3])}, true
		case 7<<3 | nestedType:
			d.decodeCount(s.body)
		default:
			d.Undeclared = "TableEntry"
		}
	}
}

func (d *decoder) decodeMatch(b []byte) {
	var m Match
	for s := (scanner{rest: b}); d.next(&s); {
		switch s.tag {
		case 1<<3 | varintType:
			m.ID = uint32(s.value)
		case uint64(Exact)<<3 | nestedType, uint64(Ternary)<<3 | nestedType, uint64(Range)<<3 | nestedType:
			m.Kind = MatchKind(s.tag >> 3)
			for v := (scanner{rest: s.body}); d.next(&v); {
				switch {
				case v.tag == 1<<3|nestedType:
					m.Value = ParseBits(v.body)
				case v.tag == 2<<3|nestedType && m.Kind != Exact:
					m.Bound = ParseBits(v.body)
				default:
					d.Undeclared = "FieldMatch"
				}
			}
		default:
			d.Undeclared = "FieldMatch"
		}
	}
	d.Match = append(d.Match, m)
}

func (d *decoder) decodeAction(b []byte) {
	for s := (scanner{rest: b}); d.next(&s); {
		switch s.tag {
		case 1<<3 | varintType:
			d.Action = uint32(s.value)
		case 4<<3 | nestedType:
			var p Param
			for v := (scanner{rest: s.body}); d.next(&v); {
				switch v.tag {
				case 2<<3 | varintType:
					p.ID = uint32(v.value)
				case 3<<3 | nestedType:
					p.Value = ParseBits(v.body)
				default:
					d.Undeclared = "Action.Param"
				}
			}
			d.Params = append(d.Params, p)
		default:
			d.Undeclared = "Action"
		}
	}
}

func (d *decoder) decodeCounterCell(b []byte) {
	for s := (scanner{rest: b}); d.next(&s); {
		switch s.tag {
		case 1<<3 | varintType:
			d.ID = uint32(s.value)
		case 2<<3 | nestedType:
			d.Index, d.HasIndex = int64(d.decodeVarints(s.body, 1, "Index")[0]), true
		case 3<<3 | nestedType:
			d.decodeCount(s.body)
		default:
			d.Undeclared = "CounterEntry"
		}
	}
}

func (d *decoder) decodeDirectCounter(b []byte) {
	for s := (scanner{rest: b}); d.next(&s); {
		switch s.tag {
		case 1<<3 | nestedType:
			d.decodeTableEntry(s.body)
		case 2<<3 | nestedType:
			d.decodeCount(s.body)
		default:
			d.Undeclared = "DirectCounterEntry"
		}
	}
}

func (d *decoder) decodeMulticastGroup(b []byte) {
	for s := (scanner{rest: b}); d.next(&s); {
		switch s.tag {
		case 1<<3 | varintType:
			d.ID = uint32(s.value)
		case 2<<3 | nestedType:
			var r Replica
			for v := (scanner{rest: s.body}); d.next(&v); {
				switch v.tag {
				case 1<<3 | varintType:
					r.Port = uint32(v.value)
				case 2<<3 | varintType:
					r.Instance = uint32(v.value)
				case 3<<3 | nestedType:
					r.Port = uint32(ParseBits(v.body).Value)
				default:
					d.Undeclared = "Replica"
				}
			}
			d.Replicas = append(d.Replicas, r)
		default:
			d.Undeclared = "MulticastGroupEntry"
		}
	}
}
