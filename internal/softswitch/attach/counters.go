package attach

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/psfpd/psfpd/internal/pipeline/device"
)

// A checkpoint stores the in-process counters of a port for the next process. It is stored as
// JSON.
type checkpoint struct {
	Totals device.Traffic
	// Kernel has the kernel's counters of the interface Index at the time when Totals was read.
	Index  uint32
	Kernel device.Traffic
}

// portCounters implements device.PortReader. It sums the counters of this process, of the kernel
// path and of earlier processes.
type portCounters struct {
	bridgePorts
	path *kernelPath

	// mu serializes reads, so that no checkpoint replaces a later one.
	mu                 sync.Mutex
	restored, reported map[uint16]device.Traffic
}

func newPortCounters(ports bridgePorts, path *kernelPath) *portCounters {
	t := &portCounters{
		bridgePorts: ports, path: path, restored: map[uint16]device.Traffic{}, reported: map[uint16]device.Traffic{},
	}
	for number := range ports.sockets {
		var saved checkpoint
		if json.Unmarshal(path.loadCheckpoint(number), &saved) == nil {
			t.restored[number] = saved.Totals
			ports.resumeCounting(number, saved)
		}
	}
	return t
}

func (t *portCounters) ReadLinks(ctx context.Context, ports []uint16) ([]device.Link, error) {
	links, err := t.bridgePorts.ReadLinks(ctx, ports)
	for i, number := range ports {
		p := t.sockets[number]
		if p == nil {
			continue
		}
		if rejection := p.rejection.Load(); rejection != nil {
			links[i].Status, links[i].AttachError = device.LinkAbsent, *rejection
		}
		if source := p.timestamps.Load(); source != nil && links[i].Status != device.LinkAbsent {
			links[i].Timestamps = *source
		}
	}
	return links, err
}

func (t *portCounters) ReadTraffic(ctx context.Context, ports []uint16) ([]device.Traffic, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	checkpoints, err := t.readCheckpoints(ports)
	traffic := make([]device.Traffic, len(ports))
	for i, reading := range checkpoints {
		number, totals := ports[i], reading.Totals
		if totals == nil {
			continue
		}
		t.addProcessTraffic(number, totals)
		for statistic, count := range t.restored[number] {
			totals[statistic] += count
		}
		t.path.saveCheckpoint(number, reading)
		t.path.addTraffic(number, totals)
		// While a GSO packet is being replaced by its segments, neither is counted.
		for _, statistic := range []device.Statistic{device.InFrames, device.InOctets} {
			totals[statistic] = uint64(max(int64(totals[statistic]), int64(t.reported[number][statistic])))
		}
		t.reported[number], traffic[i] = maps.Clone(totals), totals
	}
	return traffic, err
}

// saveCheckpoints stores the counters of all ports, which bounds what a crash loses.
func (t *portCounters) saveCheckpoints() {
	if t != nil {
		// A port that can't be read keeps its last checkpoint.
		_, _ = t.ReadTraffic(context.Background(), slices.Collect(maps.Keys(t.sockets)))
	}
}

// addSegmentExcess corrects the kernel's counters, in which a GSO packet is one frame.
func addSegmentExcess(t device.Traffic, frames, octets int64) {
	t[device.InFrames] += uint64(frames)
	t[device.InOctets] += uint64(octets + fcsSize*frames)
}

// frameCounts counts the frames of a socket in one direction, and those that it has dropped.
type frameCounts struct {
	unicast, multicast, broadcast, lost atomic.Uint64
}

func (t *frameCounts) countFrame(frame []byte) {
	switch {
	case len(frame) < 6 || frame[0]&1 == 0:
		t.unicast.Add(1)
	case string(frame[:6]) == "\xff\xff\xff\xff\xff\xff":
		t.broadcast.Add(1)
	default:
		t.multicast.Add(1)
	}
}

// bridgePorts adds to the kernel's counters those that only the sockets have.
type bridgePorts struct {
	*Monitor
	sockets map[uint16]*port
	shapers map[uint16]*shapedPort
}

// addProcessTraffic adds what this process has counted for a port.
func (b bridgePorts) addProcessTraffic(number uint16, t device.Traffic) {
	p := b.sockets[number]
	in, out := &p.received, &p.sent
	t[device.InUnicast], t[device.OutUnicast] = in.unicast.Load(), out.unicast.Load()
	t[device.InMulticast], t[device.OutMulticast] = in.multicast.Load(), out.multicast.Load()
	t[device.InBroadcast], t[device.OutBroadcast] = in.broadcast.Load(), out.broadcast.Load()
	t[device.InDiscards] += in.lost.Load()
	t[device.OutDiscards] += out.lost.Load()
	addSegmentExcess(t, p.excess.frames.Load(), p.excess.octets.Load())
	b.shapers[number].addTraffic(t)
}
