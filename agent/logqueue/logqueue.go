// Package logqueue queues log records, so that a blocked handler does not block the goroutines
// that log. Its API may change with any release.
package logqueue

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/psfpd/psfpd/agent/engine"
)

const (
	// capacity is the maximum number of queued records. Further ones are dropped.
	capacity = 4096
	// writeWaitTimeout is the time that a caller waits for its record to be written, if the
	// queue was empty. So a healthy log has each record before the caller continues.
	writeWaitTimeout = 20 * time.Millisecond
	// stallTimeout is the time without progress after which the log is reported as stalled.
	stallTimeout = 2 * time.Second
)

type entry struct {
	handler slog.Handler
	record  slog.Record
	written chan struct{}
}

// Queue passes records to a handler in order, on its own goroutine.
type Queue struct {
	handler slog.Handler
	entries chan entry
	done    chan struct{}

	mu     sync.Mutex
	closed bool
	// pendingCount is the number of unwritten records. The write of the first began at
	// lastProgress.
	pendingCount int
	lastProgress time.Time
	// droppedCount counts all dropped records, and unreportedCount those that the log has not
	// reported yet.
	droppedCount, unreportedCount uint64
}

// New returns a queue that runs until Close.
func New(handler slog.Handler) *Queue {
	q := &Queue{handler: handler, entries: make(chan entry, capacity), done: make(chan struct{})}
	go q.run()
	return q
}

// Logger returns a logger that writes through the queue.
func (q *Queue) Logger() *slog.Logger { return slog.New(queuedHandler{q.handler, q}) }

func (q *Queue) run() {
	defer close(q.done)
	for e := range q.entries {
		err := e.handler.Handle(context.Background(), e.record)
		lostCount := q.recordResult(err)
		close(e.written)
		if lostCount > 0 {
			warning := slog.NewRecord(time.Now(), slog.LevelWarn, "lines are missing from this log", 0)
			warning.AddAttrs(slog.Uint64("dropped", lostCount))
			_ = q.handler.Handle(context.Background(), warning) // The count is in the metrics too.
		}
	}
}

// recordResult counts the write of one record. Once the queue is empty, it returns the number
// of dropped records to report.
func (q *Queue) recordResult(err error) (lostCount uint64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.pendingCount--
	q.lastProgress = time.Now()
	if err != nil {
		q.droppedCount++
		q.unreportedCount++
	} else if q.pendingCount == 0 {
		lostCount, q.unreportedCount = q.unreportedCount, 0
	}
	return lostCount
}

// enqueue reports whether e is the next record to be written.
func (q *Queue) enqueue(e entry) (isNext bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed || q.pendingCount == capacity {
		q.droppedCount++
		q.unreportedCount++
		return false
	}
	if q.pendingCount == 0 {
		q.lastProgress = time.Now()
	}
	q.pendingCount++
	q.entries <- e
	return q.pendingCount == 1
}

// Status reports whether records are being dropped or delayed.
func (q *Queue) Status() engine.LogStatus {
	q.mu.Lock()
	defer q.mu.Unlock()
	s := engine.LogStatus{Dropped: q.droppedCount}
	if q.unreportedCount > 0 || q.pendingCount > 0 && time.Since(q.lastProgress) > stallTimeout {
		s.Reason = fmt.Sprintf("the log is stalled: %d lines are queued, and %d are dropped",
			q.pendingCount, q.unreportedCount)
	}
	return s
}

// Close writes the queued records, unless the log stalls. The goroutine then remains in its
// write, which can't be interrupted.
func (q *Queue) Close() error {
	q.mu.Lock()
	if !q.closed {
		q.closed = true
		close(q.entries)
	}
	q.mu.Unlock()
	select {
	case <-q.done:
	case <-time.After(stallTimeout):
	}
	return nil
}

// queuedHandler is a handler whose records go through a queue.
type queuedHandler struct {
	slog.Handler
	queue *Queue
}

func (h queuedHandler) Handle(_ context.Context, r slog.Record) error {
	e := entry{h.Handler, r.Clone(), make(chan struct{})}
	if h.queue.enqueue(e) {
		select {
		case <-e.written:
		case <-time.After(writeWaitTimeout):
		}
	}
	return nil
}

func (h queuedHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return queuedHandler{h.Handler.WithAttrs(attrs), h.queue}
}

func (h queuedHandler) WithGroup(name string) slog.Handler {
	return queuedHandler{h.Handler.WithGroup(name), h.queue}
}
