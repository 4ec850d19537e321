package taprio

import (
	"fmt"

	"github.com/safchain/ethtool"
	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/softswitch/netdev"
)

func (systemKernel) readDevice(link Link) (d device, err error) {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return d, fmt.Errorf("open an ethtool socket: %w", err)
	}
	defer tool.Close()
	if d.driver, err = tool.DriverName(link.Name); err != nil {
		return d, fmt.Errorf("read the name of the driver: %w", err)
	}
	// A driver with no channels uses all the queues that it has allocated.
	if channels, err := tool.GetChannels(link.Name); err == nil {
		d.queueCount = int(channels.TxCount + channels.CombinedCount)
	} else if d.queueCount, err = netdev.ReadTxQueueCount(link.Index); err != nil {
		return d, fmt.Errorf("read the number of transmit queues: %w", err)
	}
	flags, _ := tool.PrivFlags(link.Name) // Most drivers have none.
	d.isPriorityReversed = flags["reverse-tsn-txq-prio"]

	var system unix.Utsname
	var major, minor int
	if err := unix.Uname(&system); err == nil {
		_, _ = fmt.Sscanf(unix.ByteSliceToString(system.Release[:]), "%d.%d", &major, &minor)
	}
	d.hasModernTaprio = major > 6 || major == 6 && minor >= 6
	return d, nil
}
