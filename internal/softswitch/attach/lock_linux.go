package attach

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"

	"golang.org/x/sys/unix"
)

var errInterfaceLocked = errors.New("is attached to the switch")

// lockInterface excludes other switches from the interface name until the result is closed. A
// second switch would forward what the first drops, and remove its taprio as stale.
//
// The lock is the name of an abstract socket. Like the interface's name, it belongs to the network
// namespace, and the kernel releases it however the process ends.
func lockInterface(name string) (io.Closer, error) {
	address := &net.UnixAddr{Net: "unix", Name: "@psfpd/attach/" + name}
	listener, err := net.ListenUnix(address.Net, address)
	switch {
	case errors.Is(err, unix.EADDRINUSE):
		return nil, fmt.Errorf("%s %w in %s; stop that one first", name, errInterfaceLocked, describeLockHolder(address))
	case errors.Is(err, unix.EAFNOSUPPORT), errors.Is(err, os.ErrPermission):
		// In a sandbox that forbids such sockets, the switch runs without the lock.
		return io.NopCloser(nil), nil
	case err != nil:
		return nil, fmt.Errorf("lock the interface %s: %w", name, err)
	}
	return listener, nil
}

// describeLockHolder names the process that listens at address.
func describeLockHolder(address *net.UnixAddr) string {
	const unknown = "another process"
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return unknown
	}
	defer func() { _ = unix.Close(fd) }()
	if unix.Connect(fd, &unix.SockaddrUnix{Name: address.Name}) != nil {
		return unknown
	}
	peer, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil || peer.Pid == 0 {
		return unknown
	}
	return fmt.Sprint("process ", peer.Pid)
}
