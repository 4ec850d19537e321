// Package readqueue serves large reads within bounded memory and processor time,
// whatever the number of clients and however slowly they read.
//
// Results are computed one at a time, in the order of their requests, and equal requests
// that wait together share one. A result is encoded as its clients consume it. Only a few
// are kept in that form: one whose clients are too slow is compressed to free memory, and
// each client continues at its offset.
package readqueue

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"time"
)

const (
	// maxUncompressed is the number of results that are kept as they were computed.
	maxUncompressed = 3
	// compressDelay is the minimum age at which a result is compressed, so that none is
	// for clients that read promptly.
	compressDelay = time.Second
)

// ErrStopped is the error for a request that was waiting when the queue stopped.
var ErrStopped = errors.New("the read queue has stopped")

// Encoder writes a result. Each call writes the same octets.
type Encoder func(io.Writer) error

// Request is a read. Two with the same key must have the same result.
type Request[K comparable] struct {
	Key K
	// Compute starts only after the request has been submitted, so its result is not stale.
	Compute func(context.Context) (Encoder, error)
	// Evict ends the client's session, which makes its writes fail.
	Evict func()
}

// Queue holds the results of one server. It is safe for concurrent use.
type Queue[K comparable] struct {
	maxCompressedSize int
	evictTimeout      time.Duration

	// These are semaphores. computeSlot admits one goroutine. encodeSlots admits one
	// fewer than there are processors, which leaves one for commits and time sync.
	computeSlot, encodeSlots chan struct{}
	// released signals to the holder of computeSlot that a result has been released.
	released chan struct{}
	stopping chan struct{}
	workers  sync.WaitGroup

	mu sync.Mutex
	// waiting holds the results whose computation has not started. retained holds those
	// that are computed, oldest first.
	waiting  map[K]*result
	retained []*result
}

// result is one read's output and its clients. The queue's mu guards its fields.
type result struct {
	cancel  context.CancelFunc
	clients map[*Reply]bool
	// computeDone is closed once encode or err is set, and compressDone once compressed
	// has replaced encode.
	computeDone, compressDone chan struct{}
	computedAt                time.Time
	encode                    Encoder
	compressed                []byte
	err                       error
}

// NewQueue returns a queue that compresses no further result once they total
// maxCompressedSize octets. If that delays a request for longer than evictTimeout, the
// clients of the oldest result are evicted.
func NewQueue[K comparable](maxCompressedSize int, evictTimeout time.Duration) *Queue[K] {
	return &Queue[K]{
		maxCompressedSize: maxCompressedSize,
		evictTimeout:      evictTimeout,
		computeSlot:       make(chan struct{}, 1),
		encodeSlots:       make(chan struct{}, max(1, runtime.GOMAXPROCS(0)-1)),
		released:          make(chan struct{}, 1),
		stopping:          make(chan struct{}),
		waiting:           map[K]*result{},
	}
}

// Stop fails the requests that would have to wait. It may be called once.
func (q *Queue[K]) Stop() { close(q.stopping) }

// Wait returns once no result is being computed. No Submit may be in progress.
func (q *Queue[K]) Wait() { q.workers.Wait() }

// Submit waits for the result of request. The caller must close the reply.
func (q *Queue[K]) Submit(ctx context.Context, request Request[K]) (*Reply, error) {
	reply := q.addClient(ctx, request)
	select {
	case <-reply.result.computeDone:
	case <-ctx.Done():
		reply.Close()
		return nil, context.Cause(ctx)
	}
	if reply.result.err != nil {
		reply.Close()
		return nil, reply.result.err
	}
	return reply, nil
}

func (q *Queue[K]) addClient(ctx context.Context, request Request[K]) *Reply {
	q.mu.Lock()
	defer q.mu.Unlock()
	r := q.waiting[request.Key]
	if r == nil {
		r = &result{clients: map[*Reply]bool{}, computeDone: make(chan struct{}), compressDone: make(chan struct{})}
		// The computation outlives its first client, while any other waits for it.
		ctx, r.cancel = context.WithCancel(context.WithoutCancel(ctx))
		q.waiting[request.Key] = r
		q.workers.Go(func() { q.computeResult(ctx, r, request) })
	}
	reply := &Reply{result: r, mu: &q.mu, encodeSlots: q.encodeSlots, evict: request.Evict}
	reply.release = func() { q.removeClient(reply, request.Key) }
	r.clients[reply] = true
	return reply
}

