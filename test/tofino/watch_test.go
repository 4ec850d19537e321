package tofino

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/cli/client"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/testutil"
)

// The gate of cyclicConfig closes at 500 ms of each second, and the frames come at 600 ms.
func TestWatchReportsStreamLateness(t *testing.T) {
	runOnEachProfile(t, func(t *testing.T, s *simulator) {
		const (
			second = model.NetworkTime(time.Second)
			late   = 100 * time.Millisecond
			size   = 112
		)
		c, r := s.startAgent(), s.newTester()
		c.Commit(buildCyclicConfig().encodeXML())
		c.waitForSchedules()

		var a client.Arrivals
		var slowest time.Duration
		s.waitUntil("three samples", func() bool {
			r.sleepUntil((r.clock.Now()/second+1)*second + model.NetworkTime(2*cell+late))
			in := r.send(0, newStreamFrame(1, size))
			slowest = max(slowest, time.Duration(in.done%second)-2*cell)
			a = client.Arrivals{}
			reading := runCommand(t, "watch", "1", "--json", "--interval", "100ms", "--state-dir", c.agent.StateDir)
			testutil.Must(t, json.Unmarshal(reading, &a))
			return a.Count() >= 3
		})
		t.Log("\n" + a.FormatReport())
		if a.DropGate != a.Count() || *a.SmallestSDU != size-12 || *a.LargestSDU != size-12 {
			t.Errorf("want only SDUs of %d octets that the gate drops", size-12)
		}
		if got := time.Duration(*a.Lateness); got < late-margin || got > slowest+margin {
			t.Errorf("the frames are %v late, and were sent %v to %v late", got, late, slowest)
		}
	})
}
