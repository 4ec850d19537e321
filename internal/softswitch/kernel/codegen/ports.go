package codegen

import (
	"github.com/cilium/ebpf/asm"

	"github.com/psfpd/psfpd/internal/softswitch/interp"
)

// The map of the ports outlives each program. It starts with these words.
const (
	// ClockOffset is the switch time minus CLOCK_MONOTONIC, and WallOffset minus CLOCK_REALTIME.
	ClockOffset = 8 * iota
	WallOffset
	// While Frozen is not 0, ClockOffset is the switch time.
	Frozen
)

// Each port has these words.
const (
	// Interface is the index of the port's interface, or 0.
	Interface = 8 * iota
	// MaxFrame is the maximum length of an untagged frame that the port sends.
	MaxFrame
	// Diverted is not 0 if its frames go to user space.
	Diverted
	// ActiveBank is the offset within the port of the bank with the current PHC sample, or 0.
	ActiveBank
	FirstBank
	SecondBank = FirstBank + bankSize
	// Losses counts the frames of each Loss.
	Losses = 2 * cacheLine
	// TimestampStatus is the HardwareTimestampStatus of the last frame that had a hardware
	// timestamp.
	TimestampStatus = 3 * cacheLine
	// SegmentFrames and SegmentOctets count the frames and octets that the segmentation of GSO
	// packets has added.
	SegmentFrames = TimestampStatus + 8
	SegmentOctets = SegmentFrames + 8
	portSize      = 4 * cacheLine
)

// PortsFormat is the version of the map of the ports, of the ring records and of the word
// SkbPort. Processes and programs of different releases share them if it is equal.
const PortsFormat = 1

// A HardwareTimestampStatus indicates whether a frame was policed at its hardware timestamp.
type HardwareTimestampStatus int

// The values of HardwareTimestampStatus.
const (
	TimestampUnseen HardwareTimestampStatus = iota
	TimestampUsed
	// TimestampIsPointer is a kernel pointer in the timestamp field, as igc stores. Only a
	// call into the driver resolves it, and eBPF has none.
	TimestampIsPointer
	TimestampOutOfRange
)

// A bank has these words. PHCTime corresponds to SwitchTime, and the switch clock gains Drift /
// 2^32 ns for each nanosecond of the PHC.
const (
	PHCTime = 8 * iota
	SwitchTime
	Drift
	bankSize
)

// After the ports, each workspace has frame counts for each port: a word for each destination type
// at the ingress, and then the same at the egress.
const (
	Unicast = 8 * iota
	Multicast
	Broadcast
	EgressCounts
	frameCountsSize     = cacheLine
	workspaceCountsSize = interp.DropPort * frameCountsSize
)

// LocateFrameCounts returns the offset of the frame counts of port in a workspace.
func LocateFrameCounts(core int, port uint16) int {
	return LocatePort(interp.DropPort) + core*workspaceCountsSize + int(port)*frameCountsSize
}

// ComputePortsSize returns the size of the map.
func ComputePortsSize(cpus int) int { return LocateFrameCounts(CountWorkspaces(cpus), 0) }

// LocatePort returns the offset of a port.
func LocatePort(port uint16) int { return cacheLine + int(port)*portSize }

// A Loss is a reason for which a frame is dropped outside the P4 program.
type Loss int

// Those before TooLong are counted at the ingress port, and the others at the egress port.
const (
	Unsegmented Loss = iota
	Looped
	Stalled
	Overrun
	TooLong
	TooLongForRing
	BufferFull
	LossKindCount
)

// A record of a ring is this header and then the frame.
const (
	// RecordPort has 16 bits, RecordQueue 8, and RecordLength, that of the frame, 32.
	RecordPort, RecordQueue, RecordLength = 0, 2, 4
	// RecordSegmentSize has 32 bits. If it is not 0, the frame is a GSO packet that was
	// received on the port and has not been through the pipeline.
	RecordSegmentSize = 8
	RecordSize        = 16
)

// loadPortAddress converts the port number in r to a pointer, or jumps to none. It changes r5.
func (g *generator) loadPortAddress(f *function, r asm.Register, none label) {
	f.emitJumpIf(r, asm.JGE, interp.DropPort, none)
	f.emitScale(r, portSize)
	f.loadMapAddress(r5, g.maps.Ports, LocatePort(0))
	f.emitALUReg(r, asm.Add, r5)
}

// countLoss counts a loss at the port whose number is in r1. It changes r0 to r5.
func (g *generator) countLoss(f *function, loss Loss) {
	done := f.newLabel()
	g.loadPortAddress(f, r1, done)
	f.emitSet(r0, 1)
	f.emitAtomic(atomicAdd, r1, cell64(Losses+8*int(loss)), r0)
	f.bindLabel(done)
}

// countDestination counts the frame that r2 points to at the port whose number is in r1. It
// changes r0, r1 and r5.
func (g *generator) countDestination(f *function, direction int) {
	const allOnes = 1<<48 - 1
	done := f.newLabel()
	f.emitJumpIf(r1, asm.JGE, interp.DropPort, done)
	f.emitScale(r1, frameCountsSize)
	f.emitLoad(r0, workspace, cell64(workspaceIndex))
	f.emitJumpIf(r0, asm.JGE, g.WorkspaceCount-1, done)
	f.emitScale(r0, workspaceCountsSize)
	f.emitALUReg(r1, asm.Add, r0)
	f.loadMapAddress(r5, g.maps.Ports, LocateFrameCounts(0, 0)+direction)
	f.emitALUReg(r1, asm.Add, r5)
	f.emitLoad(r0, r2, Cell{0, 1})
	f.emitALUImm(r0, asm.And, 1)
	f.emitUnless(r0, asm.JEq, 0, func() {
		f.emitALUImm(r1, asm.Add, Multicast)
		f.emitLoad(r0, r2, cell64(0))
		f.swapBytes(r0, 8)
		f.emitALUImm(r0, asm.RSh, 16)
		f.emitSet(r5, allOnes)
		counted := f.newLabel()
		f.emitJumpIfReg(r0, asm.JNE, r5, counted)
		f.emitALUImm(r1, asm.Add, Broadcast-Multicast)
		f.bindLabel(counted)
	})
	f.emitLoad(r0, r1, cell64(Unicast))
	f.emitALUImm(r0, asm.Add, 1)
	f.emitStore(r1, cell64(Unicast), r0)
	f.bindLabel(done)
}
