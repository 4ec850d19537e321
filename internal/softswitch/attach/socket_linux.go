package attach

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// receiveBufferSize is the SO_RCVBUF of each socket, in octets.
	receiveBufferSize = 8 << 20
	// batchSize is the maximum number of frames in one system call.
	batchSize = 32
	// virtioHeaderSize is the size of the struct virtio_net_hdr before each frame.
	virtioHeaderSize = 10
)

// message is a struct mmsghdr.
type message struct {
	unix.Msghdr
	size uint32
}

// transferMessages is recvmmsg or sendmmsg, which package unix lacks. The socket never blocks, so
// the call can bypass Go's scheduler.
func transferMessages(call, fd uintptr, messages []message) (int, syscall.Errno) {
	n, _, errno := unix.RawSyscall6(call, fd, uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), 0, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}

// A Socket receives and sends the frames of one interface through AF_PACKET. One
// goroutine may receive while any number send.
type Socket struct {
	name   string
	file   *os.File
	conn   syscall.RawConn
	closed atomic.Bool
	// protocol is 0 while the socket receives nothing.
	protocol atomic.Uint32
	// bindMu guards index, which is the interface index, or 0 for none.
	bindMu sync.Mutex
	index  int
	// While suspended is set, the socket binds to no interface.
	suspended atomic.Bool
	// groActive is set if the kernel merges frames after the driver has counted them.
	groActive atomic.Bool
	excess    segmentExcess
	receiver
	sender
	received, sent frameCounts
}

// Listen opens an Ethernet interface, and makes it promiscuous until Close. The
// socket does not see what this host sends on the interface.
func Listen(name string) (*Socket, error) {
	s, err := openSocket(name)
	if err != nil {
		return nil, err
	}
	if err := s.startReceiving(); err != nil {
		s.Close()
		return nil, fmt.Errorf("open %s with AF_PACKET: %w", name, err)
	}
	return s, nil
}

// startReceiving must precede the first Receive, which polls for an interface that is absent.
func (s *Socket) startReceiving() error {
	s.protocol.Store(unix.ETH_P_ALL)
	return s.rebindByName()
}

// openSocket is Listen for a socket that only sends.
func openSocket(name string) (*Socket, error) {
	device, err := findEthernetInterface(name)
	if err != nil {
		return nil, err
	}
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("opening %s needs the capability CAP_NET_RAW; run as root, "+
			"or grant it with `setcap cap_net_raw+ep %s`: %w", name, getExecutablePath(), err)
	}
	if err != nil {
		return nil, fmt.Errorf("open %s with AF_PACKET: %w", name, annotateSandboxError(err))
	}
	s := &Socket{name: name, file: os.NewFile(uintptr(fd), name)}
	if s.conn, err = s.file.SyscallConn(); err == nil {
		err = configureSocket(fd)
	}
	if err == nil {
		err = s.bindInterface(device.Index)
	}
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("open %s with AF_PACKET: %w", name, err)
	}
	return s, nil
}

// annotateSandboxError explains the error that systemd's RestrictAddressFamilies gives.
func annotateSandboxError(err error) error {
	if errors.Is(err, unix.EAFNOSUPPORT) {
		return fmt.Errorf("%w; a systemd service needs RestrictAddressFamilies=AF_PACKET AF_NETLINK "+
			"and the capability CAP_NET_RAW", err)
	}
	return err
}

func getExecutablePath() string {
	path, err := os.Executable()
	if err != nil {
		return os.Args[0]
	}
	return path
}

func findEthernetInterface(name string) (*net.Interface, error) {
	all, err := net.Interfaces()
	if err != nil {
		return nil, fmt.Errorf("list the interfaces: %w", annotateSandboxError(err))
	}
	all = slices.DeleteFunc(all, func(i net.Interface) bool { return len(i.HardwareAddr) != 6 })
	var names []string
	for _, i := range all {
		if i.Name == name {
			return &i, nil
		}
		names = append(names, i.Name)
	}
	if len(names) == 0 {
		return nil, fmt.Errorf("%s is not an Ethernet interface, and this network namespace has none", name)
	}
	return nil, fmt.Errorf("%s is not an Ethernet interface; this network namespace has %s", name,
		strings.Join(names, ", "))
}

func configureSocket(fd int) error {
	// Without CAP_NET_ADMIN the buffer is limited to net.core.rmem_max.
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, receiveBufferSize) != nil {
		if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, receiveBufferSize); err != nil {
			return fmt.Errorf("set SO_RCVBUF: %w", err)
		}
	}
	for _, option := range []struct {
		level, number int
		name          string
	}{
		{unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, "SO_TIMESTAMPNS_NEW (Linux 5.1)"},
		{unix.SOL_SOCKET, unix.SO_RXQ_OVFL, "SO_RXQ_OVFL"},
		{unix.SOL_PACKET, unix.PACKET_AUXDATA, "PACKET_AUXDATA"},
		{unix.SOL_PACKET, unix.PACKET_VNET_HDR, "PACKET_VNET_HDR"},
		{unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, "PACKET_IGNORE_OUTGOING"},
	} {
		if err := unix.SetsockoptInt(fd, option.level, option.number, 1); err != nil {
			return fmt.Errorf("set %s: %w", option.name, err)
		}
	}
	return nil
}

// Close makes Receive and Send return os.ErrClosed.
func (s *Socket) Close() {
	s.closed.Store(true)
	_ = s.file.Close() // It fails only when it is closed already.
}
