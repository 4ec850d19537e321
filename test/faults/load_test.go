package faults_test

import (
	"context"
	"time"

	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
)

// These faults cause no error. They only delay probes, which must not shift any gate.
const (
	requestDelay      fault = "slow path to the switch"
	responseDelay     fault = "slow path from the switch"
	concurrentReaders fault = "concurrent readers"
)

// delayState describes these faults since the last recovery.
type delayState struct {
	// delay is the latency of a slow path, or 0 if no such fault was injected.
	delay time.Duration
	// reconnected is set if the agent has had to measure the switch's clock again.
	reconnected bool
}

// isEstimateUnreliable reports whether the agent's estimate may be based only on delayed probes.
func (d delayState) isEstimateUnreliable() bool { return d.delay > 0 && d.reconnected }

func (sim *simulation) interceptCall(method string) error {
	if method == wire.StreamChannel && !sim.injectionSuspended {
		sim.delays.reconnected = true
	}
	return sim.visitPoint(beforeCall)
}

// delayPacket delays a packet, and reports whether it is lost.
func (sim *simulation) delayPacket(out bool) (lost bool) {
	lost = sim.visitPoint(atProbe) != nil
	switch {
	case sim.injectionSuspended:
	case sim.active[requestDelay] && out, sim.active[responseDelay] && !out:
		sim.Clock.Add(sim.delays.delay)
	case sim.active[concurrentReaders] && out:
		sim.Clock.Add(time.Duration(sim.random.Int64N(int64(sim.delays.delay))))
	}
	return lost
}

// readStateConcurrently simulates a client that requests all state during the agent's own work.
func (sim *simulation) readStateConcurrently() {
	if sim.delays.reconnected || sim.diverged || sim.random.IntN(16) > 0 {
		return
	}
	// A read of an entry that the commit has removed waits for that commit, and here the commit waits for the read.
	ctx, cancel := context.WithTimeout(sim.T.Context(), 20*time.Millisecond)
	defer cancel()
	if _, err := sim.State(ctx, nil); err != nil && ctx.Err() == nil {
		sim.T.Fatalf("a read failed: %v", err)
	}
	// An agent that has lost primacy counts as connected, but has closed its session.
	if status := sim.Status(); sim.canary.ready && status.Connected && status.Primary {
		if got := sim.readTimedFrameCount(); got != sim.canary.frameCount {
			sim.T.Fatalf("a reader found %d frames of the canary stream, want %d", got, sim.canary.frameCount)
		}
	}
}

// sustainDelay keeps a delay active for longer than the agent's probe history.
func (sim *simulation) sustainDelay() {
	if sim.delays.delay == 0 || sim.delays.reconnected || sim.active[agentKilled] || sim.delaySustained {
		return
	}
	sim.delaySustained = true
	before := sim.Status().Time
	for range 70 {
		sim.runAgent(time.Nanosecond)
		sim.checkCanaries()
	}
	if after := sim.Status().Time; after.Steps > before.Steps {
		sim.T.Fatalf("slow probes were interpreted as a clock step: %+v", after)
	}
}
