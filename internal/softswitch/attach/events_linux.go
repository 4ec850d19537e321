package attach

import (
	"errors"
	"fmt"
	"math"
	"os"

	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/softswitch/netdev"
)

func watchLinks() (*netdev.LinkWatcher, error) {
	watcher, err := netdev.WatchLinks()
	if err != nil {
		return nil, fmt.Errorf("watch the interfaces: %w", annotateSandboxError(err))
	}
	return watcher, nil
}

// watchWallClock returns a timerfd that never expires, and whose read is cancelled each
// time that CLOCK_REALTIME is set.
func watchWallClock() (*os.File, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_REALTIME, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("watch the clock: %w", err)
	}
	never := unix.ItimerSpec{Value: unix.NsecToTimespec(math.MaxInt64)}
	if err := unix.TimerfdSettime(fd, unix.TFD_TIMER_ABSTIME|unix.TFD_TIMER_CANCEL_ON_SET, &never, nil); err != nil {
		_ = unix.Close(fd)
		return nil, fmt.Errorf("watch the clock: %w", err)
	}
	return os.NewFile(uintptr(fd), "timerfd"), nil
}

// waitForClockChange takes the result of watchWallClock.
func waitForClockChange(timer *os.File) error {
	if _, err := timer.Read(make([]byte, 8)); !errors.Is(err, unix.ECANCELED) {
		return err
	}
	return nil
}

// handleEvents calls handle each time that wait returns, until either fails. It does not
// report os.ErrClosed.
func handleEvents(wait, handle func() error) error {
	for {
		if err := wait(); err != nil {
			return ignoreClosed(err)
		}
		if err := handle(); err != nil {
			return ignoreClosed(err)
		}
	}
}

func isDeviceAbsent(err error) bool { return errors.Is(err, unix.ENODEV) || errors.Is(err, unix.ENXIO) }
