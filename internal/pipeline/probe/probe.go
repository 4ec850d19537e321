// Package probe sends requests to the data plane by packet-out, and matches each with the
// packet-in that is its reply.
package probe

import (
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/model/clock"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
)

const (
	// windowSize is the number of probes that are sent at once. It keeps a long sequence of
	// them from filling the CPU port's queue.
	windowSize = 128
	// maxWait limits how long a window or a Pause blocks other callers, so that a lost probe
	// or a slow path stalls no other request.
	maxWait = 20 * time.Millisecond
	// maxAttempts is how often Query sends a probe.
	maxAttempts = 4
	// payloadSize makes a probe as long as the shortest Ethernet frame.
	payloadSize = 60
)

// ErrLost reports that a probe timed out.
var ErrLost = errors.New("the switch responds to no probe; check its CPU port")

// Response is a reply, with the network times between which it was timestamped.
type Response struct {
	pipeline.Reply
	Sent, Received model.NetworkTime
	isReceived     bool
}

// Prober sends probes over one connection. It is safe for concurrent use.
type Prober struct {
	clock   clock.Clock
	timeout time.Duration
	send    func(table.Packet) error
	// switchTime is nil unless UseHostClock was called.
	switchTime func() int64

	// semaphore is held by the one caller of Query whose window is in flight.
	semaphore chan struct{}

	mu sync.Mutex
	// resumed is closed at the end of the last Pause, and nil before the first.
	resumed  chan struct{}
	sequence uint64
	pending  map[uint64]pendingProbe
}

type pendingProbe struct {
	response *Response
	batch    *batch
}

// batch is a set of probes that are awaited together.
type batch struct {
	missing int
	done    chan struct{}
}

// New returns a prober that waits up to timeout for a reply. With a timeout of 0 the reply
// must have been delivered when send returns.
func New(c clock.Clock, timeout time.Duration, send func(table.Packet) error) *Prober {
	// A reply to a previous connection's probe must match none of this prober's.
	return &Prober{
		clock: c, timeout: timeout, send: send,
		semaphore: make(chan struct{}, 1), sequence: rand.Uint64(), pending: map[uint64]pendingProbe{},
	}
}

// Deliver accepts a packet-in that may be the reply to a probe. It never blocks.
func (p *Prober) Deliver(reply pipeline.Reply, payload []byte) {
	received := p.clock.Now()
	if len(payload) < 8 {
		return
	}
	sequence := binary.BigEndian.Uint64(payload)
	p.mu.Lock()
	defer p.mu.Unlock()
	s, ok := p.pending[sequence]
	if !ok {
		return
	}
	delete(p.pending, sequence)
	s.response.Reply, s.response.Received, s.response.isReceived = reply, received, true
	if p.switchTime != nil {
		s.response.narrowBounds(p.locateTimestamp(reply.Timestamp))
	}
	if s.batch.missing--; s.batch.missing == 0 {
		close(s.batch.done)
	}
}

// QueryOnce sends one probe without acquiring the semaphore, and returns ErrLost if it gets no
// reply.
func (p *Prober) QueryOnce(ctx context.Context, probe table.Packet) (Response, error) {
	responses := make([]Response, 1)
	if err := p.exchangeBatch(ctx, []table.Packet{probe}, responses, p.timeout); err != nil {
		return Response{}, err
	}
	if !responses[0].isReceived {
		return Response{}, ErrLost
	}
	return responses[0], nil
}

// Query returns a response to each probe. It retransmits those that get none, so they must be
// idempotent. Concurrent callers are serialized, one window at a time, so that regardless of
// their number few probes are queued ahead of a time synchronization probe.
func (p *Prober) Query(ctx context.Context, probes ...table.Packet) ([]Response, error) {
	if p.timeout == 0 {
		return p.QueryUrgent(ctx, probes...)
	}
	return p.queryWithRetries(ctx, probes, p.exchangeSerialized)
}

// QueryUrgent is Query for the few probes of time synchronization. It does not acquire the
// semaphore.
func (p *Prober) QueryUrgent(ctx context.Context, probes ...table.Packet) ([]Response, error) {
	return p.queryWithRetries(ctx, probes, p.exchangeBatch)
}

// Pause delays the next window of Query until resume is called, which clears the path for a
// measurement.
func (p *Prober) Pause() (resume func()) {
	resumed := make(chan struct{})
	p.mu.Lock()
	defer p.mu.Unlock()
	p.resumed = resumed
	return func() { close(resumed) }
}

func (p *Prober) exchangeSerialized(
	ctx context.Context, probes []table.Packet, responses []Response, timeout time.Duration,
) error {
	select {
	case p.semaphore <- struct{}{}:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	p.mu.Lock()
	resumed := p.resumed
	p.mu.Unlock()
	if resumed != nil {
		select {
		case <-resumed:
		case <-time.After(maxWait):
		}
	}
	release := sync.OnceFunc(func() { <-p.semaphore })
	defer release()
	defer time.AfterFunc(maxWait, release).Stop()
	return p.exchangeBatch(ctx, probes, responses, timeout)
}

// exchangeFunc is exchangeBatch, or a wrapper of it.
type exchangeFunc func(ctx context.Context, probes []table.Packet, responses []Response, timeout time.Duration) error

func (p *Prober) queryWithRetries(ctx context.Context, probes []table.Packet, exchange exchangeFunc) ([]Response, error) {
	responses := make([]Response, len(probes))
	for from := 0; from < len(probes); from += windowSize {
		to := min(from+windowSize, len(probes))
		for attempt := 0; countPending(responses[from:to]) > 0; attempt++ {
			if attempt == maxAttempts {
				return nil, ErrLost
			}
			if err := exchange(ctx, probes[from:to], responses[from:to], p.timeout<<attempt); err != nil {
				return nil, err
			}
		}
	}
	return responses, nil
}

func countPending(responses []Response) (n int) {
	for i := range responses {
		if !responses[i].isReceived {
			n++
		}
	}
	return n
}

// exchangeBatch sends each probe that has no reply yet, and waits for all replies.
func (p *Prober) exchangeBatch(
	ctx context.Context, probes []table.Packet, responses []Response, timeout time.Duration,
) error {
	f := &batch{missing: countPending(responses), done: make(chan struct{})}
	p.mu.Lock()
	first := p.sequence
	p.sequence += uint64(len(probes))
	p.mu.Unlock()
	defer func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		for i := range probes {
			delete(p.pending, first+uint64(i))
		}
	}()
	for i, probe := range probes {
		if responses[i].isReceived {
			continue
		}
		sequence := first + uint64(i)
		probe.Payload = make([]byte, payloadSize)
		binary.BigEndian.PutUint64(probe.Payload, sequence)
		p.mu.Lock()
		p.pending[sequence] = pendingProbe{&responses[i], f}
		responses[i].Sent = p.clock.Now()
		p.mu.Unlock()
		if err := p.send(probe); err != nil {
			return err
		}
	}
	if timeout == 0 {
		return nil
	}
	timer := time.NewTimer(timeout)
	defer timer.Stop()
	select {
	case <-f.done:
	case <-timer.C:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	return nil
}
