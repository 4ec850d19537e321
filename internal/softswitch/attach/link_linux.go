package attach

import (
	"fmt"

	"github.com/jsimonetti/rtnetlink/v2"
	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/softswitch/netdev"
)

// A linkReader reads the state and the counters of interfaces.
type linkReader struct{ *netdev.Conn }

func openLinkReader() (*linkReader, error) {
	conn, err := netdev.Dial()
	if err != nil {
		return nil, fmt.Errorf("open netlink: %w", annotateSandboxError(err))
	}
	return &linkReader{conn}, nil
}

// readLink returns the state of an interface, except for its speed.
func (r *linkReader) readLink(name string) (kernelLink, error) {
	link, err := r.FindLink(name)
	if link == nil {
		return kernelLink{Status: device.LinkAbsent}, err
	}
	state := kernelLink{index: uint32(link.Index), Status: device.LinkDown, Address: link.Address}
	// The flags follow the carrier at once, and IFLA_OPERSTATE up to a second later.
	const up = unix.IFF_UP | unix.IFF_LOWER_UP
	if link.Flags&(up|unix.IFF_DORMANT) == up {
		state.Status = device.LinkUp
	}
	if link.CarrierDownCount != nil {
		state.Losses = *link.CarrierDownCount
	}
	if link.Stats64 != nil {
		state.traffic, state.dropped = convertStats(link.Stats64), link.Stats64.RXDropped
	}
	return state, nil
}

// readSpeed returns the speed of an interface in bit/s, or 0 if it is unknown.
func (*linkReader) readSpeed(name string) uint64 { return netdev.ReadSpeed(name) }

func convertStats(s *rtnetlink.LinkStats64) device.Traffic {
	return device.Traffic{
		device.InFrames: s.RXPackets, device.InOctets: s.RXBytes + fcsSize*s.RXPackets,
		device.InErrors: s.RXErrors, device.InDiscards: s.RXDropped + s.RXMissedErrors,
		device.OutFrames: s.TXPackets, device.OutOctets: s.TXBytes + fcsSize*s.TXPackets,
		device.OutErrors: s.TXErrors, device.OutDiscards: s.TXDropped,
	}
}
