package property

import (
	"fmt"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/model"
)

// newSingleGateChange returns a change that puts every frame through one gate.
func newSingleGateChange(g model.Gate) *model.Change {
	g.Ref, g.Enabled = model.Ref{Component: model.Component{Bridge: "br", Name: "x"}}, true
	return &model.Change{
		Topology: &model.Topology{Components: []model.Component{g.Component}},
		Gates:    []*model.Gate{&g}, Filters: []*model.Filter{{Ref: g.Ref}},
	}
}

// The random runs send nothing near a rounded edge, and so not where a stretched
// cycle would have ended. No edge is there.
func TestStretchedEntryHasNoEdgeAtCycleEnd(t *testing.T) {
	const (
		second = model.NetworkTime(time.Second)
		// A cycle of 2 s has steps of 2,048 ns.
		step = 2048
		// Each frame takes 100 octets, and the limit is for all but the last.
		frames = 2*step/16 + 1
	)
	pipeline := loadSoftwarePipeline(t)
	for _, limit := range []model.Optional[uint32]{{}, model.Some[uint32](100 * (frames - 1))} {
		// These base times are rounded down, not at all, and up.
		for _, past := range []model.NetworkTime{900, 0, 1200} {
			t.Run(fmt.Sprintf("limited=%t/past=%d", limit.Set, past), func(t *testing.T) {
				r := newHarness(t, pipeline, newGenerator(1).ports, false, 0)
				base := startTime - startTime%(2*second) + past
				g := model.Gate{Schedule: model.Schedule{Base: base, Entries: []model.ControlEntry{
					{Index: 0, Interval: model.Some(uint32(second))},
					{Index: 1, Interval: model.Some(uint32(second)), GateState: model.GateState{Open: true}, OctetMax: limit},
				}}}
				r.commit(newSingleGateChange(g))
				end := base + 4*second
				g.Schedule.Base, g.Schedule.Extension = end+second/2, uint32(second)
				r.commit(newSingleGateChange(g))

				expect := func(at model.NetworkTime, want string) {
					t.Helper()
					r.advanceClock(at, false)
					if got, _ := r.sendFrame(frame{rest: 100}); got.Verdict != want {
						t.Fatalf("%v from the cycle's end: %s, want %s", time.Duration(at-end), got.Verdict, want)
					}
				}
				expect(end-second-step, "drop-gate")
				for at := end - step; at < end+step; at += 16 {
					expect(at, "pass")
				}
				if limit.Set {
					expect(end+second/2-1, "drop-gate")
				} else {
					expect(end+second/2-1, "pass")
				}
			})
		}
	}
}

// In 48 bits, a change that lies 41 hours ahead looks like one of 37 hours ago.
func TestChangeStaysPendingAfterBackwardClockStep(t *testing.T) {
	const hour = model.NetworkTime(time.Hour)
	r := newHarness(t, loadSoftwarePipeline(t), newGenerator(1).ports, false, 0)
	r.commit(newSingleGateChange(model.Gate{Schedule: model.Schedule{Base: startTime + hour, Entries: []model.ControlEntry{
		{Interval: model.Some[uint32](1e6), GateState: model.GateState{Open: true}},
	}}}))
	r.clock.Set(startTime - 40*hour)
	r.synchronizer.Step(t.Context())
	for _, at := range []model.NetworkTime{startTime - 40*hour, startTime - 30*hour, startTime, startTime + hour - 1, startTime + hour} {
		r.advanceClock(at, at > startTime)
		if got, _ := r.sendFrame(frame{rest: 64}); (got.Verdict == "pass") != (at == startTime+hour) {
			t.Errorf("%v before the change: %s", time.Duration(startTime+hour-at), got.Verdict)
		}
	}
}
