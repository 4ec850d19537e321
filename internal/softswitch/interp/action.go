package interp

import (
	"math/big"
	"slices"
)

// compileAction emits the body of a. If fixed is nil, the arguments come from the matched entry.
func (c *compiler) compileAction(a *actionJSON, fixed []uint64) {
	outer := c.location
	c.location, c.action, c.fixedArgs = "action "+a.Name, a, fixed
	steps := make([]label, len(a.Primitives)+1)
	for i := range steps {
		steps[i] = c.newLabel()
	}
	for i, p := range a.Primitives {
		c.bindLabel(steps[i])
		c.temporaryCount = 0
		step := func(n *node) label {
			if n.kind != "hexstr" || !n.number.IsInt64() || n.number.Int64() <= int64(i) {
				c.failf("a jump must go forward, by a constant")
			}
			return steps[min(n.number.Int64(), int64(len(steps)-1))]
		}
		switch p.Op {
		case "_jump":
			c.emitJump(step(c.getOperands(p, 1)[0]))
		case "_jump_if_zero":
			args := c.getOperands(p, 2)
			c.compileBranch(args[0], false, step(args[1]))
		default:
			c.compilePrimitive(p)
		}
	}
	c.bindLabel(steps[len(a.Primitives)])
	c.location, c.action, c.fixedArgs = outer, nil, nil
}

func (c *compiler) getOperands(p primitiveJSON, count int) []*node {
	if len(p.Parameters) != count || slices.Contains(p.Parameters, nil) {
		c.failf("%s takes %d operands", p.Op, count)
	}
	return p.Parameters
}

// resolveTarget returns the field that a node names.
func (c *compiler) resolveTarget(n *node) field {
	if n == nil || n.kind != "field" {
		c.failf("only a field is supported as a target")
	}
	f := c.findField(n.name, n.field)
	if f.width == 0 {
		c.failf("field %s.%s has a variable length, and no value", n.name, n.field)
	}
	return f
}

func (c *compiler) emitAssignment(to *node, v value) {
	f := c.resolveTarget(to)
	c.emitStore(f.slot, v, makeMask(f.width))
}

func (c *compiler) compilePrimitive(p primitiveJSON) {
	switch p.Op {
	case "assign", "set":
		args := c.getOperands(p, 2)
		c.emitAssignment(args[0], c.compileExpression(args[1]))
	case "add_header":
		c.emitInstruction(instruction{op: OpValidate, n: int32(c.findHeader(c.getOperands(p, 1)[0].name))})
	case "remove_header":
		c.emitStore(c.headers[c.findHeader(c.getOperands(p, 1)[0].name)].valid, c.newIntConstant(0), 1)
	case "assign_header":
		args := c.getOperands(p, 2)
		to, from := c.headers[c.findHeader(args[0].name)], c.headers[c.findHeader(args[1].name)]
		if to.countSlots() != from.countSlots() || (to.variable == 0) != (from.variable == 0) {
			c.failf("headers %s and %s have different types", args[0].name, args[1].name)
		}
		c.emitInstruction(instruction{op: OpCopy, d: to.valid, a: from.valid, n: int32(to.countSlots())})
	case "mark_to_drop":
		c.emitStore(c.std.egressSpec, c.newIntConstant(DropPort), allBits)
		c.emitStore(c.std.group, c.newIntConstant(0), allBits)
	case "exit":
		c.emitInstruction(instruction{op: OpStop})
	case "register_read":
		args := c.getOperands(p, 3)
		to, register := c.resolveTarget(args[0]), c.findArray(c.registers, args[1], "register_array")
		c.emitInstruction(instruction{
			op: OpReadRegister, d: to.slot, a: c.compileExact(args[2]).slot, n: int32(register), mask: makeMask(to.width),
		})
	case "register_write":
		args := c.getOperands(p, 3)
		register := c.findArray(c.registers, args[0], "register_array")
		c.emitInstruction(instruction{
			op: OpWriteRegister, a: c.compileExact(args[1]).slot, b: c.compileExpression(args[2]).slot,
			n: int32(register), mask: makeMask(c.source.Registers[register].Bitwidth),
		})
	case "count":
		args := c.getOperands(p, 2)
		c.emitInstruction(instruction{
			op: OpCount, a: c.compileExact(args[1]).slot, n: int32(c.findArray(c.counters, args[0], "counter_array")),
		})
	case "modify_field_with_hash_based_offset":
		args := c.getOperands(p, 4)
		base, hash, size := c.compileExpression(args[1]), c.compileIdentityHash(args[2].name), c.compileExact(args[3])
		offset := c.emitBinary(OpRemainder, hash, size, new(big.Int), makeBigMask(64))
		c.emitAssignment(args[0], c.emitBinary(OpAdd, base, offset, base.lo, new(big.Int).Add(base.hi, offset.hi)))
	case "recirculate":
		list := c.getOperands(p, 1)[0]
		if list.kind != "hexstr" || list.number.Sign() < 1 || list.number.BitLen() > 16 ||
			c.fieldLists[list.number.Uint64()] == nil {
			c.failf("recirculate names no field list")
		}
		c.emitInstruction(instruction{op: OpRecirculate, n: int32(list.number.Int64())})
	default:
		c.failf("the primitive %q is not supported", p.Op)
	}
}

// compileIdentityHash concatenates the inputs of the calculation name, and pads the last octet
// with zeros.
func (c *compiler) compileIdentityHash(name string) value {
	for _, calculation := range c.source.Calculations {
		if calculation.Name != name {
			continue
		}
		if calculation.Algo != "identity" {
			c.failf("the hash algorithm %q is not supported", calculation.Algo)
		}
		joined, total := c.newIntConstant(0), 0
		shift := func(bits int) {
			if total > 0 && bits > 0 {
				joined = c.emitBinary(OpShiftLeft, joined, c.newIntConstant(bits), new(big.Int), makeBigMask(64))
			}
			total += bits
		}
		for _, input := range calculation.Input {
			var part value
			if input != nil && input.kind == "hexstr" && input.width > 0 && input.width <= 64 {
				part = c.newConstant(new(big.Int).And(input.number, makeBigMask(input.width)))
				shift(input.width)
			} else {
				f := c.resolveTarget(input)
				part = value{slot: f.slot}
				shift(f.width)
			}
			joined = c.emitBinary(OpOr, joined, part, new(big.Int), makeBigMask(64))
		}
		if shift(-total & 7); total > 64 {
			c.failf("calculation %s has more than 64 bits of input", name)
		}
		return joined
	}
	c.failf("calculation %s is not declared", name)
	return value{}
}

// countSlots returns the number of slots of a header, including its validity slot.
func (h *header) countSlots() int {
	if h.variable != 0 {
		return len(h.fields) + 2
	}
	return len(h.fields) + 1
}
