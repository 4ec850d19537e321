package psfp_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/feature/psfp"
	"github.com/psfpd/psfpd/internal/feature/psfp/sampling"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/testutil"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/enginetest"

	"github.com/psfpd/psfpd/internal/data/backend"
	"github.com/psfpd/psfpd/internal/data/datastore"
)

func TestGetArrivalsValidatesInputAndAccess(t *testing.T) {
	f := enginetest.New(t)
	f.MustCommit(enginetest.NewGatedConfig(enginetest.NewHalfOpenGate(2*ms), enginetest.NewHalfOpenGate(2*ms)))
	in := getFilterRef(f, 1).Component
	for _, c := range []struct{ filter, hidden, wantError string }{
		{filter: "1"},
		{filter: "+1"},
		{filter: "one", wantError: "is not a stream-filter-instance-id"},
		{filter: "9", wantError: "has no stream filter 9"},
		{filter: "1", hidden: "matching-frames-count", wantError: "has no stream filter 1"},
		{filter: "1", hidden: "oper-control-list", wantError: "would disclose its gate"},
	} {
		leaves, err := f.Operations()[0].Call(t.Context(), backend.Call{
			Input:   map[string]string{"bridge": in.Bridge, "component": in.Name, "filter": c.filter},
			CanRead: func(p datastore.Path) bool { return p[len(p)-1].Node.Name != c.hidden },
		})
		switch {
		case c.wantError == "" && (err != nil || leaves[0] != backend.Leaf{Name: "passed", Value: "0"}):
			t.Errorf("%+v: got %v, %v", c, leaves, err)
		case c.wantError != "" && (err == nil || !strings.Contains(err.Error(), c.wantError)):
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

func getFilterRef(f *enginetest.Fixture, id uint32) model.Ref {
	for status := range psfp.StateOf(f.PlannedState()).Filters() {
		return model.Ref{Component: status.Filter.Component, ID: id}
	}
	return model.Ref{ID: id}
}

func getSamples(f *enginetest.Fixture, id uint32) []sampling.Sample {
	f.T.Helper()
	samples, err := psfp.RuntimeOf(f).GetSamples(getFilterRef(f, id))
	testutil.Must(f.T, err)
	return samples
}

func countWatchEntries(f *enginetest.Fixture) int {
	entries, err := f.ConnectConsole().ReadEntries(f.T.Context(), []*table.Table{pipeline.WatchedFilters})
	testutil.Must(f.T, err)
	return len(entries)
}

func TestSamplesReportArrivalSizeAndVerdict(t *testing.T) {
	for name, options := range map[string][]func(*enginetest.Fixture){"dividing": nil, "ticking": {enginetest.WithTickingTimers}} {
		t.Run(name, func(t *testing.T) {
			f := enginetest.New(t, options...)
			f.RunFor(200 * ms)
			c := enginetest.NewGatedConfig(enginetest.NewHalfOpenGate(2*ms), enginetest.NewHalfOpenGate(2*ms))
			c.Streams[0], c.Offset = Stream{MaxSDU: 300, Burst: 5000}, 70*time.Microsecond
			f.MustCommit(c)
			f.SendFrame(0, 100) // This comes before the watch.
			getSamples(f, 0)
			f.RunFor(sampling.Period)

			var want []sampling.Sample
			verdicts := map[string]pipeline.Verdict{}
			for v := range pipeline.DropForwarding {
				verdicts[v.String()] = v
			}
			seen := map[pipeline.Verdict]bool{}
			// In these 6 s the 32 bits of a sample's time wrap.
			for i := range 600 {
				f.AdvanceClocks(370_001)
				sdu := 100 + i%7*40
				verdict := verdicts[f.SendFrame(0, sdu)]
				f.SendFrame(1, 99)
				arrival := f.Clock.Now() + model.NetworkTime(c.Offset)
				want = append(want, sampling.Sample{Arrival: arrival, SDU: uint16(sdu), Verdict: verdict})
				seen[verdict] = true
				if i%10 == 9 {
					f.RunFor(sampling.Period)
				}
			}
			if got := getSamples(f, 0); !slices.Equal(got, want) || len(seen) != len(verdicts) {
				t.Errorf("%d verdicts; got %d samples\n%v\nwant\n%v", len(seen), len(got), got, want)
			}
		})
	}
}

func TestSamplingRateIsBounded(t *testing.T) {
	const rings = 16
	f := enginetest.New(t)
	f.MustCommit(enginetest.NewStreamsConfig(rings+1, 500))
	for id := range uint32(rings) {
		getSamples(f, id)
	}
	_, err := psfp.RuntimeOf(f).GetSamples(getFilterRef(f, rings))
	testutil.ExpectContains(t, err.Error(), "16 stream filters are being watched")
	_, err = psfp.RuntimeOf(f).GetSamples(getFilterRef(f, 99))
	testutil.ExpectContains(t, err.Error(), "no stream filter 99")
	f.RunFor(sampling.Period)

	for sdu := 100; sdu < 200; sdu++ {
		for id := range uint32(rings) {
			f.SendFrame(id, sdu)
		}
	}
	packets := 0
	f.Switch.SetHooks(softswitch.Hooks{DropPacket: func(bool) bool {
		packets++
		return false
	}})
	f.RunFor(sampling.Period)
	// Eight probes measure the clock, and one for each ring reads its position.
	if want := 2 * (8 + rings + 128); packets != want {
		t.Errorf("a poll took %d packets, want %d", packets, want)
	}
	for id := range uint32(rings) {
		if got := getSamples(f, id); len(got) != 8 || got[0].SDU != 192 || got[7].SDU != 199 {
			t.Errorf("filter %d has the samples %v, want its last 8 frames", id, got)
		}
	}

	f.RunFor(sampling.Lease + sampling.Period)
	before := f.Switch.Stats().Reads
	f.RunFor(time.Second)
	if f.Switch.Stats().Reads != before || countWatchEntries(f) > 0 || len(getSamples(f, rings)) > 0 {
		t.Error("the watches have outlived their lease")
	}
}

func TestFramesArrivingDuringPollAreSampledOnce(t *testing.T) {
	f := enginetest.New(t)
	f.MustCommit(enginetest.NewStreamsConfig(1, 500))
	getSamples(f, 0)
	f.Switch.SetHooks(softswitch.Hooks{DropPacket: func(out bool) bool {
		for i := 0; out && i < 3; i++ {
			f.AdvanceClocks(time.Microsecond)
			f.SendFrame(0, 100)
		}
		return false
	}})
	f.RunFor(5 * time.Second)
	got := getSamples(f, 0)
	if distinct := len(slices.Compact(slices.Clone(got))); len(got) != sampling.MaxSamples || distinct != len(got) {
		t.Errorf("%d samples, of which %d differ", len(got), distinct)
	}
}

func TestWatchPersistsAcrossRebootAndEndsWithFilter(t *testing.T) {
	f := enginetest.New(t)
	f.MustCommit(enginetest.NewStreamsConfig(2, 500))
	getSamples(f, 1)
	sendAndPoll := func(sdu int) {
		f.RunFor(time.Second)
		f.SendFrame(1, sdu)
		f.RunFor(sampling.Period)
	}
	sendAndPoll(101)
	f.Switch.Reboot()
	_, err := psfp.RuntimeOf(f).GetSamples(getFilterRef(f, 1))
	testutil.ExpectContains(t, err.Error(), "the switch can't be read")
	sendAndPoll(102)
	if got := getSamples(f, 1); len(got) != 2 || got[0].SDU != 101 || got[1].SDU != 102 {
		t.Errorf("samples %v, want one from before the reboot and one from after", got)
	}
	f.MustCommit(enginetest.NewStreamsConfig(1, 500))
	f.RunFor(sampling.Period)
	if countWatchEntries(f) > 0 {
		t.Error("a filter that is gone is still watched")
	}
}
