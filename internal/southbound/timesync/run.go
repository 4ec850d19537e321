package timesync

import (
	"context"
	"sync"
	"time"

	"github.com/psfpd/psfpd/internal/model"
)

// Run synchronizes the switch until ctx ends. Measurements and updates run concurrently, so
// that a lost probe delays no update.
func (s *Synchronizer) Run(ctx context.Context) {
	var wg sync.WaitGroup
	defer wg.Wait()
	wg.Go(func() {
		ticker := time.NewTicker(Period)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				s.runRound(ctx)
			case <-ctx.Done():
				return
			}
		}
	})
	s.runUpdates(ctx)
}

// runRound measures the clock and monitors the timers. Failures are reported in the status.
func (s *Synchronizer) runRound(ctx context.Context) {
	a, err := s.getAttachment()
	if err == nil && s.measureClock(ctx, a) == nil && a.target.Ticking {
		s.monitorTimers(ctx, a)
	}
}

// runUpdates uses the host's monotonic clock, which a step of network time does not affect.
func (s *Synchronizer) runUpdates(ctx context.Context) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	var last time.Time
	for due := time.Now(); ; {
		select {
		case <-timer.C:
		case <-s.updateNow:
		case <-ctx.Done():
			return
		}
		start := time.Now()
		a, err := s.getAttachment()
		if err == nil {
			err = s.updateDelta(ctx, a)
		}
		end := time.Now()
		s.mu.Lock()
		if err == nil && !last.IsZero() {
			s.status.LongestGap = max(s.status.LongestGap, end.Sub(last))
			if end.Sub(due) > Period {
				s.status.LateUpdates++
			}
		}
		last, due = end, start.Add(s.updateInterval())
		s.mu.Unlock()
		if err != nil {
			last, due = time.Time{}, start.Add(Period)
		}
		timer.Reset(time.Until(due))
	}
}

// NextDeadline returns the network time at which Step next has work.
func (s *Synchronizer) NextDeadline() model.NetworkTime {
	s.mu.Lock()
	defer s.mu.Unlock()
	return min(s.lastMeasurement+model.NetworkTime(Period), s.lastUpdate+model.NetworkTime(s.updateInterval()))
}

// Step does the work that is due. It replaces Run in virtual time. Failures are reported in
// the status.
func (s *Synchronizer) Step(ctx context.Context) {
	if s.claimIfDue(&s.lastMeasurement, func() time.Duration { return Period }) {
		s.runRound(ctx)
	}
	if s.claimIfDue(&s.lastUpdate, s.updateInterval) {
		if a, err := s.getAttachment(); err == nil {
			_ = s.updateDelta(ctx, a)
		}
	}
}

// claimIfDue reports whether work that was last done at *last is due, which it also is after
// the clock has stepped back. If so, it sets *last to now.
func (s *Synchronizer) claimIfDue(last *model.NetworkTime, interval func() time.Duration) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.Clock.Now()
	if since := time.Duration(now - *last); since >= 0 && since < interval() {
		return false
	}
	*last = now
	return true
}
