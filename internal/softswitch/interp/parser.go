package interp

import "math/big"

// compileParser emits the parser, and returns the label of its start.
func (c *compiler) compileParser(p *parserJSON) int {
	c.parsing = true
	states := map[string]label{"": c.newLabel()}
	for _, s := range p.States {
		states[s.Name] = c.newLabel()
	}
	state := func(name string) label {
		l, ok := states[name]
		if !ok {
			c.failf("parser state %s is not declared", name)
		}
		return l
	}
	for _, s := range p.States {
		c.location = "parser state " + s.Name
		c.bindLabel(states[s.Name])
		c.emitInstruction(instruction{op: OpVisit})
		for _, op := range s.Ops {
			c.temporaryCount = 0
			c.compileParserOp(op)
		}
		c.temporaryCount = 0
		var key []field
		for _, n := range s.Key {
			if n != nil && n.kind == "lookahead" {
				key = append(key, field{slot: c.compileExpression(n).slot, width: n.width})
			} else {
				key = append(key, c.resolveTarget(n))
			}
		}
		for _, t := range s.Transitions {
			c.compileTransition(t, key, state(t.Next))
		}
		c.emitInstruction(instruction{op: OpReject, a: c.internConstant(c.errors["NoMatch"])})
	}
	c.bindLabel(states[""])
	c.emitInstruction(instruction{op: OpStop})
	c.parsing = false
	return int(state(p.Start))
}

func (c *compiler) compileParserOp(op primitiveJSON) {
	switch op.Op {
	case "extract", "extract_VL":
		bits, count := c.newIntConstant(0), 1
		if op.Op == "extract_VL" {
			count = 2
			bits = c.compileExact(c.getOperands(op, count)[1])
		}
		target := c.getOperands(op, count)[0]
		if target.kind != "regular" {
			c.failf("extraction into a %s is not supported", target.kind)
		}
		i := c.findWireHeader(target.name)
		if (c.headers[i].variable != 0) != (count == 2) {
			c.failf("%s does not fit header %s", op.Op, target.name)
		}
		c.emitInstruction(instruction{op: OpExtract, a: bits.slot, n: int32(i)})
	case "advance":
		c.emitInstruction(instruction{op: OpAdvance, a: c.compileExact(c.getOperands(op, 1)[0]).slot})
	case "verify":
		args, passed := c.getOperands(op, 2), c.newLabel()
		c.compileBranch(args[0], true, passed)
		c.emitInstruction(instruction{op: OpReject, a: c.compileExact(args[1]).slot})
		c.bindLabel(passed)
	case "primitive":
		call := c.getOperands(op, 1)[0]
		c.compilePrimitive(primitiveJSON{call.name, call.parameters})
	default:
		c.compilePrimitive(op)
	}
}

// compileTransition jumps to the label to if key matches. The value and the mask of t concatenate
// the fields of key, each padded to whole octets.
func (c *compiler) compileTransition(t transitionJSON, key []field, to label) {
	if t.Type == "default" || t.Value == "default" {
		c.emitJump(to)
		return
	}
	if t.Type != "hexstr" {
		c.failf("a transition of type %q is not supported", t.Type)
	}
	want, mask, miss := c.parseLiteral(t.Value), big.NewInt(-1), c.newLabel()
	if t.Mask != "" {
		mask = c.parseLiteral(t.Mask)
	}
	for i := len(key) - 1; i >= 0; i-- {
		bits := (key[i].width + 7) &^ 7
		if m := truncateTo64Bits(mask) & makeMask(bits); m != 0 {
			c.emitInstruction(instruction{
				op: OpJumpIfUnequal, a: key[i].slot, b: c.internConstant(truncateTo64Bits(want) & m), n: int32(miss), mask: m,
			})
		}
		want.Rsh(want, uint(bits))
		mask.Rsh(mask, uint(bits))
	}
	c.emitJump(to)
	c.bindLabel(miss)
}

func (c *compiler) parseLiteral(s string) *big.Int {
	v, err := parseNumber(s)
	if err != nil {
		c.failf("%v", err)
	}
	return v
}
