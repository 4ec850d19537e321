package attach

import (
	"fmt"
	"math"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/southbound/hostclock"
)

func readWallClock() int64 { return time.Now().UnixNano() }

// readTimeNamespaceOffset returns the offset of CLOCK_MONOTONIC in this process's time namespace
// from the clock that eBPF reads.
func readTimeNamespaceOffset() int64 {
	var seconds, nanoseconds int64
	// A kernel with no such file has no such namespaces.
	offsets, _ := os.ReadFile("/proc/self/timens_offsets")
	_, _ = fmt.Sscanf(string(offsets), "monotonic %d %d", &seconds, &nanoseconds)
	return seconds*int64(time.Second) + nanoseconds
}

// A hardwareClock is the PTP hardware clock (PHC) with which a NIC timestamps frames.
type hardwareClock struct {
	host *hostclock.Host
	// anchor is the sample at the start of the current drift measurement.
	anchor clockSample
	drift  float64
}

// openHardwareClock returns nil if the interface has no readable PHC, or no receive timestamps.
func (p *port) openHardwareClock() *hardwareClock {
	var info *unix.EthtoolTsInfo
	var callErr error
	err := p.conn.Control(func(fd uintptr) { info, callErr = unix.IoctlGetEthtoolTsInfo(int(fd), p.Interface) })
	if err != nil || callErr != nil {
		return nil
	}
	if info.Phc_index < 0 || info.So_timestamping&unix.SOF_TIMESTAMPING_RX_HARDWARE == 0 {
		return nil
	}
	host, err := hostclock.Open(fmt.Sprint("/dev/ptp", info.Phc_index))
	if err != nil {
		p.log.Warn("frames are policed at the kernel's timestamps, and not at the NIC's", "reason", err)
		return nil
	}
	return &hardwareClock{host: host}
}

func (c *hardwareClock) now() int64 { return int64(c.host.Now()) }

// estimateDrift returns the fractional frequency offset of the switch clock from the PHC, between
// the last two samples that were a second apart.
func (c *hardwareClock) estimateDrift(r clockSample) float64 {
	// No oscillator exceeds maxDrift. A larger value results from a step of the PHC.
	const maxDrift = 1e-3
	if r.switchTime-c.anchor.switchTime >= int64(time.Second) {
		drift := float64(r.offset()-c.anchor.offset()) / float64(r.clockTime-c.anchor.clockTime)
		if math.Abs(drift) < maxDrift {
			c.drift = drift
		}
		c.anchor = r
	}
	return c.drift
}

func (c *hardwareClock) close() {
	if c != nil {
		_ = c.host.Close()
	}
}
