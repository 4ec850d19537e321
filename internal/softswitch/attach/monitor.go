package attach

import (
	"context"
	"fmt"
	"maps"
	"sync"

	"github.com/psfpd/psfpd/internal/pipeline/device"
)

// Linux counts no FCS among a frame's octets, and RFC 8343 does.
const fcsSize = 4

// kernelLink is the kernel's state of an interface.
type kernelLink struct {
	device.Link
	// index is 0 for an interface that is absent.
	index   uint32
	traffic device.Traffic
	// dropped is the part of its discards that Linux calls rx_dropped.
	dropped uint64
}

// A Monitor implements device.PortReader for attached interfaces. Its counters start at 0, and
// continue when an interface is deleted and recreated.
type Monitor struct {
	mu sync.Mutex
	// reader is nil once the monitor is closed.
	reader *linkReader
	ports  map[uint16]*monitoredPort
}

type monitoredPort struct {
	name string
	// On the kernel path rx_dropped does not count losses: it includes each frame that was
	// switched, and then passed to a host with no handler for it.
	inKernel bool
	last     kernelLink
	// These accumulate the increments between readings.
	traffic device.Traffic
	losses  uint32
}

// NewMonitor starts counting for the interfaces of links.
func NewMonitor(links []Link, inKernel bool) (*Monitor, error) {
	reader, err := openLinkReader()
	if err != nil {
		return nil, err
	}
	m := &Monitor{reader: reader, ports: map[uint16]*monitoredPort{}}
	for _, l := range links {
		p := &monitoredPort{name: l.Interface, inKernel: inKernel, traffic: device.Traffic{}}
		if err := p.refreshState(reader); err != nil {
			m.Close()
			return nil, err
		}
		for statistic := range p.traffic {
			p.traffic[statistic] = 0
		}
		m.ports[l.Port] = p
	}
	return m, nil
}

// Close freezes the counters at their last readings. It may be called more than once.
func (m *Monitor) Close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.reader != nil {
		m.reader.Close()
		m.reader = nil
	}
}

func (p *monitoredPort) refreshState(reader *linkReader) error {
	now, err := reader.readLink(p.name)
	if err != nil {
		return fmt.Errorf("read the state of %s: %w", p.name, err)
	}
	if p.inKernel && now.traffic != nil {
		now.traffic[device.InDiscards] -= now.dropped
	}
	last := p.last
	if now.index != last.index {
		last = kernelLink{Link: device.Link{Losses: now.Losses}}
		p.losses++
	}
	p.losses += now.Losses - last.Losses
	for statistic, count := range now.traffic {
		// Some drivers reset their counters with the link.
		if count >= last.traffic[statistic] {
			count -= last.traffic[statistic]
		}
		p.traffic[statistic] += count
	}
	// The speed changes only with the carrier, and some drivers are slow to report it.
	now.Speed = last.Speed
	if now.index != 0 && (now.Status != last.Status || now.Losses != last.Losses) {
		now.Speed = reader.readSpeed(p.name)
	}
	p.last = now
	return nil
}

// forEachPort refreshes each port that has an interface, and calls visit with its index in ports.
func (m *Monitor) forEachPort(ports []uint16, visit func(int, *monitoredPort)) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	for i, number := range ports {
		p := m.ports[number]
		if p == nil {
			continue
		}
		if m.reader != nil {
			if err := p.refreshState(m.reader); err != nil {
				return err
			}
		}
		visit(i, p)
	}
	return nil
}

// ReadLinks implements device.PortReader.
func (m *Monitor) ReadLinks(_ context.Context, ports []uint16) ([]device.Link, error) {
	links := make([]device.Link, len(ports))
	for i := range links {
		links[i].Status = device.LinkAbsent
	}
	err := m.forEachPort(ports, func(i int, p *monitoredPort) {
		links[i] = p.last.Link
		links[i].Losses = p.losses
	})
	return links, err
}

// ReadTraffic implements device.PortReader. The kernel does not count frames by
// their destinations.
func (m *Monitor) ReadTraffic(_ context.Context, ports []uint16) ([]device.Traffic, error) {
	traffic := make([]device.Traffic, len(ports))
	err := m.forEachPort(ports, func(i int, p *monitoredPort) { traffic[i] = maps.Clone(p.traffic) })
	return traffic, err
}

// readCheckpoints is ReadTraffic with the kernel's own counts.
func (m *Monitor) readCheckpoints(ports []uint16) ([]checkpoint, error) {
	checkpoints := make([]checkpoint, len(ports))
	err := m.forEachPort(ports, func(i int, p *monitoredPort) {
		checkpoints[i] = checkpoint{Totals: maps.Clone(p.traffic), Index: p.last.index, Kernel: p.last.traffic}
	})
	return checkpoints, err
}

// resumeCounting makes a new monitor count from a checkpoint, if that is of the same interface.
func (m *Monitor) resumeCounting(port uint16, from checkpoint) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if p := m.ports[port]; p.last.index == from.Index {
		p.last.traffic = from.Kernel
	}
}
