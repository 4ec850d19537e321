package attach

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// maxFrameLength is the longest frame that an MTU allows.
	maxFrameLength = 1<<16 + 32
	// rebindInterval is the polling interval for an interface that is down.
	rebindInterval = 200 * time.Millisecond
)

var errOverrun = fmt.Errorf("%w: they arrive faster than they are read", ErrLost)

// receiver is the state of the one goroutine that receives.
type receiver struct {
	incoming [batchSize]message
	vectors  [batchSize]unix.Iovec
	controls [batchSize][128]byte
	buffers  *[batchSize][virtioHeaderSize + maxFrameLength]byte
	// The messages from next to filled have not been returned yet.
	next, filled int
	// overruns is the kernel's count of the frames that it has dropped for a full receive buffer.
	overruns uint32
	// deferred is a frame to return after an overrun has been reported.
	deferred Frame
	// segments has the rest of a GRO or GSO packet, which arrived at segmentTime.
	segments    splitter
	segmentTime time.Time
}

// Pending reports whether Receive would return without a system call.
func (s *Socket) Pending() bool {
	return s.next < s.filled || s.deferred.Octets != nil || s.segments.hasNext()
}

// Receive waits for a frame. It can be called again after an error that matches ErrLost. If the
// interface is deleted and recreated, the socket binds to the new one.
func (s *Socket) Receive() (Frame, error) {
	if held := s.deferred; held.Octets != nil {
		s.deferred = Frame{}
		return held, nil
	}
	if s.segments.hasNext() {
		return Frame{Octets: s.segments.nextSegment(), Received: s.segmentTime}, nil
	}
	for s.next == s.filled {
		if err := s.receiveBatch(); err != nil {
			return Frame{}, err
		}
	}
	m, buffer, control := &s.incoming[s.next], &s.buffers[s.next], &s.controls[s.next]
	s.next++
	switch {
	case m.Flags&unix.MSG_TRUNC != 0:
		return Frame{}, s.countUnsegmented()
	case m.size < virtioHeaderSize+addressesSize:
		s.received.lost.Add(1)
		return Frame{}, fmt.Errorf("%w: they are shorter than their MAC addresses", ErrLost)
	}
	return s.restoreFrame(buffer[:m.size], control[:m.Controllen])
}

// countUnsegmented counts a GSO packet that can't be split as lost, and returns its error.
func (s *Socket) countUnsegmented() error {
	s.received.lost.Add(1)
	return s.newUnsegmentedError()
}

func (s *Socket) newDownError() error {
	return fmt.Errorf("%w: %s is down or deleted", ErrLost, s.name)
}

func (s *Socket) newUnsegmentedError() error {
	return fmt.Errorf("%w: %s has received a GSO packet that is longer than 64 KiB, or neither TCP nor UDP; "+
		"set gso_max_segs to 1 on its sender's interface", ErrLost, s.name)
}

// receiveBatch waits for the next batch, though it may return with none.
func (s *Socket) receiveBatch() error {
	if s.buffers == nil {
		s.buffers, s.filled = new([batchSize][virtioHeaderSize + maxFrameLength]byte), batchSize
	}
	for i := range s.filled {
		s.vectors[i].Base = &s.buffers[i][0]
		s.vectors[i].SetLen(len(s.buffers[i]))
		s.incoming[i].Msghdr = unix.Msghdr{Iov: &s.vectors[i], Iovlen: 1, Control: &s.controls[i][0]}
		s.incoming[i].SetControllen(len(s.controls[i]))
	}
	s.next, s.filled = 0, 0
	var errno unix.Errno
	err := s.conn.Read(func(fd uintptr) bool {
		s.filled, errno = transferMessages(unix.SYS_RECVMMSG, fd, s.incoming[:])
		return errno != unix.EAGAIN
	})
	switch {
	case s.closed.Load():
		return os.ErrClosed
	case errors.Is(err, os.ErrDeadlineExceeded):
		return s.rebindByName()
	case err != nil:
		return err
	case errno == unix.ENETDOWN:
		return errors.Join(s.newDownError(), s.setReadTimeout(rebindInterval))
	case errno == unix.EINVAL:
		// EINVAL indicates a GSO type that virtio_net_hdr can't describe.
		return s.countUnsegmented()
	case errno != 0:
		return errno
	}
	return nil
}

