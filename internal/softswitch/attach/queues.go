package attach

import (
	"context"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/tas"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/softswitch/shaper"
)

const (
	// queueSize is the capacity of each queue in octets, as in a replay.
	queueSize = 128 << 10
	// A sleeping thread wakes late, so it spins for spinDuration before a frame is due.
	spinDuration = 150 * time.Microsecond
	// maxSleep bounds the delay in detecting a step of network time while frames are queued.
	maxSleep   = 20 * time.Millisecond
	noDeadline = math.MaxInt64
)

// queueMode selects how the built-in shaper handles a frame that fits a window.
type queueMode int

const (
	// shapeFrames sends it in its window.
	shapeFrames queueMode = iota
	// admitFrames passes it to taprio at once.
	admitFrames
	// holdFrames queues it and sends nothing, while the interface's root qdisc is replaced.
	holdFrames
)

// builtInShaper shapes the egress of one port. It runs shaper.Port on the switch clock, and
// evaluates it again just before each frame. Scheduling latency therefore wastes time within a
// window, but sends no frame outside one.
type builtInShaper struct {
	sw   *softswitch.Switch
	send func(frame []byte, queue uint8)
	// deadline is the switch time at which the next frame is due, or noDeadline.
	deadline atomic.Int64
	timer    preciseTimer
	// activated is closed when the first frame is queued.
	activated    chan struct{}
	activateOnce sync.Once

	mu          sync.Mutex
	port        *shaper.Port[[]byte]
	config      tas.Config
	rate        uint64
	mode        queueMode
	freeBuffers [][]byte
	counts      [tas.QueueCount]struct{ tooLarge, noWindow, queueFull, overruns uint64 }
}

func newBuiltInShaper(sw *softswitch.Switch, send func(frame []byte, queue uint8)) *builtInShaper {
	q := &builtInShaper{
		sw: sw, send: send, activated: make(chan struct{}), config: tas.NewUnscheduledConfig(), rate: defaultLinkRate,
	}
	q.port = shaper.NewPort(q.rate, queueSize, q.handleDeparture)
	q.deadline.Store(noDeadline)
	return q
}

// advanceToNow advances the port to the current time, which it returns. The caller holds the lock.
func (q *builtInShaper) advanceToNow() model.NetworkTime {
	now := model.NetworkTime(q.sw.Now())
	q.port.Skip(now)
	if offset := model.NetworkTime(q.sw.TrafficManager().Clock().Delta); offset != q.config.Offset {
		q.config.Offset = offset
		q.port.Configure(now, q.config)
	}
	q.port.Advance(now)
	return now
}

// unlockAndReschedule updates deadline, and reports whether it has become earlier.
func (q *builtInShaper) unlockAndReschedule() (sooner bool) {
	defer q.mu.Unlock()
	due, waits := q.port.Due()
	if !waits {
		due = noDeadline
	}
	return int64(due) < q.deadline.Swap(int64(due))
}

func (q *builtInShaper) unlockAndWake() {
	if q.unlockAndReschedule() {
		q.activateOnce.Do(func() { close(q.activated) })
		q.timer.wake()
	}
}

// setMode passes the queued frames to taprio when admitFrames starts, so that no later frame
// overtakes them.
func (q *builtInShaper) setMode(mode queueMode) {
	q.mu.Lock()
	defer q.unlockAndWake()
	q.mode = mode
	q.port.SetPaused(mode == holdFrames)
	if mode == admitFrames {
		q.port.Drain(q.send)
	}
}

func (q *builtInShaper) applyConfig(c tas.Config, rate uint64) {
	q.mu.Lock()
	defer q.unlockAndWake()
	c.Offset = q.config.Offset
	if c == q.config && rate == q.rate {
		return
	}
	now := q.advanceToNow()
	c.Offset = q.config.Offset
	q.config, q.rate = c, rate
	q.port.SetRate(rate)
	q.port.Configure(now, c)
}

func (q *builtInShaper) isEmpty() bool { return q.deadline.Load() == noDeadline }

// enqueueFrame is the handler for Bridge.Divert.
func (q *builtInShaper) enqueueFrame(output softswitch.Output) {
	q.mu.Lock()
	defer q.unlockAndWake()
	var frame []byte
	if last := len(q.freeBuffers) - 1; last >= 0 {
		frame, q.freeBuffers = q.freeBuffers[last], q.freeBuffers[:last]
	}
	frame = append(frame[:0], output.Frame...)
	queue := min(output.Queue, tas.QueueCount-1)
	now := q.advanceToNow()
	if q.mode == admitFrames && q.port.Admits(now, queue, len(frame)) {
		q.send(frame, queue)
		q.freeBuffers = append(q.freeBuffers, frame)
		return
	}
	q.port.Offer(now, queue, len(frame), frame)
}

func (q *builtInShaper) handleDeparture(d shaper.Departure[[]byte]) {
	counts := &q.counts[d.Queue]
	switch d.Verdict {
	case shaper.Sent:
		q.send(d.Frame, d.Queue)
		if !q.config.IsOpenAt(d.Queue, model.NetworkTime(q.sw.Now())+q.config.Offset) {
			counts.overruns++
		}
	case shaper.TooLarge:
		counts.tooLarge++
	case shaper.NoWindow:
		counts.noWindow++
	case shaper.QueueFull:
		counts.queueFull++
	}
	q.freeBuffers = append(q.freeBuffers, d.Frame)
}

// runSendLoop sends the queued frames until ctx ends.
func (q *builtInShaper) runSendLoop(ctx context.Context) {
	select {
	case <-q.activated:
	case <-ctx.Done():
		return
	}
	defer context.AfterFunc(ctx, q.timer.wake)()
	q.timer.lockThread()
	for ctx.Err() == nil {
		due := q.deadline.Load()
		switch remaining := time.Duration(due - q.sw.Now()); {
		case due == noDeadline:
			q.timer.sleep(time.Second)
		case remaining > spinDuration+maxSleep:
			q.timer.sleep(maxSleep)
			q.sendDueFrames()
		case remaining > spinDuration:
			q.timer.sleep(remaining - spinDuration)
		case remaining <= 0:
			q.sendDueFrames()
		}
	}
}

func (q *builtInShaper) sendDueFrames() {
	q.mu.Lock()
	q.advanceToNow()
	q.unlockAndReschedule()
}

// addTraffic adds the counts of each queue, and their discards to the port's. taprioDrops
// count as discards of a full queue.
func (q *builtInShaper) addTraffic(t device.Traffic, taprioDrops [tas.QueueCount]uint64) {
	q.mu.Lock()
	counts := q.counts
	q.mu.Unlock()
	for queue := range uint8(tas.QueueCount) {
		c := counts[queue]
		c.queueFull += taprioDrops[queue]
		t[device.TooLarge.ForQueue(queue)], t[device.NoWindow.ForQueue(queue)] = c.tooLarge, c.noWindow
		t[device.QueueFull.ForQueue(queue)], t[device.Overrun.ForQueue(queue)] = c.queueFull, c.overruns
		t[device.OutDiscards] += c.tooLarge + c.noWindow + c.queueFull
	}
}
