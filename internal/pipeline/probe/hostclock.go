package probe

import (
	"time"

	"github.com/psfpd/psfpd/internal/model"
)

const (
	timestampMask = 1<<48 - 1
	// hostTolerance covers the error with which the switch has measured its origin.
	hostTolerance = 200 * time.Nanosecond
	// The rates of network time and of the host's clock differ by less than 1/hostRateError.
	hostRateError = 1000
)

// UseHostClock declares that the switch's timestamps count nanoseconds of its host's monotonic
// clock. switchTime returns the timestamp that it would have on this host. If the hosts are
// the same, a timestamp's age is known, and the asymmetry of the probe's path has no effect.
// It must be called before the first probe.
func (p *Prober) UseHostClock(switchTime func() int64) { p.switchTime = switchTime }

// A span is the interval of network time in which an event occurred.
type span struct{ from, to model.NetworkTime }

// locateTimestamp returns when timestamp was taken, if the switch is on this host.
func (p *Prober) locateTimestamp(timestamp uint64) span {
	before := p.clock.Now()
	age := model.NetworkTime((uint64(p.switchTime()) - timestamp) & timestampMask)
	after, tolerance := p.clock.Now(), model.NetworkTime(hostTolerance)+age/hostRateError
	return span{before - age - tolerance, after - age + tolerance}
}

// narrowBounds intersects the probe's round trip with s if they overlap. For a switch on
// another host, s is off by the difference of the two hosts' boot times.
func (a *Response) narrowBounds(s span) {
	if s.from <= a.Received && a.Sent <= s.to {
		a.Sent, a.Received = max(a.Sent, s.from), min(a.Received, s.to)
	}
}