// setReadTimeout fails only for a socket that is closed.
func (s *Socket) setReadTimeout(d time.Duration) error {
	var deadline time.Time
	if d > 0 {
		deadline = time.Now().Add(d)
	}
	if s.file.SetReadDeadline(deadline) != nil {
		return os.ErrClosed
	}
	return nil
}

// rebindByName binds to the interface that currently has the socket's name, once that is up.
func (s *Socket) rebindByName() error {
	device, callErr := findEthernetInterface(s.name)
	if callErr != nil || device.Flags&net.FlagUp == 0 {
		return s.setReadTimeout(rebindInterval)
	}
	if s.bindInterface(device.Index) != nil {
		return s.setReadTimeout(rebindInterval)
	}
	return s.setReadTimeout(0)
}

// offloadHeader has the fields of a struct virtio_net_hdr.
type offloadHeader struct {
	needsChecksum, isGSO                       bool
	segmentSize, checksumStart, checksumOffset int
}

func parseOffloadHeader(header []byte) offloadHeader {
	field := func(offset int) int { return int(binary.NativeEndian.Uint16(header[offset:])) }
	return offloadHeader{
		needsChecksum: header[0]&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM != 0,
		isGSO:         header[1] != unix.VIRTIO_NET_HDR_GSO_NONE,
		segmentSize:   field(4), checksumStart: field(6), checksumOffset: field(8),
	}
}

// applyOffloads completes the checksum of frame, or replaces it by its first segment. It
// returns false for a packet that can't be split.
func (s *Socket) applyOffloads(frame *Frame, offload offloadHeader) bool {
	if !offload.needsChecksum {
		offload.checksumStart = 0
	}
	if !offload.isGSO {
		if offload.needsChecksum && offload.checksumStart < len(frame.Octets) {
			completeChecksum(frame.Octets[offload.checksumStart:], offload.checksumOffset)
		}
		return true
	}
	if !s.segments.startPacket(frame.Octets, offload.segmentSize, offload.checksumStart) {
		return false
	}
	if !s.groActive.Load() {
		s.segments.addExcess(&s.excess)
	}
	frame.Octets, s.segmentTime = s.segments.nextSegment(), frame.Received
	return true
}

// restoreFrame reconstructs the frame as it was, or would be, on the wire, from the received
// octets and their control messages.
func (s *Socket) restoreFrame(received, control []byte) (Frame, error) {
	native := binary.NativeEndian
	frame, overruns := Frame{Octets: received[virtioHeaderSize:]}, s.overruns
	// The tag is restored over the end of the offload header.
	offload := parseOffloadHeader(received)
	for len(control) > 0 {
		header, data, rest, err := unix.ParseOneSocketControlMessage(control)
		if err != nil {
			return Frame{}, fmt.Errorf("parse the control messages of a frame: %w", err)
		}
		switch control = rest; [2]int32{header.Level, header.Type} {
		case [2]int32{unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW}:
			frame.Received = time.Unix(int64(native.Uint64(data)), int64(native.Uint64(data[8:])))
		case [2]int32{unix.SOL_SOCKET, unix.SO_RXQ_OVFL}:
			overruns = native.Uint32(data)
		case [2]int32{unix.SOL_PACKET, unix.PACKET_AUXDATA}:
			// A struct tpacket_auxdata starts with its status, and ends with the TCI and the TPID.
			if native.Uint32(data)&unix.TP_STATUS_VLAN_VALID != 0 {
				frame.Octets = received[virtioHeaderSize-tagSize:]
				restoreTag(frame.Octets, native.Uint16(data[18:]), native.Uint16(data[16:]))
				offload.checksumStart += tagSize
			}
		}
	}
	if !s.applyOffloads(&frame, offload) {
		return Frame{}, s.countUnsegmented()
	}
	if overruns != s.overruns {
		s.received.lost.Add(uint64(overruns - s.overruns))
		s.overruns, s.deferred = overruns, frame
		return Frame{}, errOverrun
	}
	return frame, nil
}
