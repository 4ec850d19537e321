package engine_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/southbound/tofino"
	"github.com/psfpd/psfpd/internal/testutil"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/enginetest"
	"github.com/psfpd/psfpd/internal/testutil/tofinotest"
)

// tofinoFixture is a fixture whose switch has the servers of Tofino's driver.
type tofinoFixture struct {
	*enginetest.Fixture
	driver  *tofinotest.Driver
	options tofino.Options
}

func newTofinoFixture(t *testing.T, options ...func(*tofino.Options)) *tofinoFixture {
	fixture := new(tofinoFixture)
	enginetest.New(t, func(f *enginetest.Fixture) {
		fixture.Fixture = f
		fixture.driver = tofinotest.New(t, softswitch.Options{Clock: func() int64 { return int64(f.SwitchClock.Now()) }})
		var err error
		f.Pipeline, err = tofino.Load(tofinotest.WriteCompilerOutput(t))
		testutil.Must(t, err)
		ports, err := pipeline.AssignRecirculationPorts([]model.Port{{Name: "eth0", Number: 0}, {Name: "eth1", Number: 4}}, nil)
		testutil.Must(t, err)
		f.Switch, fixture.options = fixture.driver.Switch, tofino.Options{
			P4Runtime: p4rt.Options{Service: fixture.driver}, BFRuntime: fixture.driver.BFRuntime,
			Setup: tofino.Setup{Ports: ports, Tick: ms, Timers: 2},
		}
		f.Config.AuditInterval = time.Second
		fixture.applyOptions(options...)
	})
	return fixture
}

// applyOptions changes the flags of the next start.
func (f *tofinoFixture) applyOptions(changes ...func(*tofino.Options)) {
	for _, change := range changes {
		change(&f.options)
	}
	f.Config.Target, f.Config.Dial = f.options.Target(f.Pipeline), tofino.Dialer(f.Pipeline, f.options)
}

func withoutBFRuntime(o *tofino.Options) { o.BFRuntime, o.CPUPort = "", tofinotest.CPUPort }

// writeWhileStopped stops the agent, writes updates and starts the agent.
func (f *tofinoFixture) writeWhileStopped(updates ...table.Update) {
	f.Stop()
	client, err := p4rt.Connect(f.T.Context(), f.Pipeline, p4rt.Options{Service: f.driver})
	testutil.Must(f.T, err)
	testutil.Must(f.T, errors.Join(client.Write(f.T.Context(), updates), client.Close(), f.Start()))
}

func TestTofinoIsRestoredAfterReboot(t *testing.T) {
	f := newTofinoFixture(t)
	gate := enginetest.NewHalfOpenGate(2 * ms)
	f.RunFor(200 * ms)
	f.MustCommit(enginetest.NewGatedConfig(gate))
	f.ExpectGateSchedule(0, gate, 0)

	f.driver.Restart()
	f.RunFor(500 * ms)
	if s := f.Status(); !s.InSync || !s.Time.Synced || s.SetupError != "" {
		t.Fatalf("got %+v", s)
	}
	f.ExpectGateSchedule(0, gate, 0)
	if got := f.driver.DescribePort(4); got != "100G REED_SOLOMON NONE 01234567" {
		t.Errorf("port 4 is %q", got)
	}

	// A new agent disturbs neither a link nor the ticks.
	before := f.driver.DriverStats().Settings
	f.Restart()
	f.RunFor(1200 * ms)
	if s, now := f.Status(), f.driver.DriverStats(); s.ReconcileUpdates != 0 || now.Settings != before {
		t.Errorf("%d updates and %d settings", s.ReconcileUpdates, now.Settings-before)
	}
	f.ExpectGateSchedule(0, gate, 0)
}

func TestTofinoTimersAreLimitedByTicks(t *testing.T) {
	f := newTofinoFixture(t)
	f.RunFor(200 * ms)
	err := f.TryCommit(enginetest.NewGatedConfig(enginetest.NewHalfOpenGate(2*ms), enginetest.NewHalfOpenGate(3*ms), enginetest.NewHalfOpenGate(4*ms)))
	testutil.ExpectContains(t, fmt.Sprint(err), "needs 3 different cycles, capacity is 2")
	testutil.ExpectContains(t, fmt.Sprint(f.TryCommit(enginetest.NewGatedConfig(enginetest.NewHalfOpenGate(ms/2)))),
		"a cycle of 1ms needs ticks that come more often than every 1ms")
}

func TestWrongCPUPortIsReported(t *testing.T) {
	f := newTofinoFixture(t)
	f.Stop()
	f.applyOptions(func(o *tofino.Options) { o.CPUPort = pipeline.TofinoCPUPort })
	err := f.Start()
	if !errors.Is(err, device.ErrWrongCPUPort) || !strings.Contains(err.Error(), "at 320, not at 192") {
		t.Errorf("got %v", err)
	}
	testutil.Must(t, f.Config.Store.Close())

	// Without BF Runtime, only the loss of probes indicates it.
	f.applyOptions(func(o *tofino.Options) { o.BFRuntime = "" })
	testutil.Must(t, f.Start())
	f.RunFor(2 * time.Second)
	testutil.ExpectContains(t, f.Log.String(), "responds to no probe", "--cpu-port")
}

