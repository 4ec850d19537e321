//go:build !linux

package hostclock

import (
	"fmt"
	"time"

	"github.com/psfpd/psfpd/internal/model"
)

// taiOffset is TAI minus UTC since 2017.
const taiOffset = 37 * time.Second

// Host is the system's clock, converted to TAI.
type Host struct{}

// Open returns the system's clock for "", TAI or Declared. Only Linux has others.
func Open(name string) (*Host, error) {
	if !isSystemClock(name) {
		return nil, fmt.Errorf("clock %s: PTP hardware clocks need Linux", name)
	}
	return &Host{}, nil
}

// Now reads the clock.
func (*Host) Now() model.NetworkTime {
	return model.NetworkTime(time.Now().Add(taiOffset).UnixNano())
}

// Err is always nil: the system's clock can always be read.
func (*Host) Err() error { return nil }

// TAIOffset returns the assumed TAI minus UTC.
func (*Host) TAIOffset() time.Duration { return taiOffset }

// Name returns the source of the time.
func (*Host) Name() string { return "UTC+37s" }

// IsPHC is always false.
func (*Host) IsPHC() bool { return false }

// Close does nothing.
func (*Host) Close() error { return nil }

// Monotonic returns 0: only on Linux can a switch share its clock.
func Monotonic() int64 { return 0 }
