package engine

import (
	"sync"
	"time"
)

const (
	// The delay after a failure doubles from minBackoff to maxBackoff.
	minBackoff = 100 * time.Millisecond
	maxBackoff = 5 * time.Second
	// earlyAuditDelay is the time until an audit when the switch's contents are uncertain.
	earlyAuditDelay = time.Second
	// storeRetryInterval is the time between two attempts to write a store that has failed.
	storeRetryInterval = time.Second
)

// maintenanceTimers holds the deadlines of the supervisor's work. It is safe for concurrent use.
type maintenanceTimers struct {
	mu      sync.Mutex
	backoff time.Duration
	// No request is sent to the switch before retryTime.
	retryTime, auditTime, storeRetryTime time.Time
	// wasUnresponsive is true if the switch replied to no probes at the last check.
	wasUnresponsive bool
}

func (m *maintenanceTimers) recordFailure(now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.backoff = min(max(2*m.backoff, minBackoff), maxBackoff)
	m.retryTime = now.Add(m.backoff)
}

func (m *maintenanceTimers) recordSuccess() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.backoff = 0
}

func (m *maintenanceTimers) isBackingOff(now time.Time) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return now.Before(m.retryTime)
}

func (m *maintenanceTimers) setAuditTime(auditTime time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.auditTime = auditTime
}

// limitAuditTime makes the next audit due at deadline at the latest.
func (m *maintenanceTimers) limitAuditTime(deadline time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if deadline.Before(m.auditTime) {
		m.auditTime = deadline
	}
}

// claimStoreRetry reports whether a retry is due, and if so schedules the next.
func (m *maintenanceTimers) claimStoreRetry(now time.Time) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	isDue := !now.Before(m.storeRetryTime)
	if isDue {
		m.storeRetryTime = now.Add(storeRetryInterval)
	}
	return isDue
}

// claimAudit reports whether an audit is due, and if so schedules the next after interval.
// An audit is also due when the switch becomes unresponsive to probes.
func (m *maintenanceTimers) claimAudit(now time.Time, interval time.Duration, isUnresponsive bool) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	isDue := !now.Before(m.auditTime) || isUnresponsive && !m.wasUnresponsive
	m.wasUnresponsive = isUnresponsive
	if isDue {
		m.auditTime = now.Add(interval)
	}
	return isDue
}
