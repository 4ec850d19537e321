package attach

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/tas"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/softswitch/taprio"
)

const (
	// defaultLinkRate is the rate in bit/s of an interface that does not report its speed.
	defaultLinkRate = 1_000_000_000
	// reconcileInterval is how often the choice of a shaper is checked against links and clocks.
	reconcileInterval = 100 * time.Millisecond
	// drainPollInterval replaces it while taprio sends its backlog before its removal.
	drainPollInterval = time.Millisecond
)

// Shaping configures how the transmission gates of the interfaces are enforced.
type Shaping struct {
	// BuiltIn disables taprio. Otherwise Taprio selects where it is used.
	BuiltIn bool
	Taprio  taprio.Policy
	// Rate, in bit/s, overrides the speed of each interface while its port is shaped. Only the
	// built-in shaper supports it.
	Rate uint64
}

// shapedPort selects a port's shaper, and reconciles it with the traffic manager.
type shapedPort struct {
	*port
	bridge *Bridge
	queues *builtInShaper
	// activeShaper and taprioDrops are nil until the port first needs a shaper.
	activeShaper atomic.Pointer[device.Shaper]
	taprioDrops  atomic.Pointer[[tas.QueueCount]uint64]
	// reconcileTimer is reset by each call of reconcileShaper.
	reconcileTimer *time.Timer

	mu               sync.Mutex
	qdisc            *taprio.Qdisc
	clocks           kernelClocks
	diverted, closed bool
	// staleQdiscIndex is the index of an interface that has the taprio of a killed switch, or 0.
	staleQdiscIndex int
}

func (b *Bridge) openShapers(o Shaping) {
	b.shaping, b.shapers = o, map[uint16]*shapedPort{}
	for number, p := range b.ports {
		s := &shapedPort{port: p, bridge: b, reconcileTimer: time.NewTimer(0)}
		s.queues = newBuiltInShaper(b.sw, func(frame []byte, queue uint8) {
			b.Send(softswitch.Output{Port: number, Queue: queue, Frame: frame})
		})
		s.qdisc = taprio.New(o.Taprio, s.holdFrames)
		if link, err := net.InterfaceByName(p.Interface); err == nil && taprio.HasStaleQdisc(link.Index) {
			s.staleQdiscIndex = link.Index
		}
		b.shapers[number] = s
	}
	b.sw.TrafficManager().Watch(b.reconcileShapers)
}

func (b *Bridge) reconcileShapers() {
	for _, s := range b.shapers {
		s.reconcileShaper()
	}
}

func (b *Bridge) runShapers(ctx context.Context) {
	var tasks sync.WaitGroup
	defer tasks.Wait()
	for _, s := range b.shapers {
		tasks.Go(func() { s.queues.runSendLoop(ctx) })
		tasks.Go(func() { s.runReconcileLoop(ctx) })
	}
}

func (s *shapedPort) runReconcileLoop(ctx context.Context) {
	for {
		select {
		case <-s.reconcileTimer.C:
			s.reconcileShaper()
		case <-ctx.Done():
			return
		}
	}
}

func (b *Bridge) closeShapers() {
	for _, s := range b.shapers {
		s.mu.Lock()
		if !s.closed {
			s.closed = true
			s.logWarning(s.qdisc.Remove())
			s.clocks.close()
		}
		s.mu.Unlock()
	}
}

func (s *shapedPort) reconcileShaper() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reconcileTimer.Reset(reconcileInterval)
	c := s.bridge.sw.TrafficManager().Config(s.Port)
	if s.closed || !c.IsActive() && s.activeShaper.Load() == nil && s.staleQdiscIndex == 0 {
		return
	}
	// The port's state reports this error.
	links, _ := s.bridge.monitor.ReadLinks(context.Background(), []uint16{s.Port})
	s.queues.applyConfig(c, cmp.Or(s.bridge.shaping.Rate, links[0].Speed, defaultLinkRate))
	// The built-in shaper handles the frames until taprio has started.
	wasInstalled := s.qdisc.IsInstalled()
	if c.IsActive() && !wasInstalled {
		s.setDiverted(true)
	}
	if s.staleQdiscIndex != 0 {
		s.holdFrames()
		s.logWarning(taprio.RemoveStaleQdisc(s.staleQdiscIndex))
		s.staleQdiscIndex = 0
	}
	status := s.reconcileTaprio(c, links[0])
	if s.qdisc.IsInstalled() && !wasInstalled {
		s.logWarning(s.growSendBuffer())
	}
	s.routeFrames(c, status)
	s.reportShaper(c, status)
	if status.IsDraining {
		s.reconcileTimer.Reset(drainPollInterval)
	}
}

