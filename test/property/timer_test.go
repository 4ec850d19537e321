package property

import (
	"fmt"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/testutil"
)

// newPhaseGate returns a gate whose queue indicates which eighth of its cycle it is in,
// behind a filter for one priority.
func newPhaseGate(priority uint8, cycle time.Duration) (*model.Gate, *model.Filter) {
	ref := model.Ref{Component: model.Component{Bridge: "br", Name: "x"}, ID: uint32(priority)}
	g := &model.Gate{Ref: ref, Enabled: true}
	for i := range uint8(8) {
		g.Schedule.Entries = append(g.Schedule.Entries, model.ControlEntry{
			Index: uint32(i), GateState: model.GateState{Open: true, IPV: model.Some(i)}, Interval: model.Some(uint32(cycle / 8)),
		})
	}
	return g, &model.Filter{Ref: ref, Priority: model.Some(priority), Gate: ref.ID}
}

func TestDeltaUpdateIsAtomic(t *testing.T) {
	pipeline := loadSoftwarePipeline(t)
	cycles := []time.Duration{8 * time.Microsecond, 56 * time.Microsecond, 200 * time.Microsecond}
	// The offsets change sign, and pass the end of a cycle and of 32 bits.
	offsets := []time.Duration{1, -1, 3000, -3000, 7999, 8000, 8001, -200_001, 199_999, 0, 1 << 32, -time.Hour, 300_000, -50_500, 0}
	for _, ticking := range []bool{false, true} {
		t.Run(fmt.Sprint("ticking=", ticking), func(t *testing.T) {
			g := newGenerator(1)
			r := newHarness(t, pipeline, g.ports, ticking, 1<<48-int64(time.Millisecond))
			c := &model.Change{}
			for i, cycle := range cycles {
				gate, filter := newPhaseGate(uint8(i), cycle)
				c.Gates, c.Filters = append(c.Gates, gate), append(c.Filters, filter)
				c.Topology = &model.Topology{Components: []model.Component{gate.Component}}
			}
			r.commit(c)

			// All gates must show one Δ.
			measure := func() (eighths [3]uint8) {
				for i := range cycles {
					got, _ := r.sendFrame(frame{tagged: true, vid: 1, pcp: uint8(i), rest: 64})
					eighths[i] = got.Queue
				}
				return eighths
			}
			expect := func(offset time.Duration) (eighths [3]uint8) {
				for i, cycle := range cycles {
					eighths[i] = uint8((time.Duration(r.now()) + offset) % cycle / (cycle / 8))
				}
				return eighths
			}
			var old time.Duration
			var sawOld, sawNew int
			for round := range 20 * len(offsets) {
				next := offsets[round%len(offsets)]
				r.sw.SetHooks(softswitch.Hooks{AfterUpdate: func() {
					r.clock.Add(time.Duration(g.IntN(3000)))
					switch got := measure(); {
					case got != expect(old) && got != expect(next):
						t.Fatalf("from %v to %v: %v is neither %v nor %v", old, next, got, expect(old), expect(next))
					case got != expect(next):
						sawOld++
					case got != expect(old):
						sawNew++
					}
				}})
				testutil.Must(t, r.synchronizer.SetOffset(t.Context(), next))
				if got := measure(); got != expect(next) {
					t.Fatalf("with %v: %v, want %v", next, got, expect(next))
				}
				old = next
			}
			if sawOld == 0 || sawNew == 0 {
				t.Errorf("%d frames saw the old Δ and %d the new", sawOld, sawNew)
			}
		})
	}
}

// On Tofino a tick can pass a frame between its timestamp and its timer. The
// delay and the longest cycle together must stay below 2^31 ns.
func TestFrameDelayedPastTickKeepsItsPhase(t *testing.T) {
	pipeline := loadSoftwarePipeline(t)
	for _, cycle := range []time.Duration{8 << 8, 8 << 17, 8 * 128 * 1024 * 2000} {
		g := newGenerator(1)
		r := newHarness(t, pipeline, g.ports, true, 1<<48-5*int64(cycle))
		gate, filter := newPhaseGate(0, cycle)
		r.commit(&model.Change{
			Topology: &model.Topology{Components: []model.Component{gate.Component}},
			Gates:    []*model.Gate{gate}, Filters: []*model.Filter{filter},
		})
		eighth := model.NetworkTime(cycle / 8)
		for range 2000 {
			r.advanceClock(r.now()+model.NetworkTime(g.Int64N(int64(cycle)/8)), false)
			// This frame brings the ticks up to now.
			r.sendFrame(frame{rest: 64})
			ago := time.Duration(g.Int64N(int64(min(cycle, 1<<25))))
			at := r.now() - model.NetworkTime(ago)
			if past := at % eighth; cycle > 1<<20 && (past <= 1024 || past >= eighth-1024) {
				continue
			}
			if got, _ := r.sendDelayedFrame(frame{rest: 64}, ago); got.Queue != uint8(at/eighth%8) {
				t.Fatalf("cycle %v: a frame of %v ago has %+v at %d, want queue %d", cycle, ago, got, at-startTime, at/eighth%8)
			}
		}
	}
}
