package tofino

import (
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/model"
)

// buildCyclicConfig has stream 1, whose gate is open for the first half of each second.
func buildCyclicConfig() *config {
	c := newConfig()
	c.addStream(1, 200, formatLeaf("flow-meter-ref", 1))
	c.addGate(1, formatSchedule(0, slice{length: 2 * cell, open: true}, slice{length: 2 * cell}))
	c.addMeter(1, model.Meter{CIR: 1e6, CBS: 100_000})
	return c
}

// checkCyclicConfig sends frames that fit and frames that don't, for some cycles.
func (r *tester) checkCyclicConfig() {
	r.t.Helper()
	var lines grid
	seen := map[bool]int{}
	r.waitUntil("frames that keep clear of the edges", func() bool {
		r.sleepUntil(lines.findSendTime(r.clock.Now()))
		in := r.send(0, newStreamFrame(1, 212))
		if open := time.Duration(in.sent)%time.Second < 2*cell; lines.isUnambiguous(in) {
			if passed := len(r.getOutputs(in)) > 0; passed != open {
				r.t.Errorf("a frame at %d: passed is %v", in.sent, passed)
			}
			seen[open]++
		}
		if r.isForwarded(newStreamFrame(1, 213)) {
			r.t.Error("a frame that is too large passed")
		}
		return min(seen[true], seen[false]) >= 5
	})
}

func TestAgentRestoresSwitchAfterReboot(t *testing.T) {
	runOnEachProfile(t, func(t *testing.T, s *simulator) {
		c, r := s.startAgent(), s.newTester()
		c.Commit(buildCyclicConfig().encodeXML())
		c.waitForSchedules()
		r.checkCyclicConfig()

		t.Log("the driver restarts under the agent")
		s.reboot()
		c.waitForReconcile(2)
		c.waitForTimeSync()
		r.checkCyclicConfig()

		t.Log("the agent starts afresh too, with a stored cyclic gate")
		c.agent.Kill()
		s.reboot()
		c.restart()
		c.waitForTimeSync()
		r.checkCyclicConfig()
	})
}
