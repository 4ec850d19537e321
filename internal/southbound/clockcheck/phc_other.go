//go:build !linux

package clockcheck

import "net"

// openPortPHC returns nil, since only Linux has PTP hardware clocks.
func openPortPHC(net.HardwareAddr) (*namedClock, error) { return nil, nil }
