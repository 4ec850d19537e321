package virtual_test

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/offline/virtual"
	"github.com/psfpd/psfpd/internal/testutil"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
)

const (
	start = model.NetworkTime(1_800_000_000e9)
	half  = 500 * time.Microsecond
)

// newSimulator returns a simulator whose only stream passes in the first half of each millisecond.
func newSimulator(t *testing.T, o virtual.Options) *virtual.Simulator {
	r, err := virtual.New(o)
	testutil.Must(t, err)
	t.Cleanup(func() { testutil.Must(t, r.Close()) })
	c := Config{Streams: map[uint32]Stream{0: {}}, Gates: map[uint32]Gate{0: {Slices: []time.Duration{half, half}}}}
	testutil.Must(t, r.Commit(MergeXML(t, r.Agent().Running(), c.FormatXML())))
	return r
}

func isForwarded(t *testing.T, r *virtual.Simulator, at model.NetworkTime) bool {
	result, err := r.Send(at, 0, MakeFrame(0, 100))
	testutil.Must(t, err)
	return len(result.Outputs) > 0
}

func TestGateEdgeErrorIsBoundedUnderDriftAndJitter(t *testing.T) {
	const limit, span = 1000, 3 * time.Second
	for seed, o := range []virtual.Options{
		{DriftPPM: 100}, {DriftPPM: -100}, {DriftPPM: 100, Ticking: true}, {DriftPPM: -100, Ticking: true},
	} {
		t.Run(fmt.Sprintf("%v ppm, ticking %v", o.DriftPPM, o.Ticking), func(t *testing.T) {
			// The switch's clock wraps half way through.
			o.Start, o.SwitchStart, o.Jitter, o.Seed = start, 1<<48-int64(span/2), 20*time.Microsecond, uint64(seed)
			r := newSimulator(t, o)
			var maxError model.NetworkTime
			edges := 0
			for n := model.NetworkTime(10); n < model.NetworkTime(span/half); n++ {
				edge, opens := start+n*model.NetworkTime(half), n%2 == 0
				// No frame can be sent while a probe is in progress.
				if testutil.Must(t, r.AdvanceTo(edge-limit)); r.Now() > edge-limit {
					continue
				}
				edges++
				for off := model.NetworkTime(-limit); off <= limit; off += 100 {
					got, at := isForwarded(t, r, edge+off), r.Now()-edge
					if at <= limit && got != (opens == (at >= 0)) {
						maxError = max(maxError, at, -at)
					}
				}
			}
			s := r.Agent().Status().Time
			t.Logf("%d edges; the furthest frame on the wrong side was %d ns off; %+v", edges, maxError, s)
			if maxError >= limit || edges < int(span/half)*9/10 || math.Abs(float64(s.DriftPPB)/1000-o.DriftPPM) > 0.5 ||
				s.Steps > 0 {
				t.Error("the gate is not synchronized with network time")
			}
		})
	}
}

func TestGateEdgesAreExactAfterLongIdleGaps(t *testing.T) {
	for _, o := range []virtual.Options{{}, {Start: start, SwitchStart: -12345}} {
		r := newSimulator(t, o)
		before := r.Switch().Stats()
		for _, gap := range []time.Duration{half * 2, time.Hour, 1000 * time.Hour} {
			edge := o.Start + model.NetworkTime(gap)
			if isForwarded(t, r, edge-1) || !isForwarded(t, r, edge) {
				t.Errorf("%+v: the edge after %v is not exact", o, gap)
			}
		}
		if after := r.Switch().Stats(); after.Updates-before.Updates > 20 || r.Agent().Status().Time.Updates > 100 {
			t.Errorf("idle time took the switch from %+v to %+v", before, after)
		}
	}
}

func TestNewRejectsOutOfRangeDrift(t *testing.T) {
	for _, ppm := range []float64{-1e6, math.NaN(), virtual.MaxDriftPPM + 1} {
		if _, err := virtual.New(virtual.Options{DriftPPM: ppm}); err == nil {
			t.Errorf("%v ppm was accepted", ppm)
		}
	}
}
