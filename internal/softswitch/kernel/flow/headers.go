package flow

import (
	"iter"
	"math/bits"
	"slices"

	"github.com/psfpd/psfpd/internal/softswitch/interp"
)

// splitIntoChunks splits a length of octets into sizes that one load supports, and yields the
// offset and the size of each chunk.
func splitIntoChunks(octets int) iter.Seq2[int, int] {
	return func(yield func(int, int) bool) {
		for offset := 0; offset < octets; {
			size := min(8, 1<<(bits.Len(uint(octets-offset))-1))
			if !yield(offset, size) {
				return
			}
			offset += size
		}
	}
}

// findUnchangedHeaders finds the headers that can be emitted without packing their fields.
func (b *builder) findUnchangedHeaders() {
	written := map[int]bool{}
	for _, in := range b.Code {
		switch {
		case in.Op == interp.OpValidate:
			written[b.Headers[in.N].Valid] = true
		case b.findInvalidatedHeader(in) >= 0:
		default:
			written[in.D] = true
		}
	}
	for _, t := range b.Tables {
		written[t.Color] = true
	}
	for _, list := range b.FieldLists {
		for _, s := range list {
			written[s] = true
		}
	}
	for i, h := range b.Headers {
		changed := slices.ContainsFunc(h.Fields, func(f interp.HeaderField) bool { return written[f.Slot] })
		if changed || written[h.Valid] {
			continue
		}
		b.chunks[i] = []Var{}
		for range splitIntoChunks(h.Size) {
			b.chunks[i] = append(b.chunks[i], b.newVar())
		}
	}
}

// findInvalidatedHeader returns the index of the header that an instruction makes invalid, or -1.
func (b *builder) findInvalidatedHeader(in interp.Instruction) int {
	if in.Op != interp.OpMove || b.readSlot(in.A) != newConstant(0) {
		return -1
	}
	return slices.IndexFunc(b.Headers, func(h interp.Header) bool { return h.Valid == in.D })
}

// getAdvanceLength returns the number of octets that an instruction skips.
func (b *builder) getAdvanceLength(in interp.Instruction) int {
	skipped := b.readSlot(in.A)
	if skipped.Var != 0 || skipped.Value%8 != 0 || skipped.Value > 1<<16 {
		failf("the parser advances by other than a constant of up to 8,192 whole octets")
	}
	return int(skipped.Value / 8)
}

// measureParser returns how many octets the parser may read, and how many of them may precede the
// payload.
func (b *builder) measureParser() (depth, consumed int) {
	// The interpreter reports ParserTimeout after this many states.
	const maxStates = 1024
	maxDepth, variable, states, reached := 0, 0, 0, map[int]int{}
	for _, address := range b.sortTopologically(b.Parser) {
		at := reached[address]
		switch in := b.Code[address]; in.Op {
		case interp.OpVisit:
			states++
		case interp.OpExtract:
			at += b.Headers[in.N].Size
			if b.Headers[in.N].Variable {
				variable = interp.MaxVariableOctets
			}
			if !b.isInPayload(in.N) {
				consumed = max(consumed, at)
			}
		case interp.OpAdvance:
			at += b.getAdvanceLength(in)
			consumed = max(consumed, at)
		case interp.OpLookahead:
			maxDepth = max(maxDepth, at+(in.N+int(b.readSlot(in.B).Value)+7)/8)
		}
		maxDepth = max(maxDepth, at)
		for _, next := range b.listSuccessors(address) {
			reached[next] = max(reached[next], at)
		}
	}
	if states > maxStates {
		failf("the parser has more than %d states", maxStates)
	}
	return maxDepth + variable, consumed
}

func (s *stage) emitReject(code Operand) {
	s.emitMove(s.getSlotVar(s.Standard.ParserError), code)
	s.emitJump(s.end)
}

// requireOctets ends the parser if the unparsed length is less than octets.
func (s *stage) requireOctets(octets int) {
	last := s.computeVar(interp.OpAdd, s.parsed.toOperand(), newConstant(octets-1), allBits)
	s.emitUnless(IfLess, last, End.toOperand(), func() { s.emitReject(newConstant(s.Errors["PacketTooShort"])) })
}

func (s *stage) emitLoad(d Var, offset, size int) Operand {
	s.emitStep(Step{Op: Load, D: d, A: s.parsed.toOperand(), Offset: offset, N: size, Mask: allBits})
	return d.toOperand()
}

