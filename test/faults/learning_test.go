package faults_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/softswitch"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
)

const (
	stationCount           = 6
	firstStation model.MAC = 0x0A0000000000
	broadcast    model.MAC = 0xFFFFFFFFFFFF
	stationVLAN            = 9
	observerPort           = 7
)

// findEgressPorts passes frame to port, and returns the ports that transmit it.
func (sim *simulation) findEgressPorts(port uint16, frame []byte) (ports []uint16) {
	defer sim.suspendInjection()()
	var result softswitch.Result
	// A switch that has just rebooted has no pipeline, and drops the frame.
	if sim.Switch.Process(port, frame, sim.Switch.Now(), &result) != nil {
		return nil
	}
	for _, out := range result.Outputs {
		ports = append(ports, out.Port)
	}
	return ports
}

// If a fault corrupts a station's two table entries, its next frames restore them. No entry remains after
// it has aged.
func TestLearningRecoversFromEachFault(t *testing.T) {
	s := newCampaign(t)
	for seed := range uint64(*scheduleCount / 8) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			sim := newSimulation(t, seed, s)
			var stationPorts [stationCount]uint16
			sendFromStations := func() {
				for i, port := range stationPorts {
					sim.findEgressPorts(port, MakeStationFrame(broadcast, firstStation+model.MAC(i), stationVLAN))
				}
				sim.StepProtocols(t.Context())
			}
			findStationPorts := func(i int) []uint16 {
				return sim.findEgressPorts(observerPort, MakeStationFrame(firstStation+model.MAC(i), broadcast, stationVLAN))
			}
			for range 3 {
				for i := range stationPorts {
					stationPorts[i] = uint16(sim.random.IntN(3))
				}
				sim.armRandomFault(3 * stationCount)
				sendFromStations()
				sim.armed = ""
				sim.recoverFromFaults(new(history))
				sendFromStations()
				for i, port := range stationPorts {
					if got := findStationPorts(i); len(got) != 1 || got[0] != port {
						t.Fatalf("station %d is on port %d, and its frames leave on %v", i, port, got)
					}
				}
			}
			sim.Clock.Add(2 * model.DefaultAgingTime)
			sim.runAgent(time.Second)
			for i := range stationPorts {
				if got := findStationPorts(i); len(got) != observerPort {
					t.Fatalf("station %d has aged, and its frames leave on %v", i, got)
				}
			}
		})
	}
}
