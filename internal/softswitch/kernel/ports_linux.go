package kernel

import (
	"runtime"

	"github.com/psfpd/psfpd/internal/softswitch/kernel/codegen"
)

func (p *Path) storeWord(offset int, value int64) {
	p.ports.uint64At(offset).Store(uint64(value))
	runtime.KeepAlive(p)
}

func (p *Path) loadWord(offset int) int64 {
	defer runtime.KeepAlive(p)
	return int64(p.ports.uint64At(offset).Load())
}

// SetDiverted sends the frames of port to the ring Diverted if on is set, and otherwise to its
// interface.
func (p *Path) SetDiverted(port uint16, on bool) {
	var flag int64
	if on {
		flag = 1
	}
	p.storeWord(codegen.LocatePort(port)+codegen.Diverted, flag)
}

// IsDiverted reports what SetDiverted has last set, in this process or an earlier one.
func (p *Path) IsDiverted(port uint16) bool {
	return p.loadWord(codegen.LocatePort(port)+codegen.Diverted) != 0
}

// GetSegmentExcess returns by how many frames and octets the segments of a port's GSO
// packets exceed those packets.
func (p *Path) GetSegmentExcess(port uint16) (frames, octets int64) {
	return p.loadWord(codegen.LocatePort(port) + codegen.SegmentFrames),
		p.loadWord(codegen.LocatePort(port) + codegen.SegmentOctets)
}

// GetTimestampStatus returns the status of the last hardware timestamp on a port.
func (p *Path) GetTimestampStatus(port uint16) codegen.HardwareTimestampStatus {
	return codegen.HardwareTimestampStatus(p.loadWord(codegen.LocatePort(port) + codegen.TimestampStatus))
}

// GetClockOffset returns the first argument of the last SetClocks, of any process.
func (p *Path) GetClockOffset() (offset int64, known bool) {
	offset = p.loadWord(codegen.ClockOffset)
	return offset, offset != 0
}

// ReadLosses returns how many frames a port has lost so far, by the reason.
func (p *Path) ReadLosses(port uint16) (losses [codegen.LossKindCount]int64) {
	for i := range losses {
		losses[i] = p.loadWord(codegen.LocatePort(port) + codegen.Losses + 8*i)
	}
	return losses
}

// FrameCounts counts frames by their destination type.
type FrameCounts struct{ Unicast, Multicast, Broadcast uint64 }

// ReadFrameCounts returns what a port has received so far, and what the kernel has sent on it.
func (p *Path) ReadFrameCounts(port uint16) (in, out FrameCounts) {
	for workspace := range codegen.CountWorkspaces(p.cpuCount) {
		add := func(t *FrameCounts, offset int) {
			t.Unicast += uint64(p.loadWord(offset + codegen.Unicast))
			t.Multicast += uint64(p.loadWord(offset + codegen.Multicast))
			t.Broadcast += uint64(p.loadWord(offset + codegen.Broadcast))
		}
		add(&in, codegen.LocateFrameCounts(workspace, port))
		add(&out, codegen.LocateFrameCounts(workspace, port)+codegen.EgressCounts)
	}
	return in, out
}

// SetClocks sets the offsets of the switch time from CLOCK_MONOTONIC and from CLOCK_REALTIME.
func (p *Path) SetClocks(monotonic, wall int64) {
	p.storeWord(codegen.ClockOffset, monotonic)
	p.storeWord(codegen.WallOffset, wall)
}

// FreezeClock stops the clock at the switch time at. SetClocks must not be called afterwards.
func (p *Path) FreezeClock(at int64) {
	p.storeWord(codegen.ClockOffset, at)
	p.storeWord(codegen.Frozen, 1)
}

// SetPHCSample makes port police frames at their hardware timestamps, where they have one. The PHC
// read phcTime at the switch time at, and the switch clock runs faster than the PHC by the
// fraction drift. Calls must be milliseconds apart.
func (p *Path) SetPHCSample(port uint16, phcTime, at int64, drift float64) {
	record, bank := codegen.LocatePort(port), codegen.FirstBank
	if p.loadWord(record+codegen.ActiveBank) == codegen.FirstBank {
		bank = codegen.SecondBank
	}
	p.storeWord(record+bank+codegen.PHCTime, phcTime)
	p.storeWord(record+bank+codegen.SwitchTime, at)
	p.storeWord(record+bank+codegen.Drift, int64(drift*(1<<32)))
	p.storeWord(record+codegen.ActiveBank, int64(bank))
}

// ClearPHCSample undoes SetPHCSample.
func (p *Path) ClearPHCSample(port uint16) {
	p.storeWord(codegen.LocatePort(port)+codegen.ActiveBank, 0)
	p.storeWord(codegen.LocatePort(port)+codegen.TimestampStatus, int64(codegen.TimestampUnseen))
}
