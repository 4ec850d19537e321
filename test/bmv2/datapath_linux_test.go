package bmv2

import (
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/softswitch/attach"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/bridgetest"
	"github.com/psfpd/psfpd/internal/testutil/kerneltest"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
)

func runOnBothDataPaths(t *testing.T, test func(*testing.T, *switchProcess)) {
	for _, k := range []switchKind{embedded, interpreter} {
		t.Run(string(k), func(t *testing.T) {
			if k == embedded {
				kerneltest.RequireEBPF(t)
			}
			bridgetest.Run(t, func(t *testing.T) { test(t, startSwitch(t, k, 2)) })
		})
	}
}

func TestStatusReportsDataPath(t *testing.T) {
	runOnBothDataPaths(t, func(t *testing.T, s *switchProcess) {
		c := s.startAgent(s.address)
		c.WaitForReconcile()
		want := map[switchKind]string{
			embedded: "Frames: in the kernel\n", interpreter: "Frames: in the interpreter: selected by --data-path\n",
		}[s.kind]
		if got := c.RunClient("status"); !strings.Contains(got, want) {
			t.Errorf("want %q in:\n%s", want, got)
		}
	})
}

// expectDetached sends a frame that a running switch would forward. The kernel has finished processing a
// frame when a socket on the switch's interface receives it.
func (s *switchProcess) expectDetached() {
	if s.kind == embedded {
		testutil.WaitUntil(s.t, "the programs to be detached", func() bool {
			return kerneltest.CountFilters(s.t, s.formatInterfaceName(0))+kerneltest.CountFilters(s.t, s.formatInterfaceName(1)) == 0
		})
	}
	near := []*attach.Socket{nil, nil}
	for port := range near {
		var err error
		near[port], err = attach.Listen(s.formatInterfaceName(port))
		testutil.Must(s.t, err)
		defer near[port].Close()
	}
	for range 2 {
		testutil.Must(s.t, s.peers[0].Send(agenttest.MakeFrame(1, 100), 0))
		_, err := near[0].Receive()
		testutil.Must(s.t, err)
	}
	testutil.Must(s.t, near[1].Send(makeMarker(), 0))
	s.receiveUntilMarker(1, func(frame []byte) { s.t.Errorf("%x was transmitted by a switch that has exited", frame) })
}

func TestForwardingStopsAfterSwitchExit(t *testing.T) {
	runOnBothDataPaths(t, func(t *testing.T, s *switchProcess) {
		c := s.startAgent(s.address)
		c.Commit(agenttest.Config{
			Gates: map[uint32]agenttest.Gate{1: {}}, Streams: map[uint32]agenttest.Stream{1: {MaxSDU: 100, Gate: 1}},
		}.FormatXML())
		interrupt := func() {
			s.process.Signal(os.Interrupt)
			s.process.Wait()
		}
		ends := []func(){interrupt, func() { s.process.Stop() }}
		// After SIGKILL a program in the kernel continues to police.
		if s.kind == interpreter {
			ends = append(ends, func() { s.process.Kill() })
		}
		for _, end := range ends {
			if !s.isForwarded(1, 100) || s.isForwarded(1, 101) {
				t.Fatal("the switch does not police")
			}
			end()
			s.expectDetached()
			testutil.WaitUntil(t, "the agent to detect the lost connection", func() bool { return !c.ReadStatus().Switch.Connected })
			s.start()
			testutil.WaitUntil(t, "the agent to program the switch", func() bool { return c.ReadStatus().Switch.InSync })
		}
	})
}

// Stream 1 does not change, while other streams are added and modified, and Δ is updated.
func TestUnchangedStreamLosesNoFrameOnTwoCores(t *testing.T) {
	runOnBothDataPaths(t, func(t *testing.T, s *switchProcess) {
		const others, framesInRound = 300, 500
		alwaysOpen := agenttest.Gate{Slices: []time.Duration{time.Millisecond}}
		config := agenttest.Config{
			Gates:   map[uint32]agenttest.Gate{1: alwaysOpen},
			Streams: map[uint32]agenttest.Stream{1: {MaxSDU: 100, Gate: 1, Rate: 1e11, Burst: 1 << 24}},
		}
		c := s.startAgent(s.address)
		commitAndWait(t, c, config.FormatXML())
		second, err := attach.Listen(s.formatInterfaceName(0) + "-far")
		testutil.Must(t, err)

		committed := make(chan struct{})
		var committer sync.WaitGroup
		defer committer.Wait()
		committer.Go(func() {
			defer close(committed)
			for round := range uint32(6) {
				next := config.Clone()
				for id := range uint32(others) {
					stream := agenttest.Stream{MaxSDU: 100 + round, Gate: 1, Rate: 1e6, Burst: 2000 + round}
					next.Streams[2+id+round*others/2] = stream
				}
				c.Commit(next.FormatXML())
			}
		})
		sent, passed := 0, 0
		for ; !isClosed(committed); sent += 2 * framesInRound {
			netnstest.RunOnTwoCPUs(t, func(sender int) error {
				socket := []*attach.Socket{s.peers[0], second}[sender]
				for range framesInRound {
					if err := socket.Enqueue(agenttest.MakeFrame(1, 100), 0); err != nil {
						return err
					}
				}
				return socket.Send(makeMarker(), 0)
			})
			for range 2 {
				s.receiveUntilMarker(1, func([]byte) { passed++ })
			}
		}
		if counted := c.ReadStatus().Streams[0].Frames.Passed; passed != sent || counted != uint64(sent) {
			t.Errorf("of %d frames %d were transmitted and %d were counted", sent, passed, counted)
		}
	})
}
