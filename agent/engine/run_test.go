package engine_test

import (
	"context"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/testutil/enginetest"
)

// These tests run the agent's own goroutines and timers on synctest's clock.

// synctestClock is network time in a synctest bubble.
type synctestClock struct{ start time.Time }

func (c synctestClock) Now() model.NetworkTime {
	return enginetest.Epoch + model.NetworkTime(time.Since(c.start))
}

// remoteSwitch is a switch to which packets and writes take time.
type remoteSwitch struct {
	device.Switch
	random *rand.Rand
	// stall is added to the next write.
	stall *atomic.Int64
}

// simulateLatency sleeps for 20 µs, and then a time that is exponentially distributed with
// that mean.
func simulateLatency(r *rand.Rand) { time.Sleep(time.Duration(20e3 * (1 + r.ExpFloat64()))) }

func (r remoteSwitch) Send(p table.Packet) error {
	simulateLatency(r.random)
	return r.Switch.Send(p)
}

func (r remoteSwitch) Write(ctx context.Context, updates []table.Update) error {
	time.Sleep(200*time.Microsecond + time.Duration(r.stall.Swap(0)))
	return r.Switch.Write(ctx, updates)
}

// newRemoteFixture runs an agent for a remote switch whose clock is ppm fast, and
// whose one stream passes in the first half of each millisecond.
func newRemoteFixture(t *testing.T, ppm int64, stall *atomic.Int64) *enginetest.Fixture {
	start, random := time.Now(), rand.New(rand.NewPCG(3, 4))
	f := enginetest.New(t, func(f *enginetest.Fixture) {
		f.Config.Clock, f.Config.Virtual = synctestClock{start}, false
		f.Switch = softswitch.New(softswitch.Options{Clock: func() int64 {
			elapsed := int64(time.Since(start))
			return 987_654_321 + elapsed + elapsed*ppm/1e6
		}})
		f.Config.Dial = func(ctx context.Context, onPacket func(table.Packet)) (device.Switch, error) {
			sw, err := f.NewDialer()(ctx, func(p table.Packet) {
				simulateLatency(random)
				onPacket(p)
			})
			return remoteSwitch{sw, random, stall}, err
		}
	})
	f.MustCommit(enginetest.NewGatedConfig(enginetest.NewHalfOpenGate(ms / 2)))
	f.RunInBackground()
	return f
}

func TestRunKeepsEdgesWithinAMicrosecond(t *testing.T) {
	for _, ppm := range []int64{100, -100} {
		synctest.Test(t, func(t *testing.T) {
			f := newRemoteFixture(t, ppm, new(atomic.Int64))
			const settled, half = 7 * time.Second, ms / 2
			for edge := settled; edge < settled+3*time.Second; edge += half {
				opens := edge%ms == 0
				for _, off := range []time.Duration{-time.Microsecond, time.Microsecond} {
					time.Sleep(edge + off - time.Duration(f.Config.Clock.Now()-enginetest.Epoch))
					if got := f.SendFrame(0, 100); (got == "pass") != (opens == (off > 0)) {
						t.Fatalf("%d ppm: %s at %v from the edge at %v; %+v", ppm, got, off, edge, f.Status().Time)
					}
				}
			}
			if s := f.Status().Time; !s.Synced || s.LateUpdates > 0 || s.Steps > 0 {
				t.Errorf("%d ppm: %+v", ppm, s)
			}
		})
	}
}

func TestLateUpdateIsCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var stall atomic.Int64
		f := newRemoteFixture(t, 1, &stall)
		time.Sleep(10 * time.Second)
		if s := f.Status().Time; s.Updates < 100 || s.LateUpdates != 0 || s.LongestGap > 101*ms {
			t.Errorf("after 10 s: %+v", s)
		}
		stall.Store(int64(150 * ms))
		time.Sleep(time.Second)
		if s := f.Status().Time; s.LateUpdates != 1 || s.LongestGap < 240*ms {
			t.Errorf("after a write that took 150 ms: %+v", s)
		}
	})
}