// holdFrames queues the port's frames until the next routeFrames.
func (s *shapedPort) holdFrames() {
	s.queues.setMode(holdFrames)
	s.setDiverted(true)
}

func (s *shapedPort) routeFrames(c tas.Config, status taprio.Status) {
	mode, needsQueues := shapeFrames, c.IsActive() || status.IsDraining
	switch {
	case status.HoldsFrames:
		mode = holdFrames
	case status.IsStarted:
		mode, needsQueues = admitFrames, status.NeedsAdmissionCheck
	}
	s.queues.setMode(mode)
	s.setDiverted(needsQueues || !s.queues.isEmpty())
}

func (s *shapedPort) reportShaper(c tas.Config, status taprio.Status) {
	var choice device.Shaper
	switch {
	case !c.IsActive():
	case status.Reason != nil:
		choice = device.Shaper{Kind: device.BuiltIn, Reason: status.Reason.Error()}
	case status.IsOffloaded:
		choice.Kind = device.TaprioOffloaded
	default:
		choice.Kind = device.Taprio
	}
	s.taprioDrops.Store(new(s.qdisc.Drops()))
	if was := s.activeShaper.Swap(&choice); choice.Kind != "" && (was == nil || was.Kind != choice.Kind) {
		s.log.Info("the port's traffic is shaped", "shaper", choice.Kind, "reason", choice.Reason)
	}
}

func (s *shapedPort) setDiverted(on bool) {
	switch {
	case on == s.diverted:
	case on:
		s.bridge.Divert(s.Port, s.queues.enqueueFrame)
	default:
		s.bridge.Divert(s.Port, nil)
	}
	s.diverted = on
}

func (s *shapedPort) reconcileTaprio(c tas.Config, state device.Link) taprio.Status {
	switch o := s.bridge.shaping; {
	case !c.IsActive() && !s.qdisc.IsInstalled():
		return taprio.Status{}
	case o.BuiltIn:
		return taprio.Status{Reason: errors.New("selected by --shaper")}
	case o.Rate != 0:
		return taprio.Status{Reason: errors.New("taprio does not support --link-rate")}
	}
	found, err := net.InterfaceByName(s.Interface)
	if err != nil {
		// A deleted interface has no qdisc to remove, but a renamed one has.
		_ = s.qdisc.Remove()
		return taprio.Status{Reason: fmt.Errorf("%s is absent", s.Interface)}
	}
	sw := s.bridge.sw
	clocks := s.clocks.readClocks(s.bridge, s.port, found.Index)
	clocks.Clock, clocks.Now = sw.TrafficManager().Clock(), func() time.Duration { return time.Duration(sw.Now()) }
	return s.qdisc.Reconcile(c, taprio.Link{
		Name: s.Interface, Index: found.Index, MTU: found.MTU,
		Speed: state.Speed, IsUp: state.Status == device.LinkUp, CarrierLosses: state.Losses,
	}, clocks)
}

// ReadLinks adds the active shaper.
func (b bridgePorts) ReadLinks(ctx context.Context, ports []uint16) ([]device.Link, error) {
	links, err := b.Monitor.ReadLinks(ctx, ports)
	for i, number := range ports {
		if s := b.shapers[number]; s != nil && s.activeShaper.Load() != nil {
			links[i].Shaper = *s.activeShaper.Load()
		}
	}
	return links, err
}

func (s *shapedPort) addTraffic(t device.Traffic) {
	if drops := s.taprioDrops.Load(); drops != nil {
		s.queues.addTraffic(t, *drops)
	}
}
