// Command embed runs psfpd's agent and its switch inside a program. It limits all
// frames to 10 Mbit/s, and then serves NETCONF until Ctrl-C.
//
//	go run ./examples/go/embed 127.0.0.1:8830 ~/.local/state/psfpd
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"os"
	"os/signal"
	"syscall"

	"github.com/psfpd/psfpd/agent"
	"github.com/psfpd/psfpd/gen"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 3 {
		log.Fatal("usage: embed HOST:PORT STATE_DIR")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1], os.Args[2])
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

// limit returns a filter for all frames, with an open gate and a meter. Its id is
// high, so that the filters of streams come first.
func limit(id uint32, bitsPerSecond uint64) *gen.Device {
	device := new(gen.Device)
	component := device.GetOrCreateBridges().GetOrCreateBridge("br0").GetOrCreateComponent("c0")
	component.GetOrCreateStreamGates().GetOrCreateStreamGateInstanceTable(id).AdminGateStates = gen.GateStateOpen

	meter := component.GetOrCreateFlowMeters().GetOrCreateFlowMeterInstanceTable(id)
	meter.CommittedInformationRate, meter.CommittedBurstSize = &bitsPerSecond, new(uint32(15_000))
	meter.ExcessInformationRate, meter.ExcessBurstSize = new(uint64(0)), new(uint32(0))
	meter.CouplingFlag, meter.ColorMode, meter.DropOnYellow = gen.CouplingZero, gen.ColorBlind, new(false)

	filter := component.GetOrCreateStreamFilters().GetOrCreateStreamFilterInstanceTable(id)
	filter.Wildcard, filter.PrioritySpec, filter.MaxSduSize = true, gen.PriorityWildcard, new(uint32(0))
	filter.StreamGateRef = &id
	filter.FlowMeterRef, filter.FlowMeterEnable = &id, new(true)
	return device
}

func run(ctx context.Context, address, stateDir string) (err error) {
	a, err := agent.Open(ctx, agent.Config{StateDir: stateDir})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, a.Close()) }()

	const id = 9999
	if err := a.Merge(ctx, limit(id, 10_000_000)); err != nil {
		return err
	}
	state, err := a.Get(ctx, "/switch | /bridges/bridge/component/flow-meters")
	if err != nil {
		return err
	}
	meters := state.GetBridges().GetBridge("br0").GetComponent("c0").GetFlowMeters()
	rate := meters.GetFlowMeterInstanceTable(id).GetInForce().GetCommittedInformationRate()
	fmt.Printf("in sync: %t, limit: %d bit/s\n", state.GetSwitch().GetInSync(), rate)

	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return err
	}
	fmt.Println("listening on", listener.Addr())
	return a.ServeNETCONF(ctx, listener)
}
