package e2e

import (
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/southbound/hostclock"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
	"github.com/psfpd/psfpd/internal/testutil"
)

const (
	psfpNS        = "urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge"
	bridgesFilter = `<bridges xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge"/>`
	// The midpoints of the two halves of the gate's cycle in stream.xml.
	whileOpen, whileClosed = 250 * time.Millisecond, 750 * time.Millisecond
)

// runPsfpd runs psfpd with args, which must exit with code, and returns its output.
func runPsfpd(t *testing.T, code int, args ...string) string {
	t.Helper()
	p := testutil.StartProcess(t, exec.CommandContext(t.Context(), testutil.BuildBinary(t), args...))
	if got := p.Wait(); got != code {
		t.Fatalf("psfpd %v exited with %d, want %d", args, got, code)
	}
	return p.Output()
}

// wrapInFilter returns an edit of the stream filter of stream.xml.
func wrapInFilter(content string) string {
	return fmt.Sprintf(`<bridges xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge"><bridge><name>br0</name><component><name>c0</name>
		<stream-filters xmlns=%q><stream-filter-instance-table><stream-filter-instance-id>3</stream-filter-instance-id>%s
		</stream-filter-instance-table></stream-filters></component></bridge></bridges>`, psfpNS, content)
}

// A switchServer is a switch in the test's process, so that the test can inject frames without privileges.
// Agents connect to it over gRPC.
type switchServer struct {
	*softswitch.Switch
	t     *testing.T
	addr  string
	clock *hostclock.Host
	// epoch is the network time at which the switch's clock read 0.
	epoch model.NetworkTime
}

func startSwitchServer(t *testing.T) *switchServer {
	t.Helper()
	return startSwitchServerWith(t, softswitch.Options{}, nil)
}

func startSwitchServerWith(t *testing.T, o softswitch.Options, tlsConfig *tls.Config) *switchServer {
	t.Helper()
	server := &switchServer{t: t, clock: testutil.MustReturn(hostclock.Open(hostclock.TAI))(t)}
	// The switch's clock is offset by half a cycle, which only Δ can correct.
	server.epoch = server.clock.Now()/1e9*1e9 - 1.5e9
	o.Clock = func() int64 { return int64(server.clock.Now() - server.epoch) }
	server.Switch = softswitch.New(o)
	t.Cleanup(func() {
		if err := server.clock.Close(); err != nil {
			t.Error(err)
		}
	})
	server.addr = serveP4Runtime(t, server.Switch, tlsConfig)
	return server
}

// serveP4Runtime serves service until the test ends, and returns the address.
func serveP4Runtime(t *testing.T, service wire.Service, tlsConfig *tls.Config) string {
	t.Helper()
	listener := testutil.MustReturn(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))(t)
	ctx, stop := context.WithCancel(context.WithoutCancel(t.Context()))
	served := make(chan error)
	go func() { served <- wire.Serve(ctx, listener, service, tlsConfig) }()
	t.Cleanup(func() {
		stop()
		if err := <-served; err != nil {
			t.Error(err)
		}
	})
	return listener.Addr().String()
}

func (server *switchServer) startAgent(args ...string) *testutil.Agent {
	server.t.Helper()
	return testutil.StartAgent(server.t, slices.Concat([]string{"--target", server.addr, "--write-timeout", testutil.Timeout.String()}, args)...)
}

// makeFrame returns a frame of priority 2 in VLAN 10. destination is the last octet of its address.
func makeFrame(destination byte, sdu int) []byte {
	return append([]byte{2, 0, 0, 0, 0, destination, 2, 0, 0, 0, 1, 1, 0x81, 0, 2 << 5, 10, 0x88, 0xB5}, make([]byte, sdu-6)...)
}

// sendFrame passes frame to port 0, at the offset phase within the next second.
func (server *switchServer) sendFrame(phase time.Duration, frame []byte) pipeline.Outcome {
	server.t.Helper()
	at := server.clock.Now()/1e9*1e9 + 1e9 + model.NetworkTime(phase)
	result := softswitch.Result{Watch: pipeline.OutcomeFields()}
	if err := server.Process(0, frame, int64(at-server.epoch), &result); err != nil {
		server.t.Error(err)
		return pipeline.Outcome{}
	}
	outcome := pipeline.ReadOutcome(result.Fields, len(result.Outputs) > 0)
	for _, out := range result.Outputs {
		if outcome.Verdict != pipeline.Pass || !bytes.Equal(out.Frame, frame) {
			server.t.Errorf("after %v, port %d sent % x", outcome.Verdict, out.Port, out.Frame)
		}
	}
	return outcome
}

// waitUntilOperational waits until the switch is synchronized, and no schedule is pending.
func waitUntilOperational(t *testing.T, s *testutil.Session) {
	t.Helper()
	testutil.WaitUntil(t, "time sync and the schedule", func() bool {
		state := s.Get(`<time xmlns="urn:psfpd:yang:psfpd"/>` + bridgesFilter)
		return strings.Contains(state, "<in-sync>true<") && !strings.Contains(state, "<config-pending>true<")
	})
}

// A frameCase is a frame and its expected outcome under stream.xml.
type frameCase struct {
	phase time.Duration
	frame []byte
	want  pipeline.Outcome
}

func listFrameCases() []frameCase {
	handle, filter := model.Some[uint32](7), model.Some[uint32](3)
	return []frameCase{
		{whileOpen, makeFrame(1, 200), pipeline.Outcome{Handle: handle, Filter: filter, Verdict: pipeline.Pass, Queue: 6}},
		{whileOpen + time.Millisecond, makeFrame(1, 201), pipeline.Outcome{Handle: handle, Filter: filter, Verdict: pipeline.DropSDU}},
		{whileClosed, makeFrame(1, 200), pipeline.Outcome{Handle: handle, Filter: filter, Verdict: pipeline.DropGate}},
		{whileClosed + time.Millisecond, makeFrame(2, 1000), pipeline.Outcome{Verdict: pipeline.Pass, Queue: 2}},
	}
}

// expectPolicing sends the frames of listFrameCases, and checks their outcomes.
func (server *switchServer) expectPolicing() {
	server.t.Helper()
	for i, c := range listFrameCases() {
		got := server.sendFrame(c.phase, c.frame)
		if got.Verdict != pipeline.Pass {
			got.Queue = 0
		}
		if got != c.want {
			server.t.Errorf("frame %d: %+v, want %+v", i, got, c.want)
		}
	}
}

// expectCounters checks the counters in state after roundCount calls of expectPolicing.
func expectCounters(t *testing.T, state string, roundCount int) {
	t.Helper()
	for leaf, n := range map[string]int{
		"matching-frames-count": 3, "passing-sdu-count": 2, "not-passing-sdu-count": 1,
		"passing-frames-count": 1, "not-passing-frames-count": 1, "red-frames-count": 0,
	} {
		testutil.ExpectContains(t, state, fmt.Sprintf("<%s>%d<", leaf, n*roundCount))
	}
}
