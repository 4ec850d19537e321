package attach

import (
	"errors"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/softswitch/kernel/codegen"
	"github.com/psfpd/psfpd/internal/softswitch/netdev"
)

// refreshTimestampSources keeps each NIC timestamping all frames, and updates the source that
// its port reports.
func (k *kernelPath) refreshTimestampSources() {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.closed {
		return
	}
	for number, p := range k.ports {
		source := device.Timestamps{Source: device.SoftwareTimestamps, Reason: "the interface has no readable PTP clock"}
		if k.states[number].phc != nil {
			filterErr := netdev.WidenTimestampFilter(netdev.SystemTimestamps{}, p.Interface)
			source = describeTimestamps(filterErr, k.path.GetTimestampStatus(number))
		}
		p.timestamps.Store(&source)
	}
}

// describeTimestamps returns the timestamp source for a NIC with a readable clock.
func describeTimestamps(filterErr error, status codegen.HardwareTimestampStatus) device.Timestamps {
	software := device.Timestamps{Source: device.SoftwareTimestamps}
	switch {
	case status == codegen.TimestampIsPointer:
		software.Reason = "the driver passes hardware timestamps in a form that eBPF can't read"
	case errors.Is(filterErr, netdev.ErrTimestampsOff):
		software.Reason = filterErr.Error() + "; ptp4l or `hwstamp_ctl -r 1` turns them on"
	case filterErr != nil:
		software.Reason = filterErr.Error()
	case status == codegen.TimestampUnseen:
		software.Reason = "no frame has had a hardware timestamp yet"
	case status == codegen.TimestampOutOfRange:
		software.Reason = "the hardware timestamps are not within the last second of the NIC's PTP clock"
	default:
		return device.Timestamps{Source: device.HardwareTimestamps}
	}
	return software
}
