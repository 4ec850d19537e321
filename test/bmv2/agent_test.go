package bmv2

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/p4v1"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/daemontest"
)

// startAgent starts an agent that connects to the switch at address.
func (s *switchProcess) startAgent(address string, args ...string) *daemontest.Daemon {
	args = append(args, "--target", address)
	for port := range s.peers {
		args = append(args, fmt.Sprintf("--port=eth%d=%[1]d", port))
	}
	return startDaemon(s.t, args...)
}

func startDaemon(t *testing.T, args ...string) *daemontest.Daemon {
	return daemontest.Start(t, append(args, "--write-timeout", testutil.Timeout.String())...)
}

// commitAndWait commits config, and waits until its schedules are operational.
func commitAndWait(t *testing.T, c *daemontest.Daemon, config string) {
	t.Helper()
	c.Commit(config)
	pending := agenttest.WrapInComponent(agenttest.WrapInTable("stream-gates", "<stream-gate-instance-table><config-pending/></stream-gate-instance-table>"))
	testutil.WaitUntil(t, "the schedules to begin", func() bool { return !strings.Contains(c.Get(pending), ">true<") })
	// The switch's network time may lag by the error of Δ.
	time.Sleep(100 * time.Millisecond)
}

// readEntries returns the switch's table entries, sorted. It omits those for Δ, which change continuously.
func (s *switchProcess) readEntries() (entries []string) {
	program, _ := agenttest.LoadSoftwarePipeline(s.t)
	for _, e := range agenttest.ReadEntries(s.t, program, p4rt.Options{Address: s.address}) {
		if !slices.Contains(pipeline.ClockTables(), e.Table) {
			entries = append(entries, e.String())
		}
	}
	slices.Sort(entries)
	return entries
}

// A faultProxy relays requests from the agent to the switch. It turns one insertion into a modification,
// so that the switch itself rejects that update.
type faultProxy struct {
	wire.Service
	address string
	// countdown is the number of insertions up to and including that one.
	countdown atomic.Int64
}

func (s *switchProcess) startFaultProxy() *faultProxy {
	remote, err := wire.Dial(s.address, nil)
	testutil.Must(s.t, err)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	testutil.Must(s.t, err)
	p, served := &faultProxy{Service: remote, address: l.Addr().String()}, make(chan error)
	go func() { served <- wire.Serve(s.t.Context(), l, p, nil) }()
	s.t.Cleanup(func() {
		testutil.Must(s.t, <-served)
		testutil.Must(s.t, remote.Close())
	})
	return p
}

func (p *faultProxy) Call(ctx context.Context, method string, request []byte) ([]byte, error) {
	if method != wire.Write {
		return p.Service.Call(ctx, method, request)
	}
	var write p4v1.WriteRequest
	if err := proto.Unmarshal(request, &write); err != nil {
		return nil, err
	}
	for _, u := range write.Updates {
		if u.Type == p4v1.Update_INSERT && p.countdown.Add(-1) == 0 {
			u.Type = p4v1.Update_MODIFY
		}
	}
	request, err := proto.Marshal(&write)
	if err != nil {
		return nil, err
	}
	return p.Service.Call(ctx, method, request)
}