// loadBits reads the field of width bits that starts offset bits after the parser's position.
func (s *stage) loadBits(offset, width int) Operand {
	skipped := offset % 8
	if skipped+width > 64 {
		high := s.computeVar(interp.OpShiftLeft, s.loadBits(offset, width-8), newConstant(8), allBits)
		return s.computeVar(interp.OpOr, high, s.loadBits(offset+width-8, 8), allBits)
	}
	size := 1 << bits.Len(uint((skipped+width-1)/8))
	word := s.emitLoad(s.newVar(), offset/8, size)
	return s.computeVar(interp.OpShiftRight, word, newConstant(8*size-skipped-width), makeMask(width))
}

// checkVariableSize ends the parser unless the header h with a field of variableBits can be
// extracted, and returns the size of that header in octets.
func (s *stage) checkVariableSize(h *interp.Header, variableBits Operand) Operand {
	rejectWith := func(name string) func() { return func() { s.emitReject(newConstant(s.Errors[name])) } }
	s.emitUnless(IfEqual, s.computeVar(interp.OpMove, variableBits, Operand{}, 7), newConstant(0),
		rejectWith("ParserInvalidArgument"))
	octets := s.computeVar(interp.OpShiftRight, variableBits, newConstant(3), allBits)
	size := s.computeVar(interp.OpAdd, octets, newConstant(h.Size), allBits)
	end := s.computeVar(interp.OpAdd, s.parsed.toOperand(), size, allBits)
	s.emitUnless(IfLess, end, s.computeVar(interp.OpAdd, End.toOperand(), newConstant(1), allBits),
		rejectWith("PacketTooShort"))
	s.emitUnless(IfLess, size, newConstant(h.MaxSize+1), rejectWith("HeaderTooShort"))
	s.emitCompute(s.variableOctets, interp.OpAdd, s.variableOctets.toOperand(), octets, allBits)
	s.emitUnless(IfLess, s.variableOctets.toOperand(), newConstant(interp.MaxVariableOctets+1),
		rejectWith("HeaderTooShort"))
	return size
}

func (s *stage) extractHeader(header int, variableBits Operand) {
	h := &s.Headers[header]
	size := newConstant(h.Size)
	switch {
	case !h.Variable:
		s.requireOctets(h.Size)
	case s.isInPayload(header):
		size = s.checkVariableSize(h, variableBits)
	default:
		failf("header %s has a field of variable length, and it or a later header is changed or removed", h.Name)
	}
	for _, f := range h.Fields {
		s.emitMove(s.getSlotVar(f.Slot), s.loadBits(f.Offset, f.Width))
	}
	if chunks := s.chunks[header]; chunks != nil && !s.isInPayload(header) {
		for offset, size := range splitIntoChunks(h.Size) {
			s.emitLoad(chunks[0], offset, size)
			chunks = chunks[1:]
		}
	}
	s.emitMove(s.getSlotVar(h.Valid), newConstant(1))
	s.emitCompute(s.parsed, interp.OpAdd, s.parsed.toOperand(), size, allBits)
	if !s.isInPayload(header) {
		s.emitMove(s.payload, s.parsed.toOperand())
	}
}

// emitDeparser writes the valid headers in front of the payload, the last first.
func (b *builder) emitDeparser() {
	b.emitMove(Start, b.payload.toOperand())
	for _, header := range slices.Backward(b.Deparser[:b.emittedCount]) {
		h, chunks := &b.Headers[header], b.chunks[header]
		b.emitUnless(IfEqual, b.readSlot(h.Valid), newConstant(0), func() {
			b.emitCompute(Start, interp.OpSubtract, Start.toOperand(), newConstant(h.Size), allBits)
			for offset, size := range splitIntoChunks(h.Size) {
				var chunk Operand
				if chunks != nil {
					chunk, chunks = chunks[0].toOperand(), chunks[1:]
				} else {
					chunk = b.packFields(h, 8*offset, 8*(offset+size))
				}
				b.emitStep(Step{Op: Store, A: Start.toOperand(), Offset: offset, N: size, B: chunk})
			}
		})
	}
}

// packFields returns a value whose low bits are those of a header between two offsets.
func (b *builder) packFields(h *interp.Header, from, to int) (joined Operand) {
	for _, f := range h.Fields {
		end := f.Offset + f.Width
		if end <= from || f.Offset >= to {
			continue
		}
		op, shift := interp.OpShiftLeft, to-end
		if shift < 0 {
			op, shift = interp.OpShiftRight, -shift
		}
		joined = b.computeVar(interp.OpOr, b.computeVar(op, b.readSlot(f.Slot), newConstant(shift), allBits),
			joined, allBits)
	}
	return joined
}
