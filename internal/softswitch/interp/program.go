// Package interp runs a P4 program for v1model, from the JSON that p4c writes for BMv2. It is
// independent of any particular program.
//
// A program is compiled to one list of instructions over 64-bit slots, which hold its fields, its
// constants and its intermediate values. Compile rejects any construct that can't be run exactly
// as in BMv2.
package interp

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
)

const (
	// maxSlots is a power of two, so that an index needs no bounds check.
	maxSlots = 1 << 12
	// maxCells bounds each table, counter and register.
	maxCells = 1<<entryIDBits - 1
	// DropPort is the egress_spec that drops a packet.
	DropPort = 511
)

// slot is the index of one value in a Machine.
type slot uint16

// field is a field of a header or of the metadata. Width 0 marks the one of
// variable length.
type field struct {
	slot   slot
	width  int
	signed bool
	// offset counts the bits before it in its header.
	offset int
}

// header is a header or a metadata structure. Its fields occupy consecutive slots, after its
// validity slot.
type header struct {
	name   string
	valid  slot
	fields []field
	// size counts the octets of the fixed fields, and maxSize those of all fields.
	size, maxSize int
	// variable is the slot of a last field of variable length, or 0. It holds
	// the field's offset in the packet, shifted by 32 bits, and its octets.
	variable slot
	// onWire is false if the header can't be parsed or sent.
	onWire bool
}

// standardMetadata holds the slots of v1model's standard metadata.
type standardMetadata struct {
	ingressPort, egressSpec, egressPort, instanceType, packetLength slot
	ingressTime, egressTime, group, replica, priority, parserError  slot
}

// Array names an indirect counter or a register.
type Array struct {
	Name string
	Size int
}

// A Program is compiled and immutable. Any number of Machines may share it.
type Program struct {
	code                    []instruction
	parser, ingress, egress int
	deparser                []*header
	// deparserValid has the validity slot of each of those, for a quick scan: most are invalid.
	deparserValid []slot

	// The first stateSlotCount slots belong to a packet. The constants follow them.
	stateSlotCount int
	constants      []uint64
	fields         map[string]field
	headers        []*header
	std            standardMetadata

	tables              []*TableSpec
	counters, registers []Array
	fieldLists          map[uint64][]slot
	errors              map[string]uint64
}

// Field is a field that Machine.Process can report.
type Field slot

// Field looks up "header.field".
func (p *Program) Field(name string) (Field, bool) {
	f, ok := p.fields[name]
	return Field(f.slot), ok
}

// compileError is the panic value with which the compiler aborts. Compile recovers it, and returns
// it as an error.
type compileError struct{ error }

type compiler struct {
	*Program
	source *programJSON
	// location names the construct that is being compiled, for error messages.
	location string

	headerIndex map[string]int
	constSlots  map[uint64]slot
	// Temporaries are allocated downward from the last slot, and freed after each statement.
	temporaryCount, maxTemporaryCount int
	// labels holds the address of each label; a jump holds a label until resolveLabels.
	labels []int
	// action is being compiled with fixedArgs, or with the matched entry's arguments if that is
	// nil.
	action    *actionJSON
	fixedArgs []uint64
	// parsing is set within the parser.
	parsing bool
}

func (c *compiler) failf(format string, args ...any) {
	panic(compileError{fmt.Errorf("%s: %s", c.location, fmt.Sprintf(format, args...))})
}

// Compile compiles the JSON of a BMv2 program.
func Compile(bmv2JSON []byte) (_ *Program, err error) {
	var source programJSON
	if err := json.Unmarshal(bmv2JSON, &source); err != nil {
		return nil, fmt.Errorf("not the JSON of a BMv2 program: %w", err)
	}
	if v := source.Meta.Version; len(v) != 2 || v[0] != 2 {
		return nil, errors.New("not the JSON of a BMv2 program in format 2.x")
	}
	defer func() {
		if r := recover(); r != nil {
			failure, ok := r.(compileError)
			if !ok {
				panic(r)
			}
			err = failure.error
		}
	}()
	c := &compiler{
		Program: &Program{fields: map[string]field{}, fieldLists: map[uint64][]slot{}, errors: map[string]uint64{}},
		source:  &source, location: "the program", headerIndex: map[string]int{}, constSlots: map[uint64]slot{},
	}
	switch {
	case len(source.Checksums) > 0:
		c.failf("checksums are not supported")
	case len(source.Externs) > 0:
		c.failf("extern instances are not supported")
	case len(source.Unions) > 0:
		c.failf("header unions are not supported")
	case len(source.Parsers) != 1 || len(source.Deparsers) != 1 || len(source.Deparsers[0].Primitives) > 0:
		c.failf("v1model has one parser, and one deparser that only emits")
	}
	c.declareHeaders()
	c.declareState()
	c.parser = c.compileParser(&source.Parsers[0])
	c.ingress, c.egress = c.compilePipeline("ingress"), c.compilePipeline("egress")
	c.location = "the deparser"
	for _, name := range source.Deparsers[0].Order {
		h := c.headers[c.findWireHeader(name)]
		c.deparser, c.deparserValid = append(c.deparser, h), append(c.deparserValid, h.valid)
	}
	c.resolveLabels()
	return c.Program, nil
}

