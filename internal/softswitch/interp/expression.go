package interp

import (
	"math/big"
	"slices"
)

// value is the result of an expression. BMv2 computes with unbounded integers, and a slot holds
// only their low 64 bits. So each value carries the bounds of the true result, and an operator
// that needs more than those bits is rejected.
type value struct {
	slot   slot
	lo, hi *big.Int
	// definedAt is the length of the code right after the instruction that put the
	// value in a temporary, or 0.
	definedAt int
}

func (v value) fitsUint64() bool { return v.lo.Sign() >= 0 && v.hi.IsUint64() }
func (v value) fitsInt64() bool  { return v.lo.IsInt64() && v.hi.IsInt64() }
func (v value) isConstant() bool { return v.lo.Cmp(v.hi) == 0 }

func makeBigMask(width int) *big.Int {
	one := big.NewInt(1)
	return new(big.Int).Sub(new(big.Int).Lsh(one, uint(width)), one)
}

func truncateTo64Bits(v *big.Int) uint64 { return new(big.Int).And(v, makeBigMask(64)).Uint64() }

// computeTypeBounds returns the minimum and the maximum value of a type.
func computeTypeBounds(width int, signed bool) (lo, hi *big.Int) {
	if signed {
		hi = makeBigMask(width - 1)
		return new(big.Int).Not(hi), hi
	}
	return new(big.Int), makeBigMask(width)
}

func (c *compiler) newConstant(v *big.Int) value {
	return value{slot: c.internConstant(truncateTo64Bits(v)), lo: v, hi: v}
}

func (c *compiler) newIntConstant(v int) value { return c.newConstant(big.NewInt(int64(v))) }

// emitComputation emits an instruction whose result lies between the minimum and the maximum of
// extremes.
func (c *compiler) emitComputation(in instruction, extremes ...*big.Int) value {
	in.d, in.mask = c.allocateTemporary(), allBits
	c.emitInstruction(in)
	return value{in.d, slices.MinFunc(extremes, (*big.Int).Cmp), slices.MaxFunc(extremes, (*big.Int).Cmp), len(c.code)}
}

func (c *compiler) emitBinary(op Opcode, a, b value, extremes ...*big.Int) value {
	return c.emitComputation(instruction{op: op, a: a.slot, b: b.slot}, extremes...)
}

func (c *compiler) emitBoolean(op Opcode, a, b value) value {
	return c.emitBinary(op, a, b, new(big.Int), big.NewInt(1))
}

// emitStore stores v, masked, in the slot to. If possible it retargets the instruction that
// computed v.
func (c *compiler) emitStore(to slot, v value, mask uint64) {
	if v.definedAt > 0 && v.definedAt == len(c.code) {
		last := &c.code[v.definedAt-1]
		last.d, last.mask = to, last.mask&mask
		return
	}
	c.emitInstruction(instruction{op: OpMove, d: to, a: v.slot, mask: mask})
}

// compileExact compiles an expression whose value must fit a slot without truncation.
func (c *compiler) compileExact(n *node) value {
	v := c.compileExpression(n)
	if !v.fitsUint64() && !v.fitsInt64() {
		c.failf("an intermediate value needs more than 64 bits")
	}
	return v
}

// checkComparable reports whether two values are to be compared as signed.
func (c *compiler) checkComparable(a, b value) (signed bool) {
	if a.fitsUint64() && b.fitsUint64() {
		return false
	}
	if !a.fitsInt64() || !b.fitsInt64() {
		c.failf("a comparison needs more than 64 bits")
	}
	return true
}

// parseCastWidth returns the constant that gives the width of a cast.
func (c *compiler) parseCastWidth(n *node) int {
	if n == nil || n.kind != "hexstr" || n.number.Sign() < 1 || n.number.Cmp(big.NewInt(64)) > 0 {
		c.failf("a cast must be to a constant width of 1 to 64 bits")
	}
	return int(n.number.Int64())
}

