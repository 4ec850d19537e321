package interp

// Opcode is the operation of an instruction. Below, d, a, b and c denote the values in its slots,
// and n its immediate operand.
type Opcode uint8

// These set d to a result, masked.
const (
	OpMove Opcode = iota
	OpArgument
	OpAdd
	OpSubtract
	OpMultiply
	OpAnd
	OpOr
	OpXor
	OpShiftLeft
	OpShiftRight
	OpShiftRightSigned
	OpEqual
	OpUnequal
	OpLess
	OpLessSigned
	OpMin
	OpMinSigned
	OpMaxSigned
	OpSubtractToZero
	OpRemainder // a modulo b, or 0 if b is 0
	OpExtend    // a, with bit n-1 as its sign
	OpSelect    // a if c is not 0, else b
	OpLookahead // b bits, n bits ahead
	lastResult  = OpLookahead
)

// These jump to address n: unconditionally, or depending on a comparison of a, masked, with b.
const (
	OpJump = lastResult + 1 + iota
	OpJumpIfEqual
	OpJumpIfUnequal
	lastJump = OpJumpIfUnequal
)

const (
	OpStop          = lastJump + 1 + iota
	OpApply         // applies table n, and continues at the action
	OpValidate      // makes header n valid; if it was not, its fields become 0
	OpCopy          // copies n slots from a to d
	OpReadRegister  // d = register n at a, masked
	OpWriteRegister // register n at a = b, masked
	OpCount         // counts the packet in counter n at a
	OpRecirculate   // requests recirculation with field list n
	OpExtract       // extracts header n, with a bits in a field of variable length
	OpAdvance       // skips a bits
	OpVisit         // enters a parser state
	OpReject        // ends the parser with error a
)

type instruction struct {
	op         Opcode
	d, a, b, c slot
	n          int32
	mask       uint64
}

const allBits = ^uint64(0)

func makeMask(width int) uint64 { return 1<<width - 1 }

// label is a symbolic address, which resolveLabels replaces.
type label int32

func (c *compiler) emitInstruction(in instruction) { c.code = append(c.code, in) }

func (c *compiler) newLabel() label {
	c.labels = append(c.labels, -1)
	return label(len(c.labels) - 1)
}

// bindLabel binds l to the next instruction.
func (c *compiler) bindLabel(l label) { c.labels[l] = len(c.code) }

func (c *compiler) emitJump(to label) { c.emitInstruction(instruction{op: OpJump, n: int32(to)}) }

func (c *compiler) internConstant(v uint64) slot {
	s, ok := c.constSlots[v]
	if !ok {
		s = slot(c.stateSlotCount + len(c.constants))
		c.constSlots[v] = s
		c.constants = append(c.constants, v)
	}
	return s
}

func (c *compiler) allocateTemporary() slot {
	c.temporaryCount++
	c.maxTemporaryCount = max(c.maxTemporaryCount, c.temporaryCount)
	return slot(maxSlots - c.temporaryCount)
}

// resolveLabels turns labels into addresses. It also shortens chains of jumps, and drops each jump
// to the instruction that follows it.
func (c *compiler) resolveLabels() {
	if used := c.stateSlotCount + len(c.constants) + c.maxTemporaryCount; used > maxSlots {
		c.location = "the program"
		c.failf("it has %d fields and constants; at most %d are supported", used, maxSlots)
	}
	address, kept := make([]int, len(c.code)), 0
	isRedundant := func(i int) bool { return c.code[i].op == OpJump && c.labels[c.code[i].n] == i+1 }
	for i := range c.code {
		address[i] = kept
		if !isRedundant(i) {
			kept++
		}
	}
	// Every loop holds an OpVisit, so a chain of jumps has an end.
	resolve := func(l label) int {
		to := c.labels[l]
		for c.code[to].op == OpJump {
			to = c.labels[c.code[to].n]
		}
		return address[to]
	}
	linked := make([]instruction, 0, kept)
	for i, in := range c.code {
		if isRedundant(i) {
			continue
		}
		if OpJump <= in.op && in.op <= lastJump {
			in.n = int32(resolve(label(in.n)))
		}
		linked = append(linked, in)
	}
	for _, t := range c.tables {
		t.miss = resolve(label(t.miss))
		for i := range t.Actions {
			t.Actions[i].address = resolve(label(t.Actions[i].address))
		}
	}
	c.parser, c.ingress, c.egress = resolve(label(c.parser)), resolve(label(c.ingress)), resolve(label(c.egress))
	c.code = linked
}
