package tofino_test

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"testing"
	"testing/fstest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
	"github.com/psfpd/psfpd/internal/southbound/tofino"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/tofinotest"
)

// fixture is a fake driver, with a program for it.
type fixture struct {
	*tofinotest.Driver
	t        *testing.T
	pipeline *p4rt.Pipeline
}

func newFixture(t *testing.T) fixture {
	program, err := tofino.Load(tofinotest.WriteCompilerOutput(t))
	testutil.Must(t, err)
	// The clock is constant, so no tick is ever due.
	return fixture{tofinotest.New(t, softswitch.Options{Clock: func() int64 { return 1 }}), t, program}
}

func (b fixture) options() tofino.Options {
	return tofino.Options{P4Runtime: p4rt.Options{Service: b.Driver}, BFRuntime: b.BFRuntime}
}

// connect returns the switch once it runs the pipeline.
func (b fixture) connect(o tofino.Options) (*tofino.Switch, error) {
	s, err := tofino.Dialer(b.pipeline, o)(b.t.Context(), nil)
	if err != nil {
		return nil, err
	}
	b.t.Cleanup(func() { testutil.Must(b.t, s.Close()) })
	_, err = s.EnsurePipeline(b.t.Context())
	return s.(*tofino.Switch), err
}

// prepare does what an agent with this setup does at its start.
func (b fixture) prepare(setup tofino.Setup, via map[string]uint16) (changes []string, err error) {
	o := b.options()
	o.Setup = setup
	o.Setup.Ports, err = pipeline.AssignRecirculationPorts(setup.Ports, via)
	testutil.Must(b.t, err)
	s, err := b.connect(o)
	testutil.Must(b.t, err)
	changes, err = s.Prepare(b.t.Context())
	testutil.Must(b.t, s.Close())
	return changes, err
}

func (b fixture) assertPorts(want map[uint16]string) {
	b.t.Helper()
	for number, port := range want {
		if got := b.DescribePort(number); got != port {
			b.t.Errorf("port %d is %q, want %q", number, got, port)
		}
	}
}

func TestPrepareAppliesLinkSettings(t *testing.T) {
	const fast, slow = "100G REED_SOLOMON NONE 01234567", "10G NONE NONE 01234567"
	b := newFixture(t)
	both := tofino.Setup{Ports: newPorts(128, 137), Links: parseLinks(t, "b", "25G/fc")}
	_, err := b.prepare(both, map[string]uint16{"b": 8})
	testutil.Must(t, err)
	b.assertPorts(map[uint16]string{128: fast, 137: "25G FIRECODE NONE 01234567",
		8: "100G REED_SOLOMON MAC_NEAR 00000000"})

	// A port with no --link keeps its link, and nothing is written.
	settings := b.DriverStats().Settings
	changes, err := b.prepare(tofino.Setup{Ports: both.Ports}, map[string]uint16{"b": 8})
	if testutil.Must(t, err); len(changes) > 0 || b.DriverStats().Settings != settings {
		t.Errorf("changed %q", changes)
	}

	changes, err = b.prepare(tofino.Setup{Ports: both.Ports, Links: parseLinks(t, "a", "10G")}, nil)
	testutil.Must(t, err)
	if diff := cmp.Diff([]string{`brought up port "a" at 10G`, `ranked the queues of port "a"`}, changes); diff != "" {
		t.Errorf("(-want +got)\n%s", diff)
	}
	b.assertPorts(map[uint16]string{128: slow})

	// Ports of an earlier setup are deleted only if they occupy the lanes.
	_, err = b.prepare(tofino.Setup{Ports: newPorts(136, 9), Links: parseLinks(t, "b", "10G")}, nil)
	testutil.Must(t, err)
	b.assertPorts(map[uint16]string{136: fast, 137: "", 8: "", 9: slow, 128: slow})
}

func TestPrepareReportsFailedPortAndContinues(t *testing.T) {
	b := newFixture(t)
	_, err := b.prepare(tofino.Setup{Ports: newPorts(0, 4), Links: parseLinks(t, "a", "1G")}, nil)
	assertError(t, err, `bring up port "a" at 1G: the driver has not applied its settings`)
	if b.DescribePort(4) == "" || b.GetGenerator().Period == 0 {
		t.Errorf("port 4 is %q, and the ticks are %v", b.DescribePort(4), b.GetGenerator())
	}
	_, err = b.prepare(tofino.Setup{Ports: newPorts(9)}, nil)
	assertError(t, err, "100G needs a multiple of 4; --link gives")
}

func TestPrepareAppliesTickSettings(t *testing.T) {
	b := newFixture(t)
	for _, step := range []struct {
		tick    time.Duration
		timers  int
		changes int
		want    softswitch.Generator
	}{
		{0, 0, 3, softswitch.Generator{Period: time.Microsecond, Packets: 1<<64 - 1}},
		{33_333, 0, 1, softswitch.Generator{Period: 33_333, Packets: 1<<64 - 1}},
		// It reads back a nanosecond short.
		{33_333, 0, 0, softswitch.Generator{Period: 33_333, Packets: 1<<64 - 1}},
		{0, 0, 0, softswitch.Generator{Period: 33_333, Packets: 1<<64 - 1}},
		{33_333, 2, 1, softswitch.Generator{Period: 33_333, Packets: 0b11}},
	} {
		changes, err := b.prepare(tofino.Setup{Ports: newPorts(128), Tick: step.tick, Timers: step.timers}, nil)
		if testutil.Must(t, err); len(changes) != step.changes || b.GetGenerator() != step.want {
			t.Fatalf("%+v: got %v after %q", step, b.GetGenerator(), changes)
		}
	}
}

