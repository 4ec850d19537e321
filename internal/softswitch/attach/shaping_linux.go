package attach

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/softswitch/taprio"
	"github.com/psfpd/psfpd/internal/southbound/hostclock"
)

// kernelClocks reads the clocks by which taprio can run on one port.
type kernelClocks struct {
	// phc is the clock of the interface index, or nil.
	index int
	phc   *hardwareClock
}

func (k *kernelClocks) readClocks(b *Bridge, p *port, index int) taprio.Clocks {
	if index != k.index {
		k.phc.close()
		k.index, k.phc = index, p.openHardwareClock()
	}
	clocks := taprio.Clocks{
		MonotonicLead: time.Duration(b.sampleClock(hostclock.Monotonic).offset() + readTimeNamespaceOffset()),
	}
	if k.phc != nil {
		clocks.PHC = func() model.NetworkTime { return model.NetworkTime(k.phc.now()) }
	}
	return clocks
}

// growSendBuffer makes the send buffer large enough for all of taprio's queues. Otherwise the
// frames behind a closed gate would exhaust it, and those of open queues would be dropped.
func (s *Socket) growSendBuffer() error {
	const bufferSize = 32 << 20
	var setErr error
	err := s.conn.Control(func(fd uintptr) {
		setErr = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, bufferSize)
	})
	return errors.Join(err, setErr)
}

func (k *kernelClocks) close() { k.phc.close() }
