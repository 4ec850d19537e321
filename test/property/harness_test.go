package property

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/feature/psfp"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/model/clock"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/probe"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
	"github.com/psfpd/psfpd/internal/southbound/timesync"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/p4"
	"github.com/psfpd/psfpd/translate"
	"github.com/psfpd/psfpd/translate/plan"
)

// startTime is a network time in 2026.
const startTime model.NetworkTime = 1_790_000_000_123_456_789

// harness joins the translator, the time synchronizer and the embedded switch in virtual time.
type harness struct {
	t            *testing.T
	clock        *clock.Manual
	sw           *softswitch.Switch
	client       *p4rt.Client
	prober       *probe.Prober
	synchronizer *timesync.Synchronizer
	// target is fullTarget, unless its tables have been shrunk.
	target, fullTarget pipeline.Target
	state              *plan.State
	records            map[string][]byte
	// tripped collects the latches that the switch has reported.
	tripped   []model.LatchRef
	packetIns []packetIn
	result    softswitch.Result
}

func loadSoftwarePipeline(t testing.TB) *p4rt.Pipeline {
	program, err := p4rt.NewPipeline(p4.Software())
	testutil.Must(t, err)
	return program
}

// programs caches the compiled pipeline for all harnesses.
var programs softswitch.Cache

// newHarness starts a switch whose clock reads switchStart at start.
func newHarness(t *testing.T, program *p4rt.Pipeline, ports []model.Port, ticking bool, switchStart int64) *harness {
	return newHarnessWithService(t, program, ports, ticking, switchStart, func(sw *softswitch.Switch) wire.Service { return sw })
}

// newHarnessWithService reaches the switch through a service that is made for it.
func newHarnessWithService(
	t *testing.T, program *p4rt.Pipeline, ports []model.Port, ticking bool, switchStart int64,
	serve func(*softswitch.Switch) wire.Service,
) *harness {
	r := &harness{
		t: t, clock: clock.NewManual(startTime), records: map[string][]byte{}, result: softswitch.Result{Watch: pipeline.OutcomeFields()},
		target: pipeline.NewTarget(pipeline.Embedded, program.Layout(), ports),
	}
	r.target.Ticking = ticking
	r.fullTarget = r.target
	r.sw = softswitch.New(softswitch.Options{Cache: &programs, Clock: func() int64 { return switchStart + int64(r.now()-startTime) }})
	var err error
	r.client, err = p4rt.Connect(t.Context(), program, p4rt.Options{Service: serve(r.sw), OnPacket: func(p table.Packet) {
		switch pipeline.ParsePacketInType(p) {
		case pipeline.PacketInLatchEvent:
			r.tripped = append(r.tripped, psfp.StateOf(r.state).TrippedLatches(pipeline.ParseReply(p))...)
		case pipeline.PacketInProbeReply:
			r.prober.Deliver(pipeline.ParseReply(p), p.Payload)
		default:
			c := pipeline.ParseCopy(p)
			source, _ := c.Source()
			r.packetIns = append(r.packetIns, packetIn{c.Type, c.Port, c.VID, source})
		}
	}})
	testutil.Must(t, err)
	t.Cleanup(func() { testutil.Must(t, r.client.Close()) })
	_, err = r.client.EnsurePipeline(t.Context())
	testutil.Must(t, err)
	r.state, err = plan.New(translate.Features(), r.target, 1)
	testutil.Must(t, err)
	r.prober = probe.New(r.clock, time.Minute, r.client.Send)
	r.synchronizer = timesync.New(timesync.Config{
		Clock: r.clock, Log: slog.New(slog.DiscardHandler), OnChange: func(timesync.Status) {},
		MaxUncertainty: func() time.Duration { return time.Millisecond },
	})
	r.synchronizer.Attach(r.target, r.client, r.prober)
	r.applySteps(append([]pipeline.Step{{Timers: new([]pipeline.Timer)}}, r.state.Reconcile(nil).Steps...))
	return r
}

func (r *harness) now() model.NetworkTime { return r.clock.Now() }

