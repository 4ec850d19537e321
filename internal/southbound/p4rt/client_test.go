package p4rt_test

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/sample"
)

func assertError(t *testing.T, err, kind error, substring ...string) {
	t.Helper()
	if err == nil || kind != nil && !errors.Is(err, kind) {
		t.Fatalf("got error %v, want one of the kind %v", err, kind)
	}
	for _, w := range substring {
		if !strings.Contains(err.Error(), w) {
			t.Errorf("%q does not contain %q", err, w)
		}
	}
}

func newSamplePipeline(t testing.TB) *p4rt.Pipeline {
	t.Helper()
	p, err := p4rt.NewPipeline(sample.LoadProgram())
	testutil.Must(t, err)
	return p
}

// startServer serves a switch on the loopback interface, until stop or the end of the test.
func startServer(t testing.TB, sw *softswitch.Switch, config *tls.Config) (address string, stop func()) {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	testutil.Must(t, err)
	ctx, stop := context.WithCancel(t.Context())
	served := make(chan error, 1)
	go func() { served <- wire.Serve(ctx, l, sw, config) }()
	t.Cleanup(func() { testutil.Must(t, <-served) })
	return l.Addr().String(), stop
}

func connect(t testing.TB, o p4rt.Options) *p4rt.Client {
	t.Helper()
	c, err := p4rt.Connect(t.Context(), newSamplePipeline(t), o)
	testutil.Must(t, err)
	t.Cleanup(func() { testutil.Must(t, c.Close()) })
	return c
}

// connectWithPipeline returns a primary client whose switch runs the sample program.
func connectWithPipeline(t testing.TB, o p4rt.Options) *p4rt.Client {
	t.Helper()
	c := connect(t, o)
	_, err := c.EnsurePipeline(t.Context())
	testutil.Must(t, err)
	return c
}

// forEachTransport runs a test with the switch in this process, and with gRPC in between.
func forEachTransport(t *testing.T, test func(*testing.T, *softswitch.Switch, p4rt.Options)) {
	t.Run("direct", func(t *testing.T) {
		sw := softswitch.New(softswitch.Options{})
		test(t, sw, p4rt.Options{Service: sw})
	})
	t.Run("grpc", func(t *testing.T) {
		sw := softswitch.New(softswitch.Options{})
		address, _ := startServer(t, sw, nil)
		test(t, sw, p4rt.Options{Address: address})
	})
}

func TestEnsurePipelinePushesOnlyOnCookieMismatch(t *testing.T) {
	forEachTransport(t, func(t *testing.T, _ *softswitch.Switch, o p4rt.Options) {
		p4info, program := sample.LoadProgram()
		for i, step := range []struct {
			suffix string
			pushed bool
		}{{"", true}, {"", false}, {"\n", true}, {"\n", false}} {
			p, err := p4rt.NewPipeline(p4info, []byte(string(program)+step.suffix))
			testutil.Must(t, err)
			c, err := p4rt.Connect(t.Context(), p, o)
			testutil.Must(t, err)
			if pushed, err := c.EnsurePipeline(t.Context()); err != nil || pushed != step.pushed {
				t.Errorf("step %d: pushed: %t, error: %v", i, pushed, err)
			}
			testutil.Must(t, c.Close())
		}
	})
}

func TestArbitrationByElectionID(t *testing.T) {
	forEachTransport(t, func(t *testing.T, _ *softswitch.Switch, o p4rt.Options) {
		o.ElectionID = 5
		first := connectWithPipeline(t, o)
		for id, substring := range map[uint64]string{5: "perhaps another psfpd", 4: "election id 5 over our 4"} {
			o.ElectionID = id
			_, err := p4rt.Connect(t.Context(), newSamplePipeline(t), o)
			assertError(t, err, device.ErrNotPrimary, substring, "--election-id")
		}
		testutil.Must(t, first.Err())

		o.ElectionID = 6
		connect(t, o)
		<-first.Done()
		assertError(t, first.Err(), device.ErrNotPrimary, "election id 6 over our 5")
		assertError(t, first.Write(t.Context(), newInserts(sample.NewTables().NewForwardEntry(1, 2, 0))), device.ErrNotPrimary)
	})
}

