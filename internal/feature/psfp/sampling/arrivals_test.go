package sampling

import (
	"fmt"
	"testing"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
)

// newSchedule returns a schedule from 7 ns on, whose entries are alternately closed and open.
func newSchedule(intervals ...uint32) *model.Schedule {
	s := &model.Schedule{Base: 7}
	for i, interval := range intervals {
		s.Entries = append(s.Entries, model.ControlEntry{GateState: model.GateState{Open: i%2 == 1}, Interval: model.Some(interval)})
	}
	return s
}

func TestArrivalTiming(t *testing.T) {
	for name, c := range map[string]struct {
		gate      *model.Schedule
		positions []int
		want      string
	}{
		"inside":                {newSchedule(100, 50, 850), []int{110, 120, 140}, "120 110..140 &{100 150} 0"},
		"late":                  {newSchedule(100, 50, 850), []int{320, 325, 330}, "325 320..330 &{100 150} 175"},
		"halfway round":         {newSchedule(100, 50, 850), []int{626}, "626 626..626 &{100 150} 476"},
		"as it closes":          {newSchedule(100, 50, 850), []int{150}, "150 150..150 &{100 150} 1"},
		"early, across the end": {newSchedule(100, 50, 850), []int{980, 990, 995, 5, 10}, "995 980..10 &{100 150} -105"},
		"a window that wraps":   {newSchedule(0, 20, 930, 50), []int{30, 40, 45}, "40 30..45 &{950 1020} 20"},
		"the busier window":     {newSchedule(100, 50, 450, 50, 350), []int{120, 660, 670, 680}, "670 660..680 &{600 650} 20"},
		"never open":            {newSchedule(1000), []int{1, 2, 3}, "2 1..3 <nil> 0"},
		"one outlier in 40": {
			newSchedule(100, 50, 850), append([]int{500}, make([]int, 39)...), "0 0..0 &{100 150} -100",
		},
	} {
		var samples []Sample
		for i, p := range c.positions {
			samples = append(samples, Sample{Arrival: model.NetworkTime(7 + 1000*i + p)})
		}
		timing := SummarizeArrivals(samples, c.gate, 1e6).Timing
		if got := fmt.Sprintf("%v %v..%v %v %v", timing.Median, timing.From, timing.To, timing.Window, timing.Lateness); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestSummaryIgnoresOldSamplesAndNeedsNoSchedule(t *testing.T) {
	a := SummarizeArrivals([]Sample{{Arrival: 0, SDU: 9}, {Arrival: 2e9, SDU: 300, Verdict: pipeline.DropSDU}, {Arrival: 3e9, SDU: 60}}, nil, 6e9)
	if a.Frames != [...]int{1, 1, 0, 0} || a.SmallestSDU != 60 || a.LargestSDU != 300 || a.Cycle != 0 || a.Timing != nil {
		t.Errorf("got %+v", a)
	}
}
