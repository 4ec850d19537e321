package schedule

import "github.com/psfpd/psfpd/internal/model"

// Change is the transition to a new schedule. It is pending until At.
type Change struct {
	// At is the standard's ConfigChangeTime.
	At model.NetworkTime
	// From HoldAt to At, the last entry of the old schedule is extended past the end of its
	// cycle. HoldAt is At if no cycle is extended.
	HoldAt model.NetworkTime
	// Late is true if a running schedule was given a base time in the past, which
	// counts as a ConfigChangeError.
	Late bool
}

// PlanChange returns the transition to l from the running schedule, which may be nil. It is
// requested at now, and can be written to the switch by ready.
func (l *Layout) PlanChange(running *Layout, now, ready model.NetworkTime) Change {
	c := Change{At: l.Base}
	switch {
	case running == nil && l.Base < now:
		// No schedule is disturbed, so this one starts in its current cycle.
		c.At = l.LastStart(now)
	case running != nil && l.Base < ready:
		c.At, c.Late = l.NextStart(ready), l.Base < now
	}
	c.HoldAt = c.At
	if running != nil && l.Extension > 0 {
		// 802.1Q 8.6.9.1.1: no old cycle starts within the extension of the change.
		from := max(c.At-model.NetworkTime(l.Extension), ready)
		c.HoldAt = min(running.NextStart(from), c.At)
	}
	return c
}
