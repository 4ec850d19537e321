package bmv2

import (
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/southbound/hostclock"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/agenttest"
)

// The agent measures the switch's clock only by the probe, so a gate that opens at the right network time
// shows that the probe works.
func TestGateFollowsNetworkTime(t *testing.T) {
	runOnEachSwitch(t, func(t *testing.T, s *switchProcess) {
		// A frame is evaluated only if no edge lies within guardBand of the interval in which it reached the gate.
		const slice, guardBand, minFrameCount = 150 * time.Millisecond, 30 * time.Millisecond, 100
		host, err := hostclock.Open(hostclock.TAI)
		testutil.Must(t, err)
		gate := agenttest.Gate{Slices: []time.Duration{slice, slice, slice, 2 * slice}, Base: 123_456_789}
		c := s.startAgent(s.address)
		testutil.WaitUntil(t, "time sync", func() bool {
			status := c.ReadStatus().Time
			return status.InSync && time.Duration(status.Uncertainty) < guardBand/2
		})
		commitAndWait(t, c, agenttest.Config{Gates: map[uint32]agenttest.Gate{1: gate}, Streams: map[uint32]agenttest.Stream{1: {Gate: 1}}}.FormatXML())

		evaluatedCounts, frames, maxError, start := map[bool]int{}, 0, time.Duration(0), time.Now()
		for ; evaluatedCounts[true] < minFrameCount || evaluatedCounts[false] < minFrameCount || time.Since(start) < 10*slice; frames++ {
			before := host.Now()
			passed := s.isForwarded(1, 100)
			elapsed := time.Duration(host.Now() - before)
			open, _, margin := gate.EvaluateAt(before)
			if _, _, after := gate.EvaluateAt(host.Now()); elapsed < slice/2 && margin > elapsed {
				if margin = min(margin, after); passed != open {
					maxError = max(maxError, margin)
				}
				if margin > guardBand {
					evaluatedCounts[open]++
				}
			}
			if time.Since(start) > testutil.Timeout {
				t.Fatal("the machine is too busy to evaluate frames")
			}
		}
		if maxError > guardBand {
			t.Errorf("a frame %v from the nearest edge had the wrong verdict", maxError)
		}
		t.Logf("of %d frames, none had the wrong verdict further than %v from an edge", frames, maxError)
	})
}

func TestMeterEnforcesRate(t *testing.T) {
	runOnEachSwitch(t, func(t *testing.T, s *switchProcess) {
		// The bucket takes ten seconds to fill, so no pause of the test wastes tokens.
		const length, rate, burst = 1000, 5 * 1000, 50 * 1000
		c := s.startAgent(s.address)
		c.Commit(agenttest.Config{
			Gates: map[uint32]agenttest.Gate{1: {}}, Streams: map[uint32]agenttest.Stream{1: {Gate: 1, Rate: 8 * rate, Burst: burst}},
		}.FormatXML())
		sendFrame := func() bool { return s.isForwarded(1, length-16) }
		beforeFirst := time.Now()
		if !sendFrame() {
			t.Fatal("the bucket does not start full")
		}
		afterFirst, passed := time.Now(), 1
		var beforeLast time.Time
		testutil.WaitUntil(t, "the bucket to be empty", func() bool {
			for beforeLast = time.Now(); sendFrame(); beforeLast = time.Now() {
				passed++
			}
			return beforeLast.Sub(afterFirst) > 2*time.Second
		})
		computeAllowance := func(d time.Duration) int { return int(burst+rate*d.Seconds()) / length }
		if minCount, maxCount := computeAllowance(beforeLast.Sub(afterFirst)-time.Millisecond), computeAllowance(time.Since(beforeFirst)+time.Millisecond); passed < minCount || passed > maxCount {
			t.Errorf("%d frames passed, want %d to %d", passed, minCount, maxCount)
		}
	})
}