func (c *compiler) declareHeaders() {
	// Slot 0 stays unused, so that it can mean none.
	c.stateSlotCount = 1
	for _, instance := range c.source.Headers {
		c.location = "header " + instance.Name
		h, bits, found := &header{name: instance.Name, valid: slot(c.stateSlotCount)}, 0, false
		c.fields[instance.Name+".$valid$"] = field{slot: h.valid, width: 1}
		c.stateSlotCount++
		for _, t := range c.source.HeaderTypes {
			if t.Name != instance.Type || found {
				continue
			}
			found, h.maxSize = true, t.MaxLength
			for i, f := range t.Fields {
				if f.width > 64 {
					c.failf("field %s has %d bits; at most 64 are supported", f.name, f.width)
				}
				if f.width == 0 && i != len(t.Fields)-1 {
					c.failf("field %s has a variable length, which is supported only for the last field", f.name)
				}
				declared := field{slot(c.stateSlotCount), f.width, f.signed, bits}
				c.fields[instance.Name+"."+f.name] = declared
				if f.width == 0 {
					h.variable = declared.slot
				} else {
					h.fields = append(h.fields, declared)
				}
				c.stateSlotCount++
				bits += f.width
			}
		}
		if !found {
			c.failf("its type %s is not declared", instance.Type)
		}
		h.size, h.onWire = bits/8, bits%8 == 0 && !instance.Metadata
		c.headerIndex[instance.Name] = len(c.headers)
		c.headers = append(c.headers, h)
	}
	c.location = "the standard metadata"
	std := func(name string) slot { return c.findField("standard_metadata", name).slot }
	c.std = standardMetadata{
		std("ingress_port"), std("egress_spec"), std("egress_port"), std("instance_type"), std("packet_length"),
		std("ingress_global_timestamp"), std("egress_global_timestamp"), std("mcast_grp"), std("egress_rid"),
		std("priority"), std("parser_error"),
	}
}

func (c *compiler) declareState() {
	c.location = "the program"
	for _, pair := range c.source.Errors {
		var name string
		var code uint64
		if err := errors.Join(json.Unmarshal(pair[0], &name), json.Unmarshal(pair[1], &code)); err != nil {
			c.failf("an error declaration is invalid: %v", err)
		}
		c.errors[name] = code
	}
	for _, list := range c.source.FieldLists {
		slots := []slot{}
		for _, element := range list.Elements {
			slots = append(slots, c.resolveTarget(element).slot)
		}
		c.fieldLists[list.ID] = slots
	}
	for _, counter := range c.source.Counters {
		if !counter.Direct {
			c.counters = append(c.counters, Array{counter.Name, c.checkSize(counter.Name, counter.Size)})
		}
	}
	for _, register := range c.source.Registers {
		if register.Bitwidth < 1 || register.Bitwidth > 64 {
			c.failf("register %s has %d bits; at most 64 are supported", register.Name, register.Bitwidth)
		}
		c.registers = append(c.registers, Array{register.Name, c.checkSize(register.Name, register.Size)})
	}
}

func (c *compiler) checkSize(name string, size int) int {
	if size < 0 || size > maxCells {
		c.failf("%s has size %d; at most %d is supported", name, size, maxCells)
	}
	return size
}

func (c *compiler) findField(header, name string) field {
	f, ok := c.fields[header+"."+name]
	if !ok {
		c.failf("field %s.%s is not declared", header, name)
	}
	return f
}

func (c *compiler) findHeader(name string) int {
	i, ok := c.headerIndex[name]
	if !ok {
		c.failf("header %s is not declared", name)
	}
	return i
}

func (c *compiler) findWireHeader(name string) int {
	i := c.findHeader(name)
	if !c.headers[i].onWire {
		c.failf("%s is not a header of whole octets", name)
	}
	return i
}

func (c *compiler) findArray(arrays []Array, n *node, kind string) int {
	i := slices.IndexFunc(arrays, func(a Array) bool { return a.Name == n.name })
	if i < 0 || n.kind != kind {
		c.failf("%s is not a %s", n.name, kind)
	}
	return i
}
