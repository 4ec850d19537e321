package engine

import (
	"errors"
	"sync"
	"time"

	"github.com/psfpd/psfpd/internal/feature"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/southbound/clockcheck"
	"github.com/psfpd/psfpd/internal/southbound/timesync"
	"github.com/psfpd/psfpd/translate/plan"
)

// Status holds the agent's condition, and its counts since it started.
type Status struct {
	Connected, Primary, InSync bool
	// Reason is the reason why one of those three is false.
	Reason string
	// SetupError is the reason why the switch's ports, queues or ticks are not set up.
	SetupError string
	// DataPath is the value that the switch reported at the last connection.
	DataPath device.DataPath
	Time     timesync.Status
	// ClockCheck is zero while the host's clock is not checked against PTP.
	ClockCheck clockcheck.Result

	// Repairs counts the audits that found the switch changed.
	Commits, FailedCommits, Reconnects, Repairs uint64
	// These count the P4Runtime updates of commits, and those of reconciliation.
	Updates, ReconcileUpdates uint64
	// DroppedNotifications counts the notifications that overflowed their queue.
	DroppedNotifications uint64
	// CommitTime is the sum over all commits, including failed ones.
	CommitTime time.Duration
	// Usage lists the planner's tables, and then those that features fill at run time.
	Usage  []plan.Usage
	Health Health
}

// Health reports failures on the agent's own host.
type Health struct {
	// StoreError is the reason why the store can't be written, or empty.
	StoreError string
	Log        LogStatus
}

// LogStatus is the condition of the log.
type LogStatus struct {
	// Reason is empty while the log accepts records.
	Reason string
	// Dropped counts the records that were lost.
	Dropped uint64
}

// DescribeFailure describes the more severe failure, or returns "".
func (h Health) DescribeFailure() string {
	if h.StoreError != "" {
		return "the store takes no writes: " + h.StoreError
	}
	return h.Log.Reason
}

// CheckHealth returns why frames may not be policed as configured, or why a commit or its
// audit record would be lost, and otherwise nil.
func (s Status) CheckHealth() error {
	switch {
	case !s.Connected || !s.Primary || !s.InSync:
		return errors.New("switch: " + s.Reason)
	case s.SetupError != "":
		return errors.New("switch: " + s.SetupError)
	case !s.Time.Synced:
		return errors.New("time: not in sync: " + s.Time.Reason)
	case s.Health.DescribeFailure() != "":
		return errors.New(s.Health.DescribeFailure())
	}
	return nil
}

func (s *Status) setDisconnected(cause error) {
	s.Connected, s.Primary, s.InSync = errors.Is(cause, device.ErrNotPrimary), false, false
	s.Reason = cause.Error()
}

// Status has no side effect, and waits neither for the switch nor for a commit.
func (a *Agent) Status() Status {
	status := a.connections.getStatus()
	status.Time, status.ClockCheck = a.env.synchronizer.Status(), a.clock.getLastResult()
	status.Usage, status.DroppedNotifications = a.PlannedState().Usage(), a.env.droppedNotifications.Load()
	for _, reporter := range feature.Select[feature.UsageReporter](a.env.runtimes) {
		status.Usage = append(status.Usage, reporter.ListUsage()...)
	}
	status.Health.StoreError = a.storage.health.getError()
	if getLogStatus := a.env.config.LogStatus; getLogStatus != nil {
		status.Health.Log = getLogStatus()
	}
	return status
}

// statusTracker holds the fields of Status that are updated as events occur. It is safe for concurrent use.
type statusTracker struct {
	mu     sync.Mutex
	status Status
	// discontinuityTime is when the switch's counters were last reset.
	discontinuityTime time.Time
}

// update calls modify with the lock held.
func (t *statusTracker) update(modify func(*Status)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	modify(&t.status)
}

// setSetupError sets or clears Unprepared, and reports whether err is a new error.
func (t *statusTracker) setSetupError(err error) (isNew bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	previous := t.status.SetupError
	if t.status.SetupError = ""; err != nil {
		t.status.SetupError = err.Error()
	}
	return err != nil && t.status.SetupError != previous
}

func (t *statusTracker) setDiscontinuityTime(resetTime time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.discontinuityTime = resetTime
}

func (t *statusTracker) getDiscontinuityTime() time.Time {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.discontinuityTime
}
