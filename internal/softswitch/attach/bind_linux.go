package attach

import (
	"context"
	"encoding/binary"
	"os"

	"golang.org/x/sys/unix"
)

// trackInterfaceNames keeps each socket bound to the interface that has its port's name, until ctx
// ends. A packet socket does not detect a rename by itself.
func (b *Bridge) trackInterfaceNames(ctx context.Context) error {
	watcher, err := watchLinks()
	if err != nil {
		return err
	}
	defer watcher.Close()
	defer context.AfterFunc(ctx, watcher.Close)()
	if err := b.syncInterpreter(); err != nil {
		return ignoreClosed(err)
	}
	return handleEvents(watcher.Wait, b.syncInterpreter)
}

func (b *Bridge) syncInterpreter() error { return b.syncInterfaces((*port).bindInterpreter) }

// ensureBound binds the socket to the interface index, unless it is bound already. It queries the
// kernel, because an interface may leave the namespace and return with the same index.
func (s *Socket) ensureBound(index int) error {
	var address unix.Sockaddr
	if s.conn.Control(func(fd uintptr) { address, _ = unix.Getsockname(int(fd)) }) != nil {
		return os.ErrClosed
	}
	if bound, ok := address.(*unix.SockaddrLinklayer); ok && bound.Ifindex == index {
		return nil
	}
	return s.bindInterface(index)
}

// getIndex returns the index of the interface that the socket is bound to, or 0.
func (s *Socket) getIndex() int {
	s.bindMu.Lock()
	defer s.bindMu.Unlock()
	return s.index
}

// bindInterface binds the socket to the interface index, or to none if index is 0.
func (s *Socket) bindInterface(index int) (callErr error) {
	s.bindMu.Lock()
	defer s.bindMu.Unlock()
	if s.suspended.Load() {
		index = 0
	}
	if s.conn.Control(func(fd uintptr) { callErr = s.bindDescriptor(int(fd), index) }) != nil {
		return os.ErrClosed
	}
	return callErr
}

func (s *Socket) bindDescriptor(fd, index int) error {
	// To Linux the index 0 means all interfaces. noFrames is a length, so no frame has it as
	// EtherType.
	const noFrames = 0x05FF
	protocol := uint16(s.protocol.Load())
	if index == 0 && protocol != 0 {
		protocol = noFrames
	}
	protocol = binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, protocol))
	if err := unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: protocol, Ifindex: index}); err != nil {
		return err
	}
	promiscuous := func(change int) error {
		if s.index == 0 {
			return nil
		}
		request := unix.PacketMreq{Ifindex: int32(s.index), Type: unix.PACKET_MR_PROMISC}
		return unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, change, &request)
	}
	_ = promiscuous(unix.PACKET_DROP_MEMBERSHIP) // A deleted interface has no membership to drop.
	s.index = index
	return promiscuous(unix.PACKET_ADD_MEMBERSHIP)
}
