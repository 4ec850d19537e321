package plan_test

import (
	"encoding/hex"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/feature/psfp"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/plantest"
	"github.com/psfpd/psfpd/translate/plan"
)

func newStoredConfig() *model.Change {
	c := plantest.NewStreams(5, 6)
	c.Topology = &model.Topology{Components: []model.Component{plantest.NewRef(0).Component}}
	c.Gates = []*model.Gate{plantest.NewCyclicGate(0, 1000, 3000)}
	c.Filters[0].Oversize.Enabled = true
	c.Forwarding = &model.Forwarding{Registrations: []*model.Registration{
		{VLANs: []model.VIDRange{{First: 5, Last: 5}}, Tagged: []uint32{1}, Untagged: []uint32{2}},
	}}
	return c
}

// Existing stores hold these octets, so the format may be extended but not changed.
func TestRecordFormatIsStable(t *testing.T) {
	sw := plantest.NewSwitch(t, plantest.NewTarget(t, map[string]int{"stream_input": 1}))
	c := newStoredConfig()
	c.Identities[0].OutFacingInput = []string{"eth0", "eth1"}
	sw.Commit(c)
	got := map[string]string{}
	for key, value := range sw.Records {
		got[key[:1]+hex.EncodeToString([]byte(key[1:]))] = string(value)
	}
	want := map[string]string{
		"c0000000000000000": `{"bridge":"br0","name":"c0"}`,
		"f0000000000000005": "\x00\x00\x00\x00\x00\x00\x00\x02",
		"m0000000000000005": "\x00\x00\x00\x00\x00\x00\x00\x00",
		"t000000010003d090": "\x00\x00\x00\x00\x00\x00\x00\x00",
		"n0000000000000000": `{"g[0 1]":2,"m[0] [1]":1}`,
		"u000000020000000a": "\x01",
		"g0000000000000000": `{"slot":0,"current":{"number":0,"entries":[{"index":0,"open":true,"interval":1000},` +
			`{"index":1,"interval":3000}]},"change_at":1790000000000000000}`,
	}
	if !maps.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestStagedFormatIsStable(t *testing.T) {
	const want = `[{"component":{"bridge":"br0","name":"c0"},"id":0,` +
		`"accepted":{"entries":[{"index":0,"open":true,"interval":1000},` +
		`{"index":1,"interval":3000}]}},{"component":{"bridge":"br0","name":"c0"},"id":1}]`
	sw := plantest.NewSwitch(t, plantest.NewTarget(t, nil))
	sw.Commit(newStoredConfig())
	gates := []*model.Gate{plantest.NewCyclicGate(0, 2000, 2000), plantest.NewCyclicGate(1, 2000, 2000), plantest.NewCyclicGate(2, 2000, 2000)}
	gates[0].Staged, gates[1].Staged = true, true
	sw.Commit(&model.Change{Gates: gates})
	decoded, err := plan.DecodeStaged(plan.EncodeStaged(sw.StagedSchedules()))
	if got := string(plan.EncodeStaged(decoded)); err != nil || got != want {
		t.Errorf("got  %s, %v\nwant %s", got, err, want)
	}
	if _, err := plan.DecodeStaged([]byte(want[1:])); err == nil {
		t.Error("DecodeStaged accepted truncated JSON")
	}
}

func TestRestoreReportsKeyOfDamagedRecord(t *testing.T) {
	target := plantest.NewTarget(t, nil)
	sw := plantest.NewSwitch(t, target)
	sw.Commit(newStoredConfig())
	for key, value := range maps.Clone(sw.Records) {
		sw.Records[key] = value[1:]
		_, err := sw.RestoreState(target, newStoredConfig())
		if err == nil || !strings.Contains(err.Error(), hex.EncodeToString([]byte(key))) {
			t.Errorf("truncated record %q: %v", key, err)
		}
		sw.Records[key] = value
	}
}

func TestRestoreOnSmallerTargetMovesOnlyOutOfRangeSlots(t *testing.T) {
	sw := plantest.NewSwitch(t, plantest.NewTarget(t, nil))
	sw.Commit(plantest.NewStreams(0, 4))
	sw.Commit(&model.Change{RemovedFilters: []model.Ref{plantest.NewRef(1)}})
	whole := plantest.NewStreams(0, 4)
	whole.Topology, whole.Filters = newStoredConfig().Topology, slices.Delete(whole.Filters, 1, 2)

	state, err := sw.RestoreState(plantest.NewTarget(t, map[string]int{pipeline.CounterPassed: 3}), whole)
	testutil.Must(t, err)
	var slots []uint32
	for f := range psfp.StateOf(state).Filters() {
		slots = append(slots, f.Slot)
	}
	if records := state.Advance(sw.Now).Records; !slices.Equal(slots, []uint32{0, 2, 1}) || len(records) != 1 {
		t.Errorf("the filters have slots %v, and %q is to be stored", slots, records)
	}
	if _, err := sw.RestoreState(plantest.NewTarget(t, map[string]int{pipeline.CounterPassed: 2}), whole); err == nil {
		t.Error("three filters fit two slots")
	}
}