func (r *harness) applySteps(steps []pipeline.Step) {
	r.t.Helper()
	for _, step := range steps {
		if step.Timers == nil {
			testutil.Must(r.t, r.client.Write(context.Background(), step.Updates))
			continue
		}
		if r.target.Ticking {
			generator := softswitch.Generator{Period: time.Second, Packets: 1}
			for _, timer := range *step.Timers {
				generator.Period = min(generator.Period, time.Duration(timer.Period)/2)
				generator.Packets |= 1 << timer.Slot
			}
			r.sw.SetGenerator(generator)
		}
		testutil.Must(r.t, r.synchronizer.SetTimers(context.Background(), *step.Timers))
	}
}

func (r *harness) executePlan(planned *plan.Plan) {
	r.t.Helper()
	r.applySteps(planned.Steps)
	r.adoptPlan(planned)
}

// adoptPlan takes a plan's State and stores its records.
func (r *harness) adoptPlan(planned *plan.Plan) {
	r.state = planned.Next
	for _, record := range planned.Records {
		if r.records[string(record.Key)] = record.Value; record.Value == nil {
			delete(r.records, string(record.Key))
		}
	}
}

func (r *harness) commit(c *model.Change) {
	r.t.Helper()
	planned, err := r.state.Plan(plan.Request{Change: c, Now: r.now()})
	testutil.Must(r.t, err)
	r.executePlan(planned)
}

// restoreState returns the State that the records give.
func (r *harness) restoreState(whole *model.Change, seed uint32) *plan.State {
	r.t.Helper()
	state, err := plan.Restore(translate.Features(), r.target, seed, whole, func(yield func(key, value []byte) bool) {
		for _, key := range slices.Sorted(maps.Keys(r.records)) {
			if !yield([]byte(key), r.records[key]) {
				return
			}
		}
	}, r.now())
	testutil.Must(r.t, err)
	return state
}

// restart makes the State anew from the records, and fails unless the switch
// already holds exactly its entries.
func (r *harness) restart(whole *model.Change, seed uint32) {
	r.t.Helper()
	r.executePlan(r.state.Advance(r.now()))
	state := r.restoreState(whole, seed)
	have, err := r.client.ReadEntries(context.Background(), pipeline.Tables())
	testutil.Must(r.t, err)
	if steps := state.Reconcile(have).Steps; len(steps) > 0 {
		r.t.Fatalf("a restart would write %v", steps)
	}
	if !slices.Equal(state.Timers(), r.state.Timers()) || !slices.Equal(state.Usage(), r.state.Usage()) {
		r.t.Fatalf("a restart has timers %v and usage %v, not %v and %v", state.Timers(), state.Usage(), r.state.Timers(), r.state.Usage())
	}
	if records := state.Advance(r.now()).Records; len(records) > 0 {
		r.t.Fatalf("a restart would store %q", records)
	}
	r.state = state
}

// advanceClock moves time on. A late agent leaves ended schedules in their entries.
func (r *harness) advanceClock(to model.NetworkTime, late bool) {
	r.clock.Set(to)
	if r.synchronizer.NextDeadline() <= to {
		r.synchronizer.Step(context.Background())
	}
	if due, ok := r.state.NextDeadline(r.now()); ok && due <= to && !late {
		r.executePlan(r.state.Advance(r.now()))
	}
}

func (r *harness) sendFrame(f frame) (outcome, map[uint16]egressFrame) {
	r.t.Helper()
	return r.sendDelayedFrame(f, 0)
}

// sendDelayedFrame sends a frame that arrived some time ago.
func (r *harness) sendDelayedFrame(f frame, ago time.Duration) (outcome, map[uint16]egressFrame) {
	r.t.Helper()
	testutil.Must(r.t, r.sw.Process(f.port, f.encode(), r.sw.Now()-int64(ago), &r.result))
	if r.result.OutOfBoundsCount > 0 {
		r.t.Fatalf("%+v reaches beyond the end of a counter or a register", f)
	}
	o := pipeline.ReadOutcome(r.result.Fields, len(r.result.Outputs) > 0)
	sent := map[uint16]egressFrame{}
	for _, out := range r.result.Outputs {
		if _, twice := sent[out.Port]; twice {
			r.t.Fatalf("port %d: sent twice", out.Port)
		}
		sent[out.Port] = egressFrame{string(out.Frame), out.Queue}
	}
	if o.Verdict != pipeline.Pass {
		o.Queue = 0
	}
	return outcome{o.Handle, o.Filter, o.Verdict.String(), o.Color.String(), o.Queue}, sent
}