func TestReadLinksAndTrafficUseBFRuntime(t *testing.T) {
	b := newFixture(t)
	_, err := b.prepare(tofino.Setup{Ports: newPorts(0, 4), Links: parseLinks(t, "b", "25G")}, nil)
	testutil.Must(t, err)
	b.SetLink(4, false)
	b.SetCounter("$PORT_STAT", 0, "$OctetsReceived", 1<<40)
	b.SetCounter("$PORT_STAT", 0, "$FramesDroppedBufferFull", 2)
	b.SetCounter("tf1.tm.counter.ig_port", 0, "drop_count_packets", 30)
	b.SetCounter("tf1.tm.counter.eg_port", 0, "drop_count_packets", 400)
	s, err := b.connect(b.options())
	testutil.Must(t, err)
	got, err := s.ReadLinks(t.Context(), []uint16{0, 8, 4})
	testutil.Must(t, err)
	want := []device.Link{
		{Status: device.LinkUp, Speed: 100e9}, {Status: device.LinkAbsent}, {Status: device.LinkDown, Speed: 25e9},
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got)\n%s", diff)
	}
	traffic, err := s.ReadTraffic(t.Context(), []uint16{8, 0})
	testutil.Must(t, err)
	if _, known := traffic[0][device.InDiscards]; known {
		t.Errorf("a port that is not there has %v", traffic[0])
	}
	if c := traffic[1]; len(c) != 14 || c[device.InOctets] != 1<<40 || c[device.InDiscards] != 32 ||
		c[device.OutDiscards] != 400 {
		t.Errorf("got %v", c)
	}
}

func TestReadCounterUsesBFRuntime(t *testing.T) {
	b := newFixture(t)
	s, err := b.connect(b.options())
	testutil.Must(t, err)
	counts, err := s.ReadCounter(t.Context(), pipeline.CounterPortIn)
	testutil.Must(t, err)
	want := b.pipeline.Layout().Counters[pipeline.CounterPortIn]
	if stats := b.DriverStats(); len(counts) != want || stats != (tofinotest.Stats{Syncs: 1}) {
		t.Errorf("%d cells of %d, after %+v", len(counts), want, stats)
	}
}

func listen(t *testing.T) net.Listener {
	l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	testutil.Must(t, err)
	t.Cleanup(func() { _ = l.Close() }) // A server may have closed it.
	return l
}

// startClosingListener returns an address at which each connection ends at once.
func startClosingListener(t *testing.T) string {
	l := listen(t)
	go func() {
		for c, err := l.Accept(); err == nil; c, err = l.Accept() {
			_ = c.Close()
		}
	}()
	return l.Addr().String()
}

func TestSetupErrorsAreDiagnosed(t *testing.T) {
	b, p4runtime, closedAddress := newFixture(t), listen(t), startClosingListener(t)
	ctx, stop := context.WithCancel(t.Context())
	served := make(chan error)
	go func() { served <- wire.Serve(ctx, p4runtime, b.Driver, nil) }()
	defer func() {
		stop()
		testutil.Must(t, <-served)
	}()
	for substring, o := range map[string]tofino.Options{
		"A default build of the SDE takes that flag and ignores it": {
			P4Runtime: p4rt.Options{Address: closedAddress}, BFRuntime: b.BFRuntime,
		},
		"check that the switch at " + closedAddress + " runs": {P4Runtime: p4rt.Options{Address: closedAddress},
			BFRuntime: closedAddress},
		"not that of BF Runtime": {P4Runtime: p4rt.Options{Address: b.BFRuntime}},
		"speaks no TLS, and bf_switchd never does": {
			P4Runtime: p4rt.Options{Address: p4runtime.Addr().String(), TLS: new(tls.Config)}, BFRuntime: b.BFRuntime,
		},
		"the kernel module bf_kpkt is loaded": {
			P4Runtime: p4rt.Options{Service: b.Driver, ElectionID: 9}, Modules: fstest.MapFS{"bf_kpkt/refcnt": {}},
		},
	} {
		_, err := b.connect(o)
		assertError(t, err, substring)
	}
	if pushes := b.Stats().Pushes; pushes != 0 {
		t.Errorf("%d pushes", pushes)
	}

	// On another host the module is detected only by the failed push.
	b = newFixture(t)
	b.LoadKernelPackets()
	_, err := b.connect(b.options())
	if assertError(t, err, "`rmmod bf_kpkt`"); !errors.Is(err, device.ErrUnreachable) {
		t.Errorf("%v is not retryable", err)
	}

	b = newFixture(t)
	s, err := b.connect(tofino.Options{P4Runtime: b.options().P4Runtime, BFRuntime: closedAddress})
	testutil.Must(t, err)
	_, err = s.Prepare(t.Context())
	assertError(t, err, "give its address with --bfrt, or give --bfrt off")
	if links, err := s.ReadLinks(t.Context(), []uint16{0}); err != nil || links[0].Status != device.LinkUnknown {
		t.Errorf("got %v, %v", links, err)
	}
}
