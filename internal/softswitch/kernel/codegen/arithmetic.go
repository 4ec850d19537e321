package codegen

import (
	"math"
	"math/bits"

	"github.com/cilium/ebpf/asm"

	"github.com/psfpd/psfpd/internal/softswitch/interp"
	"github.com/psfpd/psfpd/internal/softswitch/kernel/flow"
)

// emitScale multiplies a register by a constant.
func (f *function) emitScale(r asm.Register, factor int) {
	if bits.OnesCount(uint(factor)) == 1 {
		f.emitALUImm(r, asm.LSh, bits.TrailingZeros(uint(factor)))
	} else {
		f.emitALUImm(r, asm.Mul, factor)
	}
}

// tryStoreConstant emits s as one store of an immediate if possible, and reports whether it has.
func (r *routine) tryStoreConstant(s *flow.Step) bool {
	_, isAllocated := r.variables[s.D]
	simple := s.Op == flow.Compute && s.Arithmetic == interp.OpMove && s.Mask == math.MaxUint64
	if !isAllocated || !simple || s.A.Var != 0 || !fitsImmediate(s.A.Value) {
		return false
	}
	if r.cachedVar == s.D {
		r.cachedVar = 0
	}
	r.storeConstant(frame, r.LocateVariable(s.D), int(s.A.Value))
	return true
}

// emitCompute leaves the result in r0.
func (r *routine) emitCompute(s *flow.Step) {
	if s.Arithmetic == interp.OpMove {
		r.loadOperand(r0, s.A)
		return
	}
	op, plain := map[interp.Opcode]asm.ALUOp{
		interp.OpAdd: asm.Add, interp.OpSubtract: asm.Sub, interp.OpMultiply: asm.Mul,
		interp.OpAnd: asm.And, interp.OpOr: asm.Or, interp.OpXor: asm.Xor,
		interp.OpShiftLeft: asm.LSh, interp.OpShiftRight: asm.RSh, interp.OpShiftRightSigned: asm.ArSh,
	}[s.Arithmetic]
	shift := op == asm.LSh || op == asm.RSh || op == asm.ArSh
	if plain && s.B.Var == 0 && fitsImmediate(s.B.Value) && (!shift || s.B.Value < 64) {
		r.loadOperand(r0, s.A)
		r.emitALUImm(r0, op, int(s.B.Value))
		return
	}
	r.loadOperand(r1, s.B)
	if s.Arithmetic == interp.OpSelect {
		r.loadOperand(r2, s.C)
	}
	r.loadOperand(r0, s.A)
	if !plain {
		r.emitConditionalOp(s.Arithmetic)
		return
	}
	if shift {
		// The CPU would reduce the shift amount modulo 64.
		r.emitUnless(r1, asm.JLT, 64, func() {
			r.emitSet(r1, 63)
			r.emitALUImm(r0, op, 1)
		})
	}
	r.emitALUReg(r0, op, r1)
}

// emitConditionalOp emits an operation on r0 and r1 that needs a jump.
func (r *routine) emitConditionalOp(op interp.Opcode) {
	done := r.newLabel()
	switch op {
	case interp.OpEqual, interp.OpUnequal, interp.OpLess, interp.OpLessSigned:
		r.emitMove(r2, r0)
		r.emitSet(r0, 1)
		r.emitJumpIfReg(r2, map[interp.Opcode]asm.JumpOp{
			interp.OpEqual: asm.JEq, interp.OpUnequal: asm.JNE, interp.OpLess: asm.JLT, interp.OpLessSigned: asm.JSLT,
		}[op], r1, done)
		r.emitSet(r0, 0)
	case interp.OpMin, interp.OpMinSigned, interp.OpMaxSigned:
		r.emitJumpIfReg(r0, map[interp.Opcode]asm.JumpOp{
			interp.OpMin: asm.JLE, interp.OpMinSigned: asm.JSLE, interp.OpMaxSigned: asm.JSGE,
		}[op], r1, done)
		r.emitMove(r0, r1)
	case interp.OpSelect:
		r.emitJumpIf(r2, asm.JNE, 0, done)
		r.emitMove(r0, r1)
	case interp.OpSubtractToZero:
		r.emitJumpIfReg(r0, asm.JGE, r1, done)
		r.emitMove(r0, r1)
	case interp.OpRemainder:
		r.emitJumpIf(r1, asm.JNE, 0, done)
		r.emitSet(r1, 1)
	}
	r.bindLabel(done)
	switch op {
	case interp.OpSubtractToZero:
		r.emitALUReg(r0, asm.Sub, r1)
	case interp.OpRemainder:
		r.emitALUReg(r0, asm.Mod, r1)
	}
}
