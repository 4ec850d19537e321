package netdev

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// ErrTimestampsOff reports a NIC that timestamps no received frame.
var ErrTimestampsOff = errors.New("hardware receive timestamps are off")

// A TimestampDriver reads and writes the hardware timestamp configuration of an interface.
type TimestampDriver interface {
	GetConfig(name string) (*unix.HwTstampConfig, error)
	SetConfig(name string, config *unix.HwTstampConfig) error
}

// SystemTimestamps is the TimestampDriver of the kernel.
type SystemTimestamps struct{}

func callWithSocket(call func(fd int) error) error {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fd) }()
	return call(fd)
}

// GetConfig implements TimestampDriver.
func (SystemTimestamps) GetConfig(name string) (config *unix.HwTstampConfig, err error) {
	err = callWithSocket(func(fd int) (err error) {
		config, err = unix.IoctlGetHwTstamp(fd, name)
		return err
	})
	return config, err
}

// SetConfig implements TimestampDriver.
func (SystemTimestamps) SetConfig(name string, config *unix.HwTstampConfig) error {
	return callWithSocket(func(fd int) error { return unix.IoctlSetHwTstamp(fd, name, config) })
}

// WidenTimestampFilter makes a NIC that timestamps some received frames timestamp all.
// Each start of ptp4l narrows the filter to PTP event messages. The transmit setting
// stays as it is. The result is nil if the NIC timestamps all frames now.
func WidenTimestampFilter(driver TimestampDriver, name string) error {
	config, err := driver.GetConfig(name)
	switch {
	case err != nil:
		return fmt.Errorf("read the receive timestamp filter: %w", err)
	case config.Rx_filter == unix.HWTSTAMP_FILTER_ALL:
		return nil
	case config.Rx_filter == unix.HWTSTAMP_FILTER_NONE:
		return ErrTimestampsOff
	}
	link, err := getLinkByName(name)
	if err == nil {
		err = recordTimestampFilter(link, config.Rx_filter)
	}
	if err == nil {
		config.Rx_filter = unix.HWTSTAMP_FILTER_ALL
		err = driver.SetConfig(name, config)
	}
	if err != nil {
		return fmt.Errorf("the NIC timestamps only some frames, and its filter can't be widened: %w", err)
	}
	return nil
}

// recordTimestampFilter replaces the record of any earlier filter.
func recordTimestampFilter(link *Link, filter int32) error {
	current := fmt.Sprint(settingTimestampFilter, filter)
	for setting, record := range listRecords(link) {
		if setting != current && strings.HasPrefix(setting, settingTimestampFilter) {
			if err := changeAltName(unix.RTM_DELLINKPROP, link.Index, record); err != nil {
				return err
			}
		}
	}
	return addRecord(link, current)
}

// restoreTimestampFilter keeps a filter that another program has set since.
func restoreTimestampFilter(driver TimestampDriver, name, previous string) error {
	filter, err := strconv.ParseInt(previous, 10, 32)
	if err != nil {
		return err
	}
	config, err := driver.GetConfig(name)
	if err != nil || config.Rx_filter != unix.HWTSTAMP_FILTER_ALL {
		return err
	}
	config.Rx_filter = int32(filter)
	return driver.SetConfig(name, config)
}
