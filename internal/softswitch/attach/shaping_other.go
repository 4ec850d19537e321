//go:build !linux

package attach

import (
	"errors"
	"time"

	"github.com/psfpd/psfpd/internal/softswitch/taprio"
)

// No interface can be attached here, so none of this runs.
type preciseTimer struct{}

func (*preciseTimer) lockThread()         {}
func (*preciseTimer) sleep(time.Duration) {}
func (*preciseTimer) wake()               {}

type kernelClocks struct{}

func (*kernelClocks) readClocks(*Bridge, *port, int) taprio.Clocks { return taprio.Clocks{} }

func (*kernelClocks) close() {}

func (*Socket) growSendBuffer() error { return errors.ErrUnsupported }
