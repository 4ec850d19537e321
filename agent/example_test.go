package agent_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"os"
	"os/signal"

	"github.com/psfpd/psfpd/agent"
	"github.com/psfpd/psfpd/gen"
)

func Example() {
	dir, err := os.MkdirTemp("", "psfpd")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	ctx := context.Background()
	a, err := agent.Open(ctx, agent.Config{StateDir: dir})
	if err != nil {
		log.Fatal(err)
	}
	defer a.Close()

	// Drop every frame of more than 512 octets.
	config := new(gen.Device)
	component := config.GetOrCreateBridges().GetOrCreateBridge("br0").GetOrCreateComponent("c0")
	component.GetOrCreateStreamGates().GetOrCreateStreamGateInstanceTable(1)
	filter := component.GetOrCreateStreamFilters().GetOrCreateStreamFilterInstanceTable(1)
	filter.Wildcard, filter.PrioritySpec = true, gen.PriorityWildcard
	filter.MaxSduSize, filter.StreamGateRef = new(uint32(512)), new(uint32(1))
	if err := a.Merge(ctx, config); err != nil {
		log.Fatal(err)
	}

	state, err := a.Get(ctx, "/switch | //stream-filter-instance-table[stream-filter-instance-id=1]")
	if err != nil {
		log.Fatal(err)
	}
	filter = state.GetBridges().GetBridge("br0").GetComponent("c0").GetStreamFilters().GetStreamFilterInstanceTable(1)
	fmt.Println("in sync:", state.GetSwitch().GetInSync())
	fmt.Println("too large:", *filter.NotPassingSduCount)
	// Output:
	// in sync: true
	// too large: 0
}

func ExampleOpen_remoteSwitch() {
	a, err := agent.Open(context.Background(), agent.Config{
		StateDir: "/var/lib/psfpd",
		Target:   "127.0.0.1:9559",
		Ports:    []agent.Port{{Name: "swp0", Number: 0}, {Name: "swp1", Number: 1}},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer a.Close()
}

func ExampleAgent_ServeNETCONF() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	a, err := agent.Open(ctx, agent.Config{
		StateDir: "/var/lib/psfpd",
		Users:    map[string]string{"ops": "/etc/psfpd/ops.keys"},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer a.Close()

	listener, err := net.Listen("tcp", "127.0.0.1:8830")
	if err != nil {
		log.Fatal(err)
	}
	if err := a.ServeNETCONF(ctx, listener); err != nil {
		log.Print(err)
	}
}
