package translate_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/p4"
	"github.com/psfpd/psfpd/translate"
)

// fakeSwitch applies plans using only the exported fields of each write.
type fakeSwitch struct {
	t       *testing.T
	state   *translate.State
	entries map[string]translate.Write
	timers  []translate.Timer
	due     time.Time
}

func newFakeSwitch(t *testing.T, target translate.Target) *fakeSwitch {
	sw := &fakeSwitch{t: t, entries: map[string]translate.Write{}}
	sw.applyPlan(translate.New(target))
	return sw
}

func (sw *fakeSwitch) applyPlan(plan *translate.Plan, err error) (writeCount int) {
	sw.t.Helper()
	if err != nil {
		sw.t.Fatal(err)
	}
	for _, batch := range plan.Batches {
		if batch.Timers != nil {
			sw.timers = batch.Timers
		}
		for _, w := range batch.Writes {
			key := fmt.Sprint(w.Table, w.Keys, w.Priority)
			if _, exists := sw.entries[key]; w.Operation != translate.Clear && exists == (w.Operation == translate.Insert) {
				sw.t.Fatalf("a switch would reject %v", w)
			}
			if w.Operation == translate.Insert || w.Operation == translate.Modify {
				sw.entries[key] = w
			} else {
				delete(sw.entries, key)
			}
			writeCount++
		}
	}
	sw.state, sw.due = plan.Next, plan.Due
	return writeCount
}

func (sw *fakeSwitch) commit(to *gen.Device) int {
	return sw.applyPlan(sw.state.Change(to, time.Unix(1000, 0)))
}

func getComponent(d *gen.Device) *gen.Component {
	return d.GetBridges().GetBridge("br0").GetComponent("c0")
}

func addStream(d *gen.Device) *gen.Device {
	filter := getComponent(d).GetOrCreateStreamFilters().GetOrCreateStreamFilterInstanceTable(1)
	filter.StreamHandle, filter.PrioritySpec = new(uint32(7)), gen.PriorityWildcard
	filter.MaxSduSize, filter.StreamGateRef = new(uint32(300)), new(uint32(1))
	gate := getComponent(d).GetOrCreateStreamGates().GetOrCreateStreamGateInstanceTable(1)
	gate.GateEnable = new(true)
	for i, state := range []gen.GateState{gen.GateStateOpen, gen.GateStateClosed} {
		entry := gate.GetOrCreateAdminControlList().GetOrCreateGateControlEntry(uint32(i))
		entry.OperationName, entry.GateStateValue, entry.IpvSpec = gen.OperationSetGateAndIPV, state, gen.IPVNull
		entry.TimeIntervalValue = new(uint32(500_000))
	}
	return d
}

func TestChangeAndRevertRestoresEntries(t *testing.T) {
	for _, profile := range append(p4.Profiles(), "") {
		sw := newFakeSwitch(t, translate.Target{Profile: profile, Ports: []translate.Port{{Name: "a", Number: 4}}})
		factory, before := sw.state.Config(), slices.Sorted(maps.Keys(sw.entries))

		config := addStream(sw.state.Config())
		sw.commit(config)
		if want := []translate.Timer{{Period: 1_000_000}}; len(before) == 0 || !slices.Equal(sw.timers, want) {
			t.Errorf("%q: %d entries at first, and the timers are %v", profile, len(before), sw.timers)
		}
		getComponent(config).StreamFilters.StreamFilterInstanceTable[1].MaxSduSize = new(uint32(301))
		if writeCount := []int{sw.commit(config), sw.commit(config)}; !slices.Equal(writeCount, []int{1, 0}) {
			t.Errorf("%q: one leaf and then none took %v writes", profile, writeCount)
		}

		sw.commit(factory)
		if diff := cmp.Diff(before, slices.Sorted(maps.Keys(sw.entries))); diff != "" || len(sw.timers) > 0 {
			t.Errorf("%q: the timers are %v %s", profile, sw.timers, diff)
		}
	}
}

func TestDueReportsPendingScheduleWrites(t *testing.T) {
	const week, offset = 7 * 24 * 60 * 60, 37 * time.Second
	sw := newFakeSwitch(t, translate.Target{})
	config := addStream(sw.state.Config())
	config.GetOrCreateTime().Offset = new(int64(offset))
	base := getComponent(config).StreamGates.StreamGateInstanceTable[1].GetOrCreateAdminBaseTime()
	base.Seconds, base.Nanoseconds = new(uint64(week)), new(uint32(0))
	sw.commit(config)
	start := time.Unix(week, 0).Add(-offset)
	for _, want := range []time.Time{start.Add(-1 << 46), start} {
		if !sw.due.Equal(want) {
			t.Fatalf("it is due at %v, want %v", sw.due, want)
		}
		early := sw.applyPlan(sw.state.Change(sw.state.Config(), want.Add(-1)))
		if onTime := sw.applyPlan(sw.state.Change(sw.state.Config(), want)); early != 0 || onTime == 0 {
			t.Errorf("%d writes come before %v, and %d then", early, want, onTime)
		}
	}
	if !sw.due.IsZero() {
		t.Errorf("a schedule that runs is due at %v", sw.due)
	}
}

func TestChangeRejectsZeroValues(t *testing.T) {
	state := newFakeSwitch(t, translate.Target{}).state
	config := state.Config()
	for want, change := range map[string]func() (*translate.Plan, error){
		"start with New":              func() (*translate.Plan, error) { return new(translate.State).Change(config, time.Now()) },
		"is nil":                      func() (*translate.Plan, error) { return state.Change(nil, time.Now()) },
		"is not a valid network time": func() (*translate.Plan, error) { return state.Change(config, time.Time{}) },
	} {
		if _, err := change(); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestErrorsIncludeNodePath(t *testing.T) {
	sw := newFakeSwitch(t, translate.Target{})
	for want, invalidate := range map[string]func(*gen.Device){
		"stream-gate-ref":       func(d *gen.Device) { getComponent(d).StreamGates = nil },
		"is state":              func(d *gen.Device) { d.GetOrCreateTime().InSync = new(true) },
		"no port of the switch": func(d *gen.Device) { d.Interfaces.GetOrCreateInterface("x").Type = d.Interfaces.Interface["eth0"].Type },
		"stream gate 1": func(d *gen.Device) {
			getComponent(d).StreamGates.StreamGateInstanceTable[1].GetOrCreateAdminCycleTime().Numerator = new(uint32(1))
		},
	} {
		config := addStream(sw.state.Config())
		invalidate(config)
		if _, err := sw.state.Change(config, time.Now()); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := translate.New(translate.Target{Profile: "nul"}); !strings.Contains(fmt.Sprint(err), "null") {
		t.Errorf("a wrong profile gave %v", err)
	}
}
