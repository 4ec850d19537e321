package hostclock

import (
	"fmt"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/model"
)

// Host is a clock of this machine.
type Host struct {
	id     int32
	device *os.File
	// offset is the clock's last reading minus the time since opened.
	opened time.Time
	offset atomic.Int64
	failed atomic.Bool
}

// Open returns CLOCK_TAI for "", TAI or Declared, and else the PTP hardware clock at
// that path, such as /dev/ptp0.
func Open(name string) (*Host, error) {
	h := &Host{id: unix.CLOCK_TAI, opened: time.Now()}
	if !isSystemClock(name) {
		// Opening a FIFO would otherwise wait for a writer.
		device, err := os.OpenFile(name, os.O_RDONLY|unix.O_NONBLOCK, 0)
		if err != nil {
			return nil, fmt.Errorf("clock: %w; "+
				"give %q or a PTP hardware clock such as /dev/ptp0", err, TAI)
		}
		h.device, h.id = device, unix.FdToClockID(int(device.Fd()))
	}
	if _, err := h.read(); err != nil {
		_ = h.Close()
		return nil, fmt.Errorf("%s is not a readable clock: %w; give %q or a PTP hardware clock such as /dev/ptp0",
			h.Name(), err, TAI)
	}
	return h, nil
}

func (h *Host) read() (model.NetworkTime, error) {
	var now unix.Timespec
	if err := unix.ClockGettime(h.id, &now); err != nil {
		return 0, err
	}
	h.offset.Store(now.Nano() - int64(time.Since(h.opened)))
	return model.NetworkTime(now.Nano()), nil
}

// Now reads the clock. While a hardware clock can't be read, as when its driver is reloaded,
// time is extrapolated from its last reading at the host's rate.
func (h *Host) Now() model.NetworkTime {
	now, err := h.read()
	h.failed.Store(err != nil)
	if err != nil {
		return model.NetworkTime(h.offset.Load() + int64(time.Since(h.opened)))
	}
	return now
}

// Err returns an error if the last reading was extrapolated.
func (h *Host) Err() error {
	if h.failed.Load() {
		return fmt.Errorf("%s can no longer be read; restart the agent once it is back", h.Name())
	}
	return nil
}

// Name returns "CLOCK_TAI" or the device's path.
func (h *Host) Name() string {
	if h.device == nil {
		return "CLOCK_TAI"
	}
	return h.device.Name()
}

// IsPHC reports whether the clock is a PTP hardware clock.
func (h *Host) IsPHC() bool { return h.device != nil }

// TAIOffset returns the kernel's TAI minus UTC. It compares the two clocks, since a sandbox
// may forbid adjtimex even for reading.
func (*Host) TAIOffset() time.Duration {
	var utc, tai unix.Timespec
	if unix.ClockGettime(unix.CLOCK_REALTIME, &utc) != nil || unix.ClockGettime(unix.CLOCK_TAI, &tai) != nil {
		return 0
	}
	return time.Duration(tai.Nano() - utc.Nano()).Round(time.Second)
}

// Close releases a hardware clock.
func (h *Host) Close() error {
	if h.device == nil {
		return nil
	}
	return h.device.Close()
}

// Monotonic reads CLOCK_MONOTONIC, which all processes of a host share.
func Monotonic() int64 {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // Every Linux has this clock.
	return now.Nano()
}
