package faults_test

import (
	"fmt"
	"maps"
	"testing"

	"github.com/psfpd/psfpd/internal/data/backend"
	"github.com/psfpd/psfpd/internal/pipeline"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
)

const renumberedStreamCount = 6

// expectOversizeDropped checks that no frame passes that all configurations drop.
func (sim *simulation) expectOversizeDropped() {
	for _, id := range sim.oversize {
		if sim.sendFrame(id, Stream{}, 300).Verdict == pipeline.Pass {
			sim.T.Fatalf("an oversize frame of stream %d has passed", id)
		}
	}
}

// makeRenumberedConfig returns the same streams with shift added to their ids. Every second one accepts
// large frames.
func makeRenumberedConfig(shift uint32) Config {
	c := makeCanaryConfig()
	c.Gates[0] = Gate{}
	for id := range uint32(renumberedStreamCount) {
		c.Streams[id] = Stream{Shift: shift, MaxSDU: 200 + id%2*800, Burst: 1 << 30, Rate: 1e9}
	}
	return c
}

// TestFaultSchedulesWithFullTables renumbers all streams at each commit, with 0 to 2 free table entries.
// It sends frames before each write of the commit, its rollback, and the following reconciliation.
func TestFaultSchedulesWithFullTables(t *testing.T) {
	campaign := newCampaign(t)
	layout := &campaign.target.Layout
	layout.Tables, layout.Counters = maps.Clone(layout.Tables), maps.Clone(layout.Counters)
	// As on Tofino, meters have no reserve.
	layout.Reserve = maps.Clone(layout.Reserve)
	delete(layout.Reserve, pipeline.FlowMeters.Name)
	for n := range uint64(*scheduleCount) / 16 {
		seed := *firstSeed + n
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			size := len(makeRenumberedConfig(0).Streams) + int(seed%3)
			layout.Counters[pipeline.CounterPassed] = size
			layout.Tables[pipeline.NullOnPort.Name], layout.Tables[pipeline.HandleFilters.Name] = size, size
			layout.Tables[pipeline.FlowMeters.Name] = size - 2

			sim := newSimulation(t, seed, campaign)
			h := sim.commitInitialConfig(makeRenumberedConfig(0))
			sim.oversize = []uint32{0, 2, 4}
			for range commitsPerSchedule {
				sim.armRandomFault(200)
				if h.rollback != nil && sim.random.IntN(2) == 0 {
					sim.commitAndCheck(h, *h.rollback, backend.Commit{Expired: true})
				} else {
					shift := []uint32{0, 1, 3, 20, 40}[sim.random.IntN(5)]
					sim.commitAndCheck(h, makeRenumberedConfig(shift), backend.Commit{Provisional: sim.random.IntN(2) == 0})
				}
				_ = sim.visitPoint(afterAll)
				sim.recoverFromFaults(h)
				sim.verifyRecovery(h)
			}
		})
	}
}
