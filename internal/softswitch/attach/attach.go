// Package attach connects the ports of the embedded switch to Linux network interfaces. The
// program processes each frame as it was on the wire, with its VLAN tag and checksum, and at its
// kernel receive timestamp. It runs in the kernel, or in the interpreter behind a packet socket.
package attach

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/softswitch"
)

// A Link maps a port of the switch to an interface.
type Link struct {
	Port      uint16
	Interface string
}

// ValidateLinks rejects links that share a port or an interface, or that use a reserved port.
func ValidateLinks(links []Link) error {
	for i, l := range links {
		if l.Port == softswitch.CPUPort || l.Port == softswitch.GeneratorPort || l.Port > softswitch.MaxPort {
			return fmt.Errorf("port %d is reserved or too large; use one up to %d, except %d and %d",
				l.Port, softswitch.MaxPort, softswitch.GeneratorPort, softswitch.CPUPort)
		}
		if l.Interface == "" {
			return fmt.Errorf("port %d has no interface", l.Port)
		}
		for _, other := range links[:i] {
			if other.Port == l.Port || other.Interface == l.Interface {
				return fmt.Errorf("%d=%s and %d=%s: each port needs an interface of its own",
					other.Port, other.Interface, l.Port, l.Interface)
			}
		}
	}
	return nil
}

// A Bridge transfers frames between a switch and its interfaces.
type Bridge struct {
	sw    *softswitch.Switch
	ports map[uint16]*port
	// monitor is nil with no links.
	monitor *Monitor
	log     *slog.Logger
	// kernel is nil if the bridge has never been on the kernel path.
	kernel  *kernelPath
	shaping Shaping
	shapers map[uint16]*shapedPort
	// interpreting is closed when the sockets start receiving, and closed when Close is called.
	interpreting, closed chan struct{}
	shutdownOnce         sync.Once
	// counters is nil with no links.
	counters *portCounters
	// attachedProgramID is the id of the program that an earlier process has left attached, or 0.
	attachedProgramID uint32
	keepAttached      func(wasAttached bool) bool

	// configMu serializes changes to the interfaces. None is made once released is set.
	configMu sync.Mutex
	released bool
}

type port struct {
	Link
	*Socket
	lock io.Closer
	log  *slog.Logger
	// lastWarnings maps each logged error message to the time when it was last logged.
	lastWarnings sync.Map
	diverted     atomic.Pointer[func(softswitch.Output)]
	// isHeld is set while the port must send nothing, since its schedule is not known yet.
	isHeld atomic.Bool
	// rejection is nil unless the interface has a master.
	rejection  atomic.Pointer[string]
	timestamps atomic.Pointer[device.Timestamps]

	// Bridge.configMu guards these. ownedIndex is the index of the interface to restore, or 0.
	ownedIndex            int
	blocked, mergesFrames bool
}

func openPort(l Link, log *slog.Logger) (*port, error) {
	socket, err := openSocket(l.Interface)
	if err != nil {
		return nil, err
	}
	if err := checkInterface(l.Interface); err != nil {
		socket.Close()
		return nil, err
	}
	lock, err := lockInterface(l.Interface)
	if err != nil {
		socket.Close()
		return nil, err
	}
	return &port{Link: l, Socket: socket, lock: lock, log: log.With("port", l.Port, "interface", l.Interface)}, nil
}

func (p *port) close() {
	p.Close()
	_ = p.lock.Close() // It fails only when it is closed already.
}

// Open opens the interfaces of a switch that has no program yet. Frames that need
// this process wait in the kernel until Run.
func Open(sw *softswitch.Switch, links []Link, o Options) (*Bridge, error) {
	if err := ValidateLinks(links); err != nil {
		return nil, err
	}
	log := cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	b := &Bridge{
		sw: sw, ports: map[uint16]*port{}, log: log, interpreting: make(chan struct{}), closed: make(chan struct{}),
		keepAttached: o.KeepAttached,
	}
	for _, l := range links {
		p, err := openPort(l, log)
		if err != nil {
			b.Close()
			return nil, fmt.Errorf("attach port %d: %w", l.Port, err)
		}
		b.ports[l.Port] = p
	}
	sw.OnTransmit(b.transmitFrame)
	if len(links) == 0 {
		// All frames come from within the process, so there is no link state to monitor.
		return b, nil
	}
	b.attachedProgramID = b.findAttachedProgram()
	if err := b.selectDataPath(o); err != nil {
		b.Close()
		return nil, err
	}
	monitor, err := NewMonitor(links, b.kernel != nil)
	if err != nil {
		b.Close()
		return nil, err
	}
	b.monitor = monitor
	b.openShapers(o.Shaping)
	b.counters = newPortCounters(bridgePorts{monitor, b.ports, b.shapers}, b.kernel)
	b.counters.saveCheckpoints()
	sw.SetPorts(b.counters)
	sw.SetPortController(b)
	return b, nil
}

