package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/ringbuf"

	"github.com/psfpd/psfpd/internal/softswitch/interp"
	"github.com/psfpd/psfpd/internal/softswitch/kernel/codegen"
)

// A Ring transfers frames from the kernel. One goroutine may read it.
type Ring struct {
	buffer *ebpf.Map
	reader *ringbuf.Reader
	record ringbuf.Record
	// mu keeps HasPending from using a closed reader, which would panic.
	mu     sync.Mutex
	closed bool
}

func newRing(name string, size uint32) (*Ring, error) {
	buffer, err := ebpf.NewMap(&ebpf.MapSpec{Name: name, Type: ebpf.RingBuf, MaxEntries: size})
	if err != nil {
		return nil, fmt.Errorf("create a ring buffer: %w", err)
	}
	return openRing(buffer)
}

// openRing takes ownership of buffer.
func openRing(buffer *ebpf.Map) (*Ring, error) {
	reader, err := ringbuf.NewReader(buffer)
	if err != nil {
		_ = buffer.Close()
		return nil, fmt.Errorf("open a ring buffer: %w", err)
	}
	return &Ring{buffer: buffer, reader: reader}, nil
}

// Receive waits for a frame, which is valid until the next call. Once the path is
// closed, the error is os.ErrClosed.
func (r *Ring) Receive() (interp.Output, error) {
	if err := r.reader.ReadInto(&r.record); err != nil {
		return interp.Output{}, err
	}
	output, _ := parseRecord(r.record.RawSample)
	return output, nil
}

// GetSegmentSize returns 0 if the last frame is one to send. Otherwise that is a GSO
// packet which its port has received, and this is the payload size of its segments.
func (r *Ring) GetSegmentSize() int {
	return int(binary.NativeEndian.Uint32(r.record.RawSample[codegen.RecordSegmentSize:]))
}

// HasPending reports whether Receive would return at once.
func (r *Ring) HasPending() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return !r.closed && r.reader.AvailableBytes() > 0
}

func (r *Ring) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	_ = errors.Join(r.reader.Close(), r.buffer.Close())
}
