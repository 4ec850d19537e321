package engine

import (
	"fmt"
	"sync"
	"time"
)

// storeStallTimeout is the duration after which a write to the store counts as a failure.
const storeStallTimeout = 10 * time.Second

// storeHealth holds the result of the last write to the store. It is safe for concurrent use.
type storeHealth struct {
	mu        sync.Mutex
	lastError error
	// writeStart is when the write in progress began, or zero.
	writeStart time.Time
}

// monitorWrite calls write, and records its duration and result.
func (h *storeHealth) monitorWrite(write func() error) error {
	h.mu.Lock()
	h.writeStart = time.Now()
	h.mu.Unlock()
	err := write()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.lastError, h.writeStart = err, time.Time{}
	return err
}

// getError returns why the store can't be written, or "".
func (h *storeHealth) getError() string {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.lastError != nil:
		return h.lastError.Error()
	case !h.writeStart.IsZero() && time.Since(h.writeStart) > storeStallTimeout:
		return fmt.Sprintf("a write has been in progress for more than %v", storeStallTimeout)
	}
	return ""
}