func TestTofinoAuditAvoidsDriverCrash(t *testing.T) {
	for name, options := range map[string]func(*tofino.Options){
		"with BF Runtime": func(*tofino.Options) {}, "without": withoutBFRuntime,
	} {
		t.Run(name, func(t *testing.T) {
			f := newTofinoFixture(t, options)
			// A wildcard read of so many entries of either kind would crash the driver.
			c := enginetest.NewStreamsConfig(1000, 0)
			f.MustCommit(c)
			f.Restart()
			if s := f.Status(); !s.InSync || s.ReconcileUpdates != 0 {
				t.Fatalf("got %+v", s)
			}

			var bucket, counter *table.Entry
			for e := range f.PlannedState().Entries() {
				switch e.Table {
				case pipeline.FirstBucket:
					bucket = e
				case pipeline.StreamInput:
					counter = e
				}
			}
			slower, extra := *bucket, *bucket
			slower.Meter.Rate -= 125
			extra.Table, extra.Action, extra.Match = pipeline.SecondBucket, pipeline.TakeSecondBucket,
				pipeline.Exact(30_000)
			f.writeWhileStopped(table.Update{Old: bucket, New: &slower}, table.Update{New: &extra},
				table.Update{Old: counter})
			if s := f.Status(); !s.InSync || s.ReconcileUpdates != 3 || f.driver.DriverStats().Crashes != 0 {
				t.Fatalf("got %+v, %+v", s, f.driver.DriverStats())
			}

			for _, unsafe := range []*table.Table{pipeline.FirstBucket, pipeline.StreamInput} {
				observer, err := p4rt.Connect(t.Context(), f.Pipeline, p4rt.Options{Service: f.driver, Observer: true})
				testutil.Must(t, err)
				if _, err := observer.ReadEntries(t.Context(), []*table.Table{unsafe}); err == nil {
					t.Errorf("the fake driver survives a read of all of %s", unsafe.Name)
				}
				f.Restart()
			}
		})
	}
}

func TestTofinoExtraCounterEntryIsDetected(t *testing.T) {
	extra := table.Update{New: pipeline.NewEntry(pipeline.StreamInput, pipeline.Exact(0, 1), pipeline.CountInput)}
	f := newTofinoFixture(t)
	f.writeWhileStopped(extra)
	f.MustCommit(enginetest.NewStreamsConfig(2, 0))

	// Nothing can list it, so it is found by the commit that conflicts with it.
	f = newTofinoFixture(t, withoutBFRuntime)
	f.writeWhileStopped(extra)
	testutil.ExpectContains(t, fmt.Sprint(f.TryCommit(enginetest.NewStreamsConfig(2, 0))), "AlreadyExists")
	f.RunFor(1100 * ms)
	f.MustCommit(enginetest.NewStreamsConfig(2, 0))
}

func TestTofinoCountersAreReadInBulk(t *testing.T) {
	getStatsAfterRead := func(f *tofinoFixture, parts ...string) tofinotest.Stats {
		t.Helper()
		f.MustCommit(enginetest.NewStreamsConfig(50, 0))
		for range 3 {
			f.SendFrame(7, 100)
		}
		state, err := f.State(t.Context(), nil)
		testutil.Must(t, err)
		testutil.ExpectContains(t, strings.Join(strings.Fields(state.String()), ""), parts...)
		return f.driver.DriverStats()
	}
	const filter, stream = "<passing-frames-count>3<", "<handle>7</handle><input-pkts>3<"
	f := newTofinoFixture(t)
	// The streams' counters are one table.
	maxSyncs := len(f.Config.Target.Layout.Counters) + 1
	if stats := getStatsAfterRead(f, filter, stream); stats.Syncs > maxSyncs || stats.Stalls > 0 {
		t.Errorf("got %+v", stats)
	}
	if stats := getStatsAfterRead(newTofinoFixture(t, withoutBFRuntime), filter, stream); stats.Syncs > maxSyncs+50 {
		t.Errorf("without BF Runtime: %+v", stats)
	}
}

func TestTofinoMeterPassesConformingStream(t *testing.T) {
	f := newTofinoFixture(t)
	// The driver would cut this rate by 0.3 %, and this burst to 1,000 octets.
	const sdu, frame, rate = 985, 1001, 1_200_000
	f.MustCommit(Config{Streams: map[uint32]Stream{0: {Burst: frame, Rate: 8 * rate}}, Gates: map[uint32]Gate{0: {}}})
	var verdicts []string
	for range 500 {
		verdicts = append(verdicts, f.SendFrame(0, sdu))
		f.AdvanceClocks(frame*time.Second/rate + 1)
	}
	verdicts = append(verdicts, f.SendFrame(0, sdu), f.SendFrame(0, sdu))
	if got := slices.Compact(verdicts); len(got) != 2 || got[0] != "pass" || slices.Contains(verdicts[1:], "pass") {
		t.Errorf("got %v", got)
	}
}
