package clockcheck

import (
	"bytes"
	"fmt"
	"net"

	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/southbound/hostclock"
)

// openPortPHC opens the PTP hardware clock by which the interface with portAddress
// timestamps its transmissions. It returns nil if the interface uses software timestamps.
func openPortPHC(portAddress net.HardwareAddr) (*namedClock, error) {
	interfaces, err := net.Interfaces()
	if err != nil {
		return nil, fmt.Errorf("find the interface of ptp4l: %w; "+
			"a systemd service needs RestrictAddressFamilies=AF_NETLINK", err)
	}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("find the clock of ptp4l: %w", err)
	}
	defer func() { _ = unix.Close(fd) }() // It carried no data.
	for _, candidate := range interfaces {
		if !bytes.Equal(candidate.HardwareAddr, portAddress) {
			continue
		}
		info, err := unix.IoctlGetEthtoolTsInfo(fd, candidate.Name)
		if err != nil || info.Phc_index < 0 {
			continue
		}
		// A driver that can't report its configuration counts as timestamping.
		if config, err := unix.IoctlGetHwTstamp(fd, candidate.Name); err == nil && config.Tx_type == unix.HWTSTAMP_TX_OFF {
			continue
		}
		path := fmt.Sprint("/dev/ptp", info.Phc_index)
		phc, err := hostclock.Open(path)
		if err != nil {
			return nil, fmt.Errorf("ptp4l synchronizes %s, which the agent can't read to compare its own clock; "+
				"give the agent read access to that device", path)
		}
		return &namedClock{Clock: phc, name: path, close: phc.Close}, nil
	}
	return nil, nil
}