func (c *compiler) compileExpression(n *node) value {
	if n == nil {
		c.failf("an operand is missing")
	}
	switch n.kind {
	case "hexstr":
		return c.newConstant(n.number)
	case "field":
		f := c.findField(n.name, n.field)
		if f.width == 0 {
			c.failf("field %s.%s has a variable length, and no value", n.name, n.field)
		}
		lo, hi := computeTypeBounds(f.width, f.signed)
		if f.signed {
			return c.emitComputation(instruction{op: OpExtend, a: f.slot, n: int32(f.width)}, lo, hi)
		}
		return value{slot: f.slot, lo: lo, hi: hi}
	case "parameter":
		i := int(n.number.Int64())
		if c.action == nil || i >= len(c.action.Params) {
			c.failf("there is no parameter %d", i)
		}
		if c.fixedArgs != nil {
			return c.newConstant(new(big.Int).SetUint64(c.fixedArgs[i]))
		}
		return c.emitComputation(instruction{op: OpArgument, n: int32(i)}, new(big.Int),
			makeBigMask(c.action.Params[i].Bitwidth))
	case "lookahead":
		if !c.parsing || n.width < 1 || n.width > 64 {
			c.failf("a lookahead must be in the parser, and of 1 to 64 bits")
		}
		in := instruction{op: OpLookahead, b: c.newIntConstant(n.width).slot, n: int32(n.number.Int64())}
		return c.emitComputation(in, new(big.Int), makeBigMask(n.width))
	case "op":
		return c.compileOperation(n)
	}
	c.failf("an operand of type %q is not supported", n.kind)
	return value{}
}

func (c *compiler) compileOperation(n *node) value {
	switch n.name {
	case "+", "-", "*", "<<", ">>":
		return c.compileArithmetic(n)
	case "&", "|", "^":
		return c.compileBitwise(n.name, c.compileExpression(n.left), c.compileExpression(n.right))
	case "~":
		v := c.compileExpression(n.right)
		return c.emitBinary(OpXor, v, c.newIntConstant(-1), new(big.Int).Not(v.lo), new(big.Int).Not(v.hi))
	case "==", "!=", "<", ">", "<=", ">=":
		return c.compileComparison(n.name, c.compileExpression(n.left), c.compileExpression(n.right))
	case "and":
		return c.emitBoolean(OpAnd, c.compileBoolean(n.left), c.compileBoolean(n.right))
	case "or":
		return c.emitBoolean(OpOr, c.compileBoolean(n.left), c.compileBoolean(n.right))
	case "not":
		return c.emitBoolean(OpEqual, c.compileExact(n.right), c.newIntConstant(0))
	case "d2b", "b2d":
		return c.compileBoolean(n.right)
	case "valid":
		if n.right == nil {
			c.failf("an operand is missing")
		}
		return c.compileExpression(&node{kind: "field", name: n.right.name, field: "$valid$"})
	case "?":
		cond, a, b := c.compileBoolean(n.cond), c.compileExpression(n.left), c.compileExpression(n.right)
		return c.emitComputation(instruction{op: OpSelect, a: a.slot, b: b.slot, c: cond.slot}, a.lo, a.hi, b.lo, b.hi)
	case "two_comp_mod":
		width := c.parseCastWidth(n.right)
		lo, hi := computeTypeBounds(width, true)
		return c.emitComputation(instruction{op: OpExtend, a: c.compileExpression(n.left).slot, n: int32(width)}, lo, hi)
	case "sat_cast", "usat_cast":
		return c.compileSaturation(n.left, c.parseCastWidth(n.right), n.name == "sat_cast")
	}
	c.failf("the operator %q is not supported", n.name)
	return value{}
}

// compileBoolean compiles an expression to 0 or 1.
func (c *compiler) compileBoolean(n *node) value {
	v := c.compileExact(n)
	if v.fitsUint64() && v.hi.Uint64() <= 1 {
		return v
	}
	return c.emitBoolean(OpUnequal, v, c.newIntConstant(0))
}

func (c *compiler) compileArithmetic(n *node) value {
	a, b := c.compileExpression(n.left), c.compileExpression(n.right)
	emitWithBounds := func(op Opcode, f func(z, x, y *big.Int) *big.Int) value {
		at := func(x, y *big.Int) *big.Int { return f(new(big.Int), x, y) }
		return c.emitBinary(op, a, b, at(a.lo, b.lo), at(a.lo, b.hi), at(a.hi, b.lo), at(a.hi, b.hi))
	}
	switch n.name {
	case "+":
		return emitWithBounds(OpAdd, (*big.Int).Add)
	case "-":
		return emitWithBounds(OpSubtract, (*big.Int).Sub)
	case "*":
		return emitWithBounds(OpMultiply, (*big.Int).Mul)
	}
	// p4c limits the amount of a shift to 8 bits. The bounds of a larger shift could exhaust the
	// memory.
	if !b.fitsUint64() || b.hi.Uint64() > 1<<16 {
		c.failf("the amount of a shift must be unsigned, and of at most 16 bits")
	}
	if n.name == "<<" {
		return emitWithBounds(OpShiftLeft, func(z, x, y *big.Int) *big.Int { return z.Lsh(x, uint(y.Uint64())) })
	}
	op := OpShiftRight
	if c.checkComparable(a, a) {
		op = OpShiftRightSigned
	}
	return emitWithBounds(op, func(z, x, y *big.Int) *big.Int { return z.Rsh(x, uint(y.Uint64())) })
}

