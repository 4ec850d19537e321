package engine_test

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/southbound/timesync"
	"github.com/psfpd/psfpd/internal/testutil"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/enginetest"
)

func TestGatesFollowStepsWrapsAndTheManualOffset(t *testing.T) {
	for name, options := range map[string][]func(*enginetest.Fixture){"dividing": nil, "ticking": {enginetest.WithTickingTimers}} {
		t.Run(name, func(t *testing.T) {
			f := enginetest.New(t, append(options, func(f *enginetest.Fixture) { f.SwitchClock.Set(1<<48 - model.NetworkTime(1005*ms)) })...)
			f.RunFor(200 * ms)
			c := enginetest.NewGatedConfig(Gate{Slices: []time.Duration{1100 * time.Microsecond, 1900 * time.Microsecond}})
			f.MustCommit(c)
			f.RunFor(800 * ms)
			f.ExpectGateSchedule(0, c.Gates[0], 0) // The switch's clock wraps here.
			for _, step := range []time.Duration{
				37*time.Second + 1234567, -700 * time.Microsecond, 1000 * time.Hour, -20000 * time.Hour,
			} {
				f.Clock.Add(step)
				f.RunFor(timesync.Period)
				f.ExpectGateSchedule(0, c.Gates[0], 0)
			}
			delta := f.Status().Time.Offset
			c.Offset = -300 * time.Microsecond
			f.MustCommit(c)
			f.ExpectGateSchedule(0, c.Gates[0], c.Offset)
			s := f.Status().Time
			if s.Steps != 4 || !s.Synced || s.Reseeds != 0 || s.Offset != delta+c.Offset || len(f.DrainEventNames()) > 0 {
				t.Errorf("status %+v", s)
			}
		})
	}
}

func TestStoppedClockIsOutOfSync(t *testing.T) {
	f := enginetest.New(t)
	c := enginetest.NewGatedConfig(enginetest.NewHalfOpenGate(ms))
	f.MustCommit(c)
	f.RunFor(2 * time.Second)
	for range 20 {
		f.Clock.Add(timesync.Period)
		f.Step(t.Context())
	}
	if s := f.Status().Time; s.Synced || s.Steps != 20 || !slices.Equal(f.DrainEventNames(), []string{"time-sync-lost"}) {
		t.Errorf("while the clock is stopped: %+v", s)
	}
	testutil.ExpectContains(t, f.Status().Time.Reason, "has stopped")
	if n := strings.Count(f.Log.String(), "has stepped"); n != 4 {
		t.Errorf("%d steps are logged, want those before the loss of sync", n)
	}
	f.RunFor(timesync.Period)
	if s := f.Status().Time; !s.Synced || !slices.Equal(f.DrainEventNames(), []string{"time-sync-regained"}) {
		t.Errorf("once it runs: %+v", s)
	}
	f.ExpectGateSchedule(0, c.Gates[0], 0)
}

func TestLostProbes(t *testing.T) {
	f := enginetest.New(t)
	c := enginetest.NewGatedConfig(enginetest.NewHalfOpenGate(ms))
	f.MustCommit(c)
	dropEveryNth := func(period int) {
		n := 0
		f.Switch.SetHooks(softswitch.Hooks{DropPacket: func(bool) bool { n++; return n%period == 0 }})
	}
	dropEveryNth(5)
	f.RunFor(time.Second)
	if s := f.Status().Time; !s.Synced || s.LostProbes == 0 || len(f.DrainEventNames()) > 0 {
		t.Errorf("with some probes lost: %+v", s)
	}
	dropEveryNth(1)
	f.RunFor(time.Second)
	if s := f.Status().Time; s.Synced || !slices.Equal(f.DrainEventNames(), []string{"time-sync-lost"}) {
		t.Errorf("with all probes lost: %+v", s)
	}
	f.ExpectGateSchedule(0, c.Gates[0], 0)
	f.Switch.SetHooks(softswitch.Hooks{})
	f.RunFor(200 * ms)
	if s := f.Status().Time; !s.Synced || !slices.Equal(f.DrainEventNames(), []string{"time-sync-regained"}) {
		t.Errorf("with probes back: %+v", s)
	}
}

func TestTimersTickInEveryPipe(t *testing.T) {
	var second *softswitch.Switch
	generator := softswitch.Generator{Period: ms, Packets: 0b11}
	f := enginetest.New(t, enginetest.WithTickingTimers, func(f *enginetest.Fixture) {
		second = softswitch.New(softswitch.Options{Clock: f.Switch.Now})
		f.Config.Target.SetKind(pipeline.Tofino)
		f.Config.Target.Ports = []model.Port{
			{Name: "eth0", Recirculation: 68}, {Name: "eth1", Number: 1, Recirculation: 196},
		}
		f.Config.Dial = func(ctx context.Context, onPacket func(table.Packet)) (device.Switch, error) {
			other, err := p4rt.Dialer(f.Pipeline, p4rt.Options{Service: second})(ctx, onPacket)
			if err != nil {
				return nil, err
			}
			return enginetest.WrapDialer(f.NewDialer(), func(sw device.Switch) device.Switch { return twoPipeSwitch{sw, other} })(ctx,
				onPacket)
		}
	})
	expectInBothPipes := func(id uint32, g Gate) {
		t.Helper()
		first := f.Switch
		f.ExpectGateSchedule(id, g, 0)
		f.Switch = second
		f.ExpectGateSchedule(id, g, 0)
		f.Switch = first
	}
	one, two := enginetest.NewGatedConfig(enginetest.NewHalfOpenGate(2*ms)), enginetest.NewGatedConfig(enginetest.NewHalfOpenGate(2*ms), enginetest.NewHalfOpenGate(3*ms))

	f.RunFor(300 * ms)
	before := f.Switch.Stats().Updates
	enginetest.ExpectError(t, f.TryCommit(one), datastore.TagOperationFailed, "stream gate 0", "port 196", "psfpd bfrt-script")
	if f.Switch.Stats().Updates != before {
		t.Error("the rejected gate was written")
	}
	f.MustCommit(enginetest.NewGatedConfig(Gate{}))

	second.SetGenerator(generator)
	f.AdvanceClocks(2 * ms)
	f.MustCommit(one)
	expectInBothPipes(0, one.Gates[0])
	f.MustCommit(two)
	expectInBothPipes(0, two.Gates[0])
	expectInBothPipes(1, two.Gates[1])

	f.RunFor(timesync.Period)
	// In 3 s a register that stands still falls more than half its range behind.
	second.SetGenerator(softswitch.Generator{})
	f.RunFor(3 * time.Second)
	testutil.ExpectContains(t, f.Status().Time.Reason, "port 196")
	two.Streams[0] = Stream{MaxSDU: 500}
	f.MustCommit(two) // An edit that needs no new timer is accepted.
	second.SetGenerator(generator)
	f.RunFor(200 * ms)
	expectInBothPipes(0, two.Gates[0])
	expectInBothPipes(1, two.Gates[1])
	after := f.Status().Time
	if after.Reseeds != 2 || !slices.Equal(f.DrainEventNames(), []string{"time-sync-lost", "time-sync-regained"}) {
		t.Errorf("status %+v, want the two registers of one pipe seeded again", after)
	}
}