func TestObserverIsReadOnlyAndKeepsPrimary(t *testing.T) {
	forEachTransport(t, func(t *testing.T, _ *softswitch.Switch, o p4rt.Options) {
		tables, primary := sample.NewTables(), connectWithPipeline(t, o)
		o.Observer = true
		observer, entry := connect(t, o), tables.NewForwardEntry(1, 2, 0)
		testutil.Must(t, primary.Write(t.Context(), newInserts(entry)))
		assertError(t, observer.Write(t.Context(), []table.Update{{Old: entry}}), nil, "observer")
		assertError(t, observer.Send(table.Packet{}), nil, "observer")
		assertEntries(t, observer, tables, entry)
		testutil.Must(t, primary.Err())
	})
}

func TestUnknownDevice(t *testing.T) {
	forEachTransport(t, func(t *testing.T, _ *softswitch.Switch, o p4rt.Options) {
		o.DeviceID = 7
		_, err := p4rt.Connect(t.Context(), newSamplePipeline(t), o)
		assertError(t, err, device.ErrUnknownDevice, "no device 7", "its device id is 0", "--device-id")
	})
}

func TestPushRejectsWrongArchitecture(t *testing.T) {
	forEachTransport(t, func(t *testing.T, _ *softswitch.Switch, o p4rt.Options) {
		p4info, _ := sample.LoadProgram()
		p, err := p4rt.NewPipeline([]byte(strings.Replace(string(p4info), `"v1model"`, `"tna"`, 1)), []byte("\x04\x00\x00\x00psfp"))
		testutil.Must(t, err)
		c, err := p4rt.Connect(t.Context(), p, o)
		testutil.Must(t, err)
		_, err = c.EnsurePipeline(t.Context())
		assertError(t, err, device.ErrWrongPipeline, "for tna", "leave it out for BMv2 and psfpd switch")
		testutil.Must(t, c.Close())
	})
}

func TestClientDetectsDisconnect(t *testing.T) {
	address, stop := startServer(t, softswitch.New(softswitch.Options{}), nil)
	c := connectWithPipeline(t, p4rt.Options{Address: address})
	stop()
	<-c.Done()
	assertError(t, c.Err(), device.ErrUnreachable, address)
	_, err := p4rt.Connect(t.Context(), newSamplePipeline(t), p4rt.Options{Address: address})
	assertError(t, err, device.ErrUnreachable, address)
}

func TestConnectTimesOut(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	testutil.Must(t, err)
	defer l.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err = p4rt.Connect(ctx, newSamplePipeline(t), p4rt.Options{Address: l.Addr().String()})
	assertError(t, err, device.ErrUnreachable, "did not respond in time")
}

func TestPackets(t *testing.T) {
	forEachTransport(t, func(t *testing.T, sw *softswitch.Switch, o p4rt.Options) {
		packets := make(chan table.Packet, 1)
		o.OnPacket = func(p table.Packet) { packets <- p }
		c, before := connectWithPipeline(t, o), sw.Now()
		testutil.Must(t, c.Send(table.Packet{Fields: map[string]uint64{"tag": 7}, Payload: []byte("echo")}))
		got := <-packets
		if timestamp := int64(got.Fields["timestamp"]); got.Fields["tag"] != 7 || string(got.Payload) != "echo" || timestamp < before || timestamp > sw.Now() {
			t.Errorf("got %+v, sent at %d", got, before)
		}
		if kind, err := c.ReadKind(t.Context()); kind.Capabilities().Unit != time.Nanosecond || err != nil {
			t.Errorf("the kind is %v: %v", kind, err)
		}
		assertError(t, c.Send(table.Packet{Fields: map[string]uint64{"tag": 1 << 16}}), nil, "does not fit 16 bits")
		assertError(t, c.Send(table.Packet{Fields: map[string]uint64{"label": 1}}), device.ErrWrongPipeline, "no field label")
	})
}
