package attach

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// sender batches the frames of one queue for one system call.
type sender struct {
	sendMu       sync.Mutex
	outgoing     [batchSize]message
	parts        [batchSize]unix.Iovec
	frames       [batchSize][]byte
	pendingCount int
	// priority is the socket's current SO_PRIORITY.
	queue, priority uint8
}

// Send is Enqueue and Flush.
func (s *Socket) Send(frame []byte, queue uint8) error {
	return cmp.Or(s.Enqueue(frame, queue), s.Flush())
}

// Enqueue copies a frame, to be sent by Flush at the latest. The queue becomes its socket
// priority, which mqprio and taprio map to a traffic class. An error refers to earlier frames.
func (s *Socket) Enqueue(frame []byte, queue uint8) (err error) {
	s.sendMu.Lock()
	defer s.sendMu.Unlock()
	if s.pendingCount == batchSize || queue != s.queue {
		err = s.flushPending()
	}
	// An offload header of zeros requests no offload.
	i := s.pendingCount
	s.frames[i] = append(append(s.frames[i][:0], make([]byte, virtioHeaderSize)...), frame...)
	s.parts[i].Base = &s.frames[i][0]
	s.parts[i].SetLen(len(s.frames[i]))
	s.outgoing[i].Msghdr = unix.Msghdr{Iov: &s.parts[i], Iovlen: 1}
	s.pendingCount, s.queue = i+1, queue
	return err
}

// Flush sends the pending frames. It drops those that exceed the kernel's send buffer.
func (s *Socket) Flush() error {
	s.sendMu.Lock()
	defer s.sendMu.Unlock()
	return s.flushPending()
}

func (s *Socket) flushPending() error {
	if s.pendingCount == 0 {
		return nil
	}
	all, rest := s.pendingCount, s.outgoing[:s.pendingCount]
	s.pendingCount = 0
	var setErr, callErr error
	err := s.conn.Control(func(fd uintptr) {
		if s.queue != s.priority {
			if setErr = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_PRIORITY, int(s.queue)); setErr == nil {
				s.priority = s.queue
			}
		}
		for len(rest) > 0 {
			sent, errno := transferMessages(unix.SYS_SENDMMSG, fd, rest)
			for _, frame := range s.frames[all-len(rest):][:sent] {
				s.sent.countFrame(frame[virtioHeaderSize:])
			}
			if errno != 0 {
				// sendmmsg reports an error only for the first message of a call.
				sent, callErr = 1, errno
			}
			// The interface itself counts the frames that fail with ENOBUFS.
			if errno != 0 && errno != unix.ENOBUFS {
				s.sent.lost.Add(1)
			}
			rest = rest[sent:]
		}
	})
	switch {
	case err != nil:
		return os.ErrClosed
	case errors.Is(callErr, unix.EMSGSIZE):
		return s.newTooLongError()
	case errors.Is(callErr, unix.EAGAIN):
		return fmt.Errorf("%w: they arrive faster than %s transmits", ErrLost, s.name)
	case callErr != nil:
		return fmt.Errorf("%w: send on %s: %w", ErrLost, s.name, callErr)
	case setErr != nil:
		return fmt.Errorf("frames of queue %d leave with another socket priority, "+
			"since theirs needs CAP_NET_ADMIN: %w", s.queue, setErr)
	}
	return nil
}

func (s *Socket) newTooLongError() error {
	return fmt.Errorf("%w: they are longer than the MTU of %s", ErrLost, s.name)
}