// Close closes the interfaces, which ends Run. It may be called more than once.
func (b *Bridge) Close() { b.shutdownOnce.Do(b.shutDown) }

func (b *Bridge) shutDown() {
	close(b.closed)
	keep := b.keepAttached != nil && b.keepAttached(b.attachedProgramID != 0)
	if keep {
		b.counters.saveCheckpoints()
	}
	// The program is detached before taprio is removed, so that no frame leaves outside its
	// window.
	if b.kernel.close(keep) && keep {
		b.log.Info("the program stays attached, and goes on policing; `psfpd detach` removes it")
	}
	if !keep {
		b.closeShapers()
	}
	b.releaseInterfaces(keep)
	// Closing a packet socket takes some milliseconds, so they are closed in parallel.
	var closing sync.WaitGroup
	for _, p := range b.ports {
		closing.Go(p.close)
	}
	closing.Wait()
	if b.monitor != nil {
		b.monitor.Close()
	}
}

// Run switches frames until the context ends or an interface fails permanently, and then closes
// the bridge. With no links it only waits.
func (b *Bridge) Run(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(func() error { return b.kernel.runEventLoop(ctx) })
	tasks.Go(func() error {
		b.runShapers(ctx)
		return nil
	})
	runWhenInterpreting := func(task func() error) {
		tasks.Go(func() error {
			select {
			case <-b.interpreting:
				return task()
			case <-ctx.Done():
				return nil
			}
		})
	}
	runWhenInterpreting(func() error { return b.trackInterfaceNames(ctx) })
	for _, p := range b.ports {
		runWhenInterpreting(func() error { return b.receiveFrames(p) })
	}
	select {
	case <-ctx.Done():
	case <-b.closed:
	}
	stop()
	b.Close()
	return tasks.Wait()
}

// receiveFrames reads the frames that are queued on p as one batch, and sends the outputs as one
// batch for each port.
func (b *Bridge) receiveFrames(p *port) error {
	var result softswitch.Result
	var now, offset int64
	pending := flushSet{}
	for {
		first := !p.Pending()
		if first {
			pending.flush()
		}
		frame, err := p.Receive()
		if first {
			now, offset = b.readClocks()
		}
		switch {
		case errors.Is(err, os.ErrClosed):
			return nil
		case errors.Is(err, ErrLost):
			p.logWarning(err)
			continue
		case err != nil:
			return fmt.Errorf("receive on %s: %w", p.Interface, err)
		}
		// After a backward step of CLOCK_REALTIME the timestamp would be in the future.
		b.switchFrame(p, frame.Octets, min(frame.Received.UnixNano()+offset, now), &result, pending)
	}
}

// switchFrame runs the program for a frame that p has received at the switch time at.
func (b *Bridge) switchFrame(p *port, frame []byte, at int64, result *softswitch.Result, pending flushSet) {
	p.received.countFrame(frame)
	// A virtual link does not pad a short frame, as a NIC would have.
	if err := b.sw.ProcessTruncated(p.Port, frame, model.MinFrameLength, at, result); err != nil {
		p.logWarning(fmt.Errorf("%w: %w", ErrLost, err))
	}
	for _, output := range result.Outputs {
		b.enqueueFrame(output, pending)
	}
}

// readClocks returns the switch time, and its offset from CLOCK_REALTIME, the clock of the
// kernel's timestamps. That clock can be set, so each batch measures the offset again.
func (b *Bridge) readClocks() (now, offset int64) {
	// A gap of more than maxReadTime between two readings shows that the thread was preempted.
	const maxReadTime, maxAttempts = 5 * time.Microsecond, 4
	for attempt := 1; ; attempt++ {
		before, wall, after := b.sw.Now(), time.Now(), b.sw.Now()
		if time.Duration(after-before) < maxReadTime || attempt == maxAttempts {
			return after, before + (after-before)/2 - wall.UnixNano()
		}
	}
}

// logWarning logs err, at most once a minute for each message.
func (p *port) logWarning(err error) {
	if err == nil || errors.Is(err, os.ErrClosed) {
		return
	}
	now := time.Now()
	if last, ok := p.lastWarnings.Load(err.Error()); !ok || now.Sub(last.(time.Time)) >= time.Minute {
		p.lastWarnings.Store(err.Error(), now)
		p.log.Warn(err.Error())
	}
}
