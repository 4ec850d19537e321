package kernel

import (
	"bytes"
	"fmt"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/softswitch"
)

// checkpointSize is the maximum length of a port's checkpoint.
const checkpointSize = 8 << 10

func newCheckpointMap() (*ebpf.Map, error) {
	return ebpf.NewMap(&ebpf.MapSpec{
		Name: mapCheckpoints, Type: ebpf.Hash, KeySize: 2, ValueSize: checkpointSize,
		MaxEntries: softswitch.MaxPort + 1, Flags: unix.BPF_F_NO_PREALLOC,
	})
}

// SaveCheckpoint atomically stores text for the process that adopts the program.
func (p *Path) SaveCheckpoint(port uint16, text []byte) error {
	if len(text) > checkpointSize {
		return fmt.Errorf("the checkpoint of port %d has %d octets, capacity is %d", port, len(text), checkpointSize)
	}
	value := make([]byte, checkpointSize)
	copy(value, text)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.bindings == nil {
		return nil
	}
	return p.checkpoints.Put(port, value)
}

// LoadCheckpoint returns the text that was last saved for a port, or nil.
func (p *Path) LoadCheckpoint(port uint16) []byte {
	value, _ := p.checkpoints.LookupBytes(port)
	return bytes.TrimRight(value, "\x00")
}
