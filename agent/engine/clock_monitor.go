package engine

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/psfpd/psfpd/internal/data/backend"
	"github.com/psfpd/psfpd/internal/feature"
	"github.com/psfpd/psfpd/internal/southbound/clockcheck"
	"github.com/psfpd/psfpd/internal/southbound/timesync"
	"github.com/psfpd/psfpd/translate/plan/bind"
)

// clockCheckInterval is the time between two checks of the host's clock against PTP.
const clockCheckInterval = time.Second

var errClockUnchecked = errors.New("the host's clock has not been checked against PTP yet")

// clockMonitor checks the host's clock against PTP, and reports changes of time sync.
type clockMonitor struct {
	env *environment
	// hasRealPorts is false until a switch is connected, and for an embedded switch with
	// no interface, whose frames are simulated.
	hasRealPorts atomic.Bool
	// result is nil until the first check.
	result atomic.Pointer[clockcheck.Result]
	// lastCheckTime belongs to the goroutine that runs checkHostClock.
	lastCheckTime time.Time
}

func (m *clockMonitor) isEnabled() bool {
	return m.env.config.CheckClock != nil && m.hasRealPorts.Load()
}

// checkHostClock runs a check if one is due. It may block, so Run gives it its own goroutine.
func (m *clockMonitor) checkHostClock(ctx context.Context) {
	now := m.env.now()
	if !m.isEnabled() || now.Sub(m.lastCheckTime).Abs() < clockCheckInterval {
		return
	}
	m.lastCheckTime = now
	result := m.env.config.CheckClock(ctx, bind.ReadMaxUncertainty(m.env.current.Load().Tree))
	if ctx.Err() != nil {
		return
	}
	previous := m.result.Swap(&result)
	switch wasFailing := previous != nil && previous.Reason != ""; {
	case result.Reason != "" && !wasFailing:
		m.env.log.Warn("the host's clock is not on PTP time", "reason", result.Reason)
	case result.Reason == "" && wasFailing:
		m.env.log.Info("the host's clock is on PTP time", "grandmaster", result.Grandmaster)
	}
}

// getLastResult returns the zero value while the clock is not checked.
func (m *clockMonitor) getLastResult() clockcheck.Result {
	if result := m.result.Load(); result != nil && m.isEnabled() {
		return *result
	}
	return clockcheck.Result{}
}

// checkForSchedules returns nil unless a schedule acts on real ports by a clock that is
// not known to be on PTP time.
func (m *clockMonitor) checkForSchedules() error {
	result := m.result.Load()
	switch {
	case !m.isEnabled(), result != nil && result.Reason == "", !m.hasSchedule():
		return nil
	case result == nil:
		return errClockUnchecked
	}
	return errors.New(result.Reason)
}

// hasSchedule reports whether the behaviour of the switch depends on network time.
func (m *clockMonitor) hasSchedule() bool {
	snapshot := m.env.current.Load()
	now := m.env.getScheduleTime(snapshot.Offset)
	for _, reporter := range feature.Select[feature.ScheduleReporter](m.env.runtimes) {
		if reporter.HasSchedule(snapshot.State, now) {
			return true
		}
	}
	// A pending change between two constant states is no schedule of any feature.
	deadline, isPending := snapshot.State.NextDeadline(now)
	return isPending && deadline > now
}

func (m *clockMonitor) reportSyncChange(status timesync.Status) {
	if status.Synced {
		m.env.log.Info("time sync regained", "uncertainty", status.Uncertainty)
		m.env.sendNotification(feature.NewNotification(m.env.now(), "time-sync-regained",
			feature.NewNumberLeaf("uncertainty", int64(status.Uncertainty))))
	} else {
		m.env.log.Warn("time sync lost", "reason", status.Reason)
		m.env.sendNotification(feature.NewNotification(m.env.now(), "time-sync-lost",
			backend.Leaf{Name: "reason", Value: status.Reason}))
	}
}
