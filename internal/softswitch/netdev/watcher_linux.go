package netdev

import (
	"errors"
	"os"
	"sync/atomic"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// A LinkWatcher receives the kernel's notifications of changes to interfaces.
type LinkWatcher struct {
	conn   *netlink.Conn
	closed atomic.Bool
}

// WatchLinks subscribes to the changes of all interfaces in the network namespace.
func WatchLinks() (*LinkWatcher, error) {
	conn, err := netlink.Dial(unix.NETLINK_ROUTE, &netlink.Config{Groups: unix.RTMGRP_LINK})
	if err != nil {
		return nil, err
	}
	return &LinkWatcher{conn: conn}, nil
}

// Wait blocks until an interface has changed. After Close it returns os.ErrClosed.
func (w *LinkWatcher) Wait() error {
	_, err := w.conn.Receive()
	switch {
	case w.closed.Load():
		return os.ErrClosed
	case errors.Is(err, unix.ENOBUFS):
		// A notification was lost to an overflow, which also shows a change.
		return nil
	}
	return err
}

// Close interrupts Wait. It may be called more than once, and on a nil watcher.
func (w *LinkWatcher) Close() {
	if w != nil && !w.closed.Swap(true) {
		_ = w.conn.Close()
	}
}
