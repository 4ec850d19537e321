package e2e

import (
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/psfpd/psfpd/internal/pipeline/p4config"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/p4v1"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/tofinotest"
	"github.com/psfpd/psfpd/p4"
)

// A mockTofino records the requests that it receives, and executes none. Its tables read as empty, and it
// responds to no probe.
type mockTofino struct {
	// The embedded switch does the arbitration.
	wire.Service
	mu     sync.Mutex
	pushes []*p4v1.ForwardingPipelineConfig
	tables []uint32
}

func (m *mockTofino) Call(_ context.Context, method string, request []byte) ([]byte, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch method {
	case wire.GetPipeline:
		if n := len(m.pushes); n > 0 {
			return proto.Marshal(&p4v1.GetForwardingPipelineConfigResponse{Config: &p4v1.ForwardingPipelineConfig{Cookie: m.pushes[n-1].Cookie}})
		}
	case wire.SetPipeline:
		var push p4v1.SetForwardingPipelineConfigRequest
		err := proto.Unmarshal(request, &push)
		m.pushes = append(m.pushes, push.Config)
		return nil, err
	case wire.Write:
		var write p4v1.WriteRequest
		err := proto.Unmarshal(request, &write)
		for _, u := range write.Updates {
			m.tables = append(m.tables, u.GetEntity().GetTableEntry().GetTableId())
		}
		return nil, err
	case wire.ReadDataPath:
		return nil, status.Error(codes.Unimplemented, "unknown method")
	}
	return nil, nil
}

func (m *mockTofino) getRequests() (pushes []*p4v1.ForwardingPipelineConfig, tables []uint32) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.pushes), slices.Clone(m.tables)
}

func TestServeUsesTofinoP4Info(t *testing.T) {
	t.Parallel()
	text, _ := p4.Tofino("null")
	var info p4config.P4Info
	if err := (protojson.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(text, &info); err != nil {
		t.Fatal(err)
	}
	dir, mock := testutil.WriteTofinoOutput(t, text), &mockTofino{Service: softswitch.New(softswitch.Options{})}
	agent := testutil.StartAgent(t, "--target", serveP4Runtime(t, mock, nil), "--pipeline", dir, "--bfrt", "off", "--write-timeout", testutil.Timeout.String())
	runPsfpd(t, 0, "apply", "--state-dir", agent.StateDir, testutil.ResolvePath(t, "examples", "lab", "lab.xml"))
	_, tables := mock.getRequests()
	for _, name := range []string{"Ingress.recirculation_ports",
		"Ingress.classify.identify.wildcard_identities", "Ingress.classify.select_filter.handle_filters",
		"Egress.inspect.schedule.stream_gates",
	} {
		i := slices.IndexFunc(info.Tables, func(table *p4config.Table) bool { return table.Preamble.Name == name })
		if i < 0 || !slices.Contains(tables, info.Tables[i].Preamble.Id) {
			t.Errorf("table %s was not written", name)
		}
	}

	// The agent has observed no tick, so no gate may depend on one.
	testutil.ExpectContains(t, runPsfpd(t, 1, "apply", "--state-dir", agent.StateDir, streamFile), "ticks")

	agent = agent.Restart()
	agent.WaitForReconcile()
	if pushes, _ := mock.getRequests(); len(pushes) != 1 {
		t.Fatalf("%d pushes of one pipeline", len(pushes))
	}
	testutil.WriteFile(t, dir, "pipe/tofino.bin", "second")
	agent.Restart().WaitForReconcile()
	pushes, _ := mock.getRequests()
	testutil.ExpectContains(t, string(pushes[len(pushes)-1].P4DeviceConfig), "second")
}

func TestSoftwareSwitchRejectsTofinoPipeline(t *testing.T) {
	t.Parallel()
	info, _ := p4.Tofino("null")
	out := runPsfpd(t, 1, "serve", "--listen", "127.0.0.1:0", "--state-dir", t.TempDir(), "--target", startSwitchServer(t).addr, "--pipeline", testutil.WriteTofinoOutput(t, info), "--bfrt", "off")
	testutil.ExpectContains(t, out, "wrong pipeline", "--pipeline is only for a Tofino")
}

func TestServeInitializesTofino(t *testing.T) {
	t.Parallel()
	driver := tofinotest.New(t, softswitch.Options{})
	flags := []string{
		"--target", serveP4Runtime(t, driver, nil), "--bfrt", driver.BFRuntime, "--pipeline", tofinotest.WriteCompilerOutput(t),
		"--port", "eth0=0", "--port", "eth1=5", "--write-timeout", testutil.Timeout.String(),
	}
	agent := testutil.StartAgent(t, append(flags, "--link", "eth1=25G/rs", "--tick", "5ms", "--timers", "2")...)
	agent.WaitForReconcile()
	if port, ticks := driver.DescribePort(5), driver.GetGenerator(); port != "25G REED_SOLOMON NONE 01234567" ||
		ticks != (softswitch.Generator{Period: 5 * time.Millisecond, Packets: 0b11}) {
		t.Errorf("port 5 is %q, and the ticks are %v", port, ticks)
	}
	driver.SetLink(0, false)
	testutil.ExpectContains(t, runPsfpd(t, 0, "status", "--state-dir", agent.StateDir), "eth0  down  100 Gbit/s", "eth1  up    25 Gbit/s")

	for message, extraFlags := range map[string][]string{
		"no Tofino 1 has its CPU at port 255": {"--cpu-port", "255"},
		"the pipeline has 64 timers":          {"--timers", "65"},
		"Tofino has no such FEC at 10G":       {"--link", "eth0=10G/rs"},
		"50G needs a multiple of 2":           {"--link", "eth1=50G"},
		"the agent sets no port":              {"--link", "eth0=10G", "--bfrt", "off"},
	} {
		serve := []string{"serve", "--listen", "127.0.0.1:0", "--state-dir", t.TempDir()}
		testutil.ExpectContains(t, runPsfpd(t, 2, slices.Concat(serve, flags, extraFlags)...), message)
	}
}
