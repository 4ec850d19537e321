package codegen

import (
	"math"

	"github.com/cilium/ebpf/asm"

	"github.com/psfpd/psfpd/internal/softswitch/kernel/flow"
)

// The colours of v1model.
const green, yellow, red = 0, 1, 2

// Tokens count billionths of a unit, as in the interpreter.
const billion = 1_000_000_000

// emitMeter marks a packet according to RFC 2698, and leaves the colour in r0.
func (r *routine) emitMeter(m *Meter, s *flow.Step) {
	done, current, consume, marked := r.newLabel(), r.newLabel(), r.newLabel(), r.newLabel()
	r.emitSet(r0, green)
	r.emitLoad(r1, entryData, m.PeakBurst)
	r.emitJumpIf(r1, asm.JEq, 0, done)
	r.acquireLock(entry, m.lock, r.getStallLabel())

	r.emitLoad(r1, entryData, m.Generation)
	r.emitLoad(r2, entry, m.filled)
	r.emitJumpIfReg(r1, asm.JNE, r2, r.addColdBlock(func() { r.resetBuckets(m, current) }))
	r.bindLabel(current)

	r.loadOperand(r5, s.B)
	r.emitLoad(r4, entry, m.lastUse)
	r.emitJumpIfReg(r5, asm.JSLE, r4, consume)
	r.emitStore(entry, m.lastUse, r5)
	r.emitALUReg(r5, asm.Sub, r4)
	r.refillBucket(m.committed, m.CommittedRate, m.CommittedBurst)
	r.refillBucket(m.peak, m.PeakRate, m.PeakBurst)

	r.bindLabel(consume)
	r.loadOperand(r1, s.A)
	r.emitALUImm(r1, asm.Mul, billion)
	for _, bucket := range []struct {
		tokens Cell
		color  uint64
	}{{m.peak, red}, {m.committed, yellow}} {
		r.emitSet(r0, bucket.color)
		r.emitLoad(r2, entry, bucket.tokens)
		r.emitJumpIfReg(r2, asm.JLT, r1, marked)
		r.emitALUReg(r2, asm.Sub, r1)
		r.emitStore(entry, bucket.tokens, r2)
	}
	r.emitSet(r0, green)
	r.bindLabel(marked)
	r.emitSet(r1, 0)
	r.storeRelease(entry, m.lock, r1)
	r.bindLabel(done)
}

// resetBuckets fills the buckets for the generation in r1, unless the one in r2 is later: a frame
// that has read the old settings may get here after one that has read the new.
func (r *routine) resetBuckets(m *Meter, back label) {
	r.emitALUReg(r2, asm.Sub, r1)
	r.emitALUImm(r2, asm.LSh, 32)
	r.emitJumpIf(r2, asm.JSGT, 0, back)
	r.emitStore(entry, m.filled, r1)
	for _, bucket := range [][2]Cell{{m.committed, m.CommittedBurst}, {m.peak, m.PeakBurst}} {
		r.emitLoad(r1, entryData, bucket[1])
		r.emitALUImm(r1, asm.Mul, billion)
		r.emitStore(entry, bucket[0], r1)
	}
	r.emitSet(r1, math.MaxInt64+1)
	r.emitStore(entry, m.lastUse, r1)
	r.emitJump(back)
}

// refillBucket adds the tokens for the elapsed nanoseconds in r5.
func (r *routine) refillBucket(tokens, rate, burst Cell) {
	const gained, level, limit = r1, r3, r2
	fits, full := r.newLabel(), r.newLabel()
	r.emitLoad(gained, entryData, rate)
	r.emitLoad(limit, entryData, burst)
	r.emitALUImm(limit, asm.Mul, billion)
	r.emitLoad(level, entry, tokens)
	r.emitMove(r4, gained)
	r.emitALUReg(r4, asm.Or, r5)
	r.emitALUImm(r4, asm.RSh, 32)
	r.emitJumpIf(r4, asm.JNE, 0, r.addColdBlock(func() {
		r.emitJumpIf(gained, asm.JEq, 0, fits)
		r.emitSet(r4, math.MaxUint64)
		r.emitALUReg(r4, asm.Div, gained)
		r.emitJumpIfReg(r5, asm.JLE, r4, fits)
		r.emitJump(full)
	}))
	r.bindLabel(fits)
	r.emitALUReg(gained, asm.Mul, r5)
	r.emitJumpIfReg(gained, asm.JGE, limit, full)
	r.emitALUReg(level, asm.Add, gained)
	r.emitJumpIfReg(level, asm.JGE, limit, full)
	r.emitMove(limit, level)
	r.bindLabel(full)
	r.emitStore(entry, tokens, limit)
}
