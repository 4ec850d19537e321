package probe

import (
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/model/clock"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
)

// A probe takes 40 µs to the switch and 10 µs back, across a wraparound of the timestamps.
func TestHostClockNarrowsRoundTrip(t *testing.T) {
	const forward, reverse, ahead = 40 * time.Microsecond, 10 * time.Microsecond, 1<<48 - 45_000
	const whole = model.NetworkTime(forward + reverse)
	for name, c := range map[string]struct {
		bootOffset int64
		want       span
	}{
		"this host":              {0, span{39_790, 40_210}},
		"a host started later":   {-1e9, span{0, whole}},
		"a host started earlier": {1e9, span{0, whole}},
	} {
		var p *Prober
		network := clock.NewManual(0)
		p = New(network, 0, func(probe table.Packet) error {
			network.Add(forward)
			timestamp := uint64(int64(network.Now())+ahead+c.bootOffset) & timestampMask
			network.Add(reverse)
			p.Deliver(pipeline.Reply{Timestamp: timestamp}, probe.Payload)
			return nil
		})
		p.UseHostClock(func() int64 { return int64(network.Now()) + ahead })
		response, err := p.QueryOnce(t.Context(), table.Packet{})
		if got := (span{response.Sent, response.Received}); err != nil || got != c.want {
			t.Errorf("%s: timestamped in %v (%v), want %v", name, got, err, c.want)
		}
	}
}
