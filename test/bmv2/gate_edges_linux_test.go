package bmv2

import (
	"fmt"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/southbound/hostclock"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/bridgetest"
	"github.com/psfpd/psfpd/internal/testutil/kerneltest"
)

// The error of Δ bounds how far a frame can be on the wrong side of a gate's edge. A socket on the
// switch's interface receives the timestamp at which each frame is policed.
func TestGateEdgeAccuracy(t *testing.T) {
	if !*bridgeFlag {
		t.Skip("runs with -bridge")
	}
	kerneltest.RequireEBPF(t)
	bridgetest.Run(t, func(t *testing.T) {
		gate := agenttest.Gate{Slices: []time.Duration{100 * time.Microsecond, 100 * time.Microsecond}}
		config := agenttest.Config{
			Gates: map[uint32]agenttest.Gate{1: gate}, Streams: map[uint32]agenttest.Stream{1: {MaxSDU: 1000, Gate: 1}},
		}
		generators := map[string]*trafficGenerator{}
		for i, setup := range []string{"kernel, in the agent", "kernel, psfpd switch", "interpreter, in the agent"} {
			g := newTrafficGenerator(t, fmt.Sprint("edge", i, "-"), [][]byte{agenttest.MakeFrame(1, frameSDU)})
			args := append(g.listAttachFlags(), "--data-path", []string{"kernel", "kernel", "interpreter"}[i])
			if i == 1 {
				args = []string{"--target", testutil.StartSwitch(t, args...).Addr}
			}
			commitAndWait(t, startDaemon(t, append(args, "--port=eth0=0", "--port=eth1=1")...), config.FormatXML())
			generators[setup] = g
		}
		// The fit of Δ has its full history by then.
		time.Sleep(7 * time.Second)
		for setup, g := range generators {
			fmt.Printf("Furthest frame on the wrong side of an edge (%s): %v\n", setup, measureMaxEdgeError(t, g, gate))
		}
	})
}

func measureMaxEdgeError(t *testing.T, g *trafficGenerator, gate agenttest.Gate) (maxError time.Duration) {
	const frames, interval = 50_000, 19_997 * time.Nanosecond
	host, err := hostclock.Open(hostclock.TAI)
	testutil.Must(t, err)
	stopIn, stopOut := startRecording(t, g.in), startRecording(t, g.out+"-far")
	for i, start := int64(0), time.Now(); i < frames; i++ {
		for time.Since(start) < time.Duration(i)*interval {
		}
		g.sendMarked(i + 1)
	}
	for last := uint64(0); last != g.readDeliveredCount(); time.Sleep(50 * time.Millisecond) {
		last = g.readDeliveredCount()
	}
	passed, arrived := stopOut(), stopIn()
	if len(arrived) != frames {
		t.Fatalf("%d of %d frames were received", len(arrived), frames)
	}
	for number, at := range arrived {
		open, _, margin := gate.EvaluateAt(model.NetworkTime(at.Add(host.TAIOffset()).UnixNano()))
		if _, got := passed[number]; got != open {
			maxError = max(maxError, margin)
		}
	}
	return maxError
}