func (c *compiler) compileBitwise(operator string, a, b value) value {
	if a.isConstant() {
		a, b = b, a
	}
	width := max(a.lo.BitLen(), a.hi.BitLen(), b.lo.BitLen(), b.hi.BitLen())
	lo, hi := computeTypeBounds(width+1, true)
	if a.lo.Sign() >= 0 && b.lo.Sign() >= 0 {
		lo = new(big.Int)
	}
	switch operator {
	case "|":
		return c.emitBinary(OpOr, a, b, lo, hi)
	case "^":
		return c.emitBinary(OpXor, a, b, lo, hi)
	}
	for _, v := range []value{a, b} {
		if v.lo.Sign() >= 0 && v.hi.Cmp(hi) <= 0 {
			lo, hi = new(big.Int), v.hi
		}
	}
	// p4c masks each result to its type, and the mask is folded into the last instruction.
	if b.isConstant() {
		mask := truncateTo64Bits(b.lo)
		if a.fitsUint64() && b.fitsUint64() && mask&(mask+1) == 0 && a.hi.Uint64() <= mask {
			return a
		}
		to := c.allocateTemporary()
		c.emitStore(to, a, mask)
		return value{to, lo, hi, len(c.code)}
	}
	return c.emitBinary(OpAnd, a, b, lo, hi)
}

func (c *compiler) compileComparison(operator string, a, b value) value {
	less := OpLess
	if c.checkComparable(a, b) {
		less = OpLessSigned
	}
	switch operator {
	case "==":
		return c.emitBoolean(OpEqual, a, b)
	case "!=":
		return c.emitBoolean(OpUnequal, a, b)
	case "<":
		return c.emitBoolean(less, a, b)
	case ">":
		return c.emitBoolean(less, b, a)
	case "<=":
		return c.emitBoolean(OpEqual, c.emitBoolean(less, b, a), c.newIntConstant(0))
	}
	return c.emitBoolean(OpEqual, c.emitBoolean(less, a, b), c.newIntConstant(0))
}

func (c *compiler) compileSaturation(n *node, width int, signed bool) value {
	lo, hi := computeTypeBounds(width, signed)
	if !signed && n != nil && n.kind == "op" && n.name == "-" {
		// This is the usual case, and it needs no 65th bit.
		length := len(c.code)
		a, b := c.compileExpression(n.left), c.compileExpression(n.right)
		if a.fitsUint64() && b.fitsUint64() && a.hi.Cmp(hi) <= 0 {
			return c.emitBinary(OpSubtractToZero, a, b, lo, a.hi)
		}
		c.code = c.code[:length]
	}
	v := c.compileExact(n)
	if v.fitsUint64() {
		return c.emitBinary(OpMin, v, c.newConstant(hi), lo, hi)
	}
	v = c.emitBinary(OpMaxSigned, v, c.newConstant(lo), lo, v.hi)
	if signed {
		return c.emitBinary(OpMinSigned, v, c.newConstant(hi), lo, hi)
	}
	return c.emitBinary(OpMin, v, c.newConstant(hi), lo, hi)
}

// compileBranch jumps to the label to if the condition n equals want, and otherwise falls through.
func (c *compiler) compileBranch(n *node, want bool, to label) {
	test := func(a, b value, equal bool) {
		c.checkComparable(a, b)
		in := instruction{op: OpJumpIfUnequal, a: a.slot, b: b.slot, n: int32(to), mask: allBits}
		if equal {
			in.op = OpJumpIfEqual
		}
		c.emitInstruction(in)
	}
	operator := ""
	if n != nil && n.kind == "op" {
		operator = n.name
	}
	switch operator {
	case "d2b", "b2d":
		c.compileBranch(n.right, want, to)
	case "not":
		c.compileBranch(n.right, !want, to)
	case "and", "or":
		// The left operand short-circuits an "or" if it is true, and an "and" if it is false.
		shortCircuits, end := operator == "or", c.newLabel()
		if shortCircuits == want {
			c.compileBranch(n.left, shortCircuits, to)
		} else {
			c.compileBranch(n.left, shortCircuits, end)
		}
		c.compileBranch(n.right, want, to)
		c.bindLabel(end)
	case "==", "!=":
		test(c.compileExpression(n.left), c.compileExpression(n.right), want == (operator == "=="))
	default:
		test(c.compileExact(n), c.newIntConstant(0), !want)
	}
}
