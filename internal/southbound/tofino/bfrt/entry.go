package bfrt

import (
	"encoding/binary"
	"slices"

	"github.com/psfpd/psfpd/internal/southbound/tofino/bfrt/bfrtpb"
)

// Value is the value of a key or of a data field. The zero Value is that of a
// field which the driver omitted.
type Value struct {
	octets []byte
	text   *string
	flag   *bool
	list   []uint32
}

// Number returns v with the given number of octets. The driver accepts only a field's own width.
func Number(v uint64, octets int) Value {
	return Value{octets: binary.BigEndian.AppendUint64(nil, v)[8-octets:]}
}

// Octets returns a string of octets.
func Octets(b []byte) Value { return Value{octets: b} }

// Text returns one of a field's choices.
func Text(s string) Value { return Value{text: &s} }

// Flag returns a Boolean.
func Flag(b bool) Value { return Value{flag: &b} }

// Number returns the last eight octets of v as a number.
func (v Value) Number() uint64 {
	var n uint64
	for _, octet := range v.octets {
		n = n<<8 | uint64(octet)
	}
	return n
}

// Text returns "" for a value of another type.
func (v Value) Text() string {
	if v.text == nil {
		return ""
	}
	return *v.text
}

// Flag returns false for a value of another type.
func (v Value) Flag() bool { return v.flag != nil && *v.flag }

// List returns a repeated number.
func (v Value) List() []uint32 { return v.list }

// Equal reports whether v and o are the same.
func (v Value) Equal(o Value) bool {
	return slices.Equal(v.octets, o.octets) && v.Text() == o.Text() && v.Flag() == o.Flag() &&
		slices.Equal(v.list, o.list)
}

func (v Value) encode(id uint32) *bfrtpb.DataField {
	field := &bfrtpb.DataField{FieldId: id}
	switch {
	case v.text != nil:
		field.Value = &bfrtpb.DataField_StrVal{StrVal: *v.text}
	case v.flag != nil:
		field.Value = &bfrtpb.DataField_BoolVal{BoolVal: *v.flag}
	default:
		field.Value = &bfrtpb.DataField_Stream{Stream: v.octets}
	}
	return field
}

func decodeValue(field *bfrtpb.DataField) Value {
	switch value := field.Value.(type) {
	case *bfrtpb.DataField_StrVal:
		return Text(value.StrVal)
	case *bfrtpb.DataField_BoolVal:
		return Flag(value.BoolVal)
	}
	return Value{octets: field.GetStream(), list: field.GetIntArrVal().GetVal()}
}

// Fields holds keys or data fields by name.
type Fields map[string]Value

// Entry names an entry of a table, and may hold its contents.
type Entry struct {
	Table string
	// Pipe is set for a table that exists once in each pipe.
	Pipe *uint16
	// Key is empty for a table that has only one entry.
	Key    Fields
	Action string
	Data   Fields
}

// UpdateType is the operation of an update.
type UpdateType = bfrtpb.Update_Type

// The update types.
const (
	Insert = bfrtpb.Update_INSERT
	Modify = bfrtpb.Update_MODIFY
	Delete = bfrtpb.Update_DELETE
)

// Query requests data fields of an entry. If Action is set, an entry with another action is
// returned with no fields.
type Query struct {
	Entry
	Fields []string
	// AllFields makes the driver send all fields. A counter does not support selecting them.
	AllFields bool
}

// Result holds the fields that a query requested, or the driver's error.
type Result struct {
	Data Fields
	Err  error
}

// ListedEntry is an entry of a P4 table, with its keys and data fields in the order of the
// request.
type ListedEntry struct {
	Key, Data []uint64
}