func (q *Queue[K]) removeClient(reply *Reply, key K) {
	q.mu.Lock()
	defer q.mu.Unlock()
	r := reply.result
	delete(r.clients, reply)
	if len(r.clients) > 0 {
		return
	}
	r.cancel()
	q.removeWaiting(r, key)
	q.retained = slices.DeleteFunc(q.retained, func(other *result) bool { return other == r })
	select {
	case q.released <- struct{}{}:
	default:
	}
}

// removeWaiting makes later requests with key wait for another result than r. The caller
// holds mu.
func (q *Queue[K]) removeWaiting(r *result, key K) {
	if q.waiting[key] == r {
		delete(q.waiting, key)
	}
}

func (q *Queue[K]) computeResult(ctx context.Context, r *result, request Request[K]) {
	defer close(r.computeDone)
	err := q.acquireComputeSlot(ctx)
	if err == nil {
		defer func() { <-q.computeSlot }()
		err = q.waitForCapacity(ctx)
	}
	q.mu.Lock()
	q.removeWaiting(r, request.Key)
	q.mu.Unlock()
	var encode Encoder
	if err == nil {
		encode, err = callWithRecover(ctx, request.Compute)
	}

	q.mu.Lock()
	defer q.mu.Unlock()
	r.encode, r.err, r.computedAt = encode, err, time.Now()
	if err == nil && len(r.clients) > 0 {
		q.retained = append(q.retained, r)
	}
}

// callWithRecover converts a panic of compute into an error, so that it does not end the process.
func callWithRecover(ctx context.Context, compute func(context.Context) (Encoder, error)) (encode Encoder, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = &PanicError{Cause: fmt.Sprint(cause), Stack: string(debug.Stack())}
		}
	}()
	return compute(ctx)
}

// PanicError is the error for a request whose Compute panicked.
type PanicError struct{ Cause, Stack string }

func (p *PanicError) Error() string { return p.Cause + "\n" + p.Stack }

func (q *Queue[K]) acquireComputeSlot(ctx context.Context) error {
	select {
	case q.computeSlot <- struct{}{}:
		return nil
	default:
	}
	select {
	case q.computeSlot <- struct{}{}:
		return nil
	case <-q.stopping:
		return ErrStopped
	case <-ctx.Done():
		return ctx.Err()
	}
}

// waitForCapacity compresses or evicts results until another may be computed.
func (q *Queue[K]) waitForCapacity(ctx context.Context) error {
	evictAt := time.Now().Add(q.evictTimeout)
	for {
		uncompressed, compressedSize := q.measureUsage()
		if len(uncompressed) < maxUncompressed {
			return nil
		}
		oldest := uncompressed[0]
		deadline, reclaim := oldest.computedAt.Add(compressDelay), func() { q.compressResult(oldest) }
		if compressedSize >= q.maxCompressedSize {
			deadline, reclaim = evictAt, q.evictOldest
		}
		select {
		case <-q.released:
		case <-time.After(time.Until(deadline)):
			reclaim()
			evictAt = time.Now().Add(compressDelay)
		case <-q.stopping:
			return ErrStopped
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// measureUsage returns the uncompressed results, and the total size of the others.
func (q *Queue[K]) measureUsage() (uncompressed []*result, compressedSize int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, r := range q.retained {
		compressedSize += len(r.compressed)
		if r.compressed == nil {
			uncompressed = append(uncompressed, r)
		}
	}
	return uncompressed, compressedSize
}

// compressResult is called only by the holder of computeSlot, so it reads r.encode without mu.
func (q *Queue[K]) compressResult(r *result) {
	compressed := compressOutput(r.encode)
	q.mu.Lock()
	defer q.mu.Unlock()
	r.encode, r.compressed = nil, compressed
	close(r.compressDone)
}

func (q *Queue[K]) evictOldest() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.retained) == 0 {
		return
	}
	for reply := range q.retained[0].clients {
		reply.evict()
	}
}
