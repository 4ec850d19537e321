package traffic

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/model"
)

func toTime(second int) time.Time { return time.Unix(int64(1000+second), 0) }

func newCounts(id uint32, passed, gate uint64) FilterCounts {
	return FilterCounts{Ref: model.Ref{ID: id}, Passed: passed, GateDrops: gate}
}

func TestRates(t *testing.T) {
	var tracker Tracker
	first, changes, _ := tracker.Update(toTime(0), []FilterCounts{newCounts(2, 500, 7), newCounts(3, 900, 0), newCounts(4, 5, 5)})
	if len(first.Active)+len(changes) > 0 {
		t.Errorf("drops from before the first update gave %v and %v", first.Active, changes)
	}
	// 1 is new, 3 was reset, and 4 is idle.
	next, _, _ := tracker.Update(toTime(2), []FilterCounts{newCounts(1, 1, 0), newCounts(2, 700, 27), newCounts(3, 40, 0), newCounts(4, 5, 5)})
	want := "map[1 of /:{[1 0 0 0] false pass} 2 of /:{[100 0 10 0] true drop-gate} 3 of /:{[20 0 0 0] false pass}]"
	if got := fmt.Sprint(next.Active); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestIntermittentDropsAreReportedOnce(t *testing.T) {
	var tracker Tracker
	var got []string
	for second := range 30 {
		_, changes, _ := tracker.Update(toTime(second), []FilterCounts{newCounts(1, 0, uint64(min(second, 12)/4))})
		for _, c := range changes {
			got = append(got, fmt.Sprint(second, c.Dropping))
		}
	}
	if want := []string{"4 true", "17 false"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestExcessChangesAreDeferred(t *testing.T) {
	const streams = 2*maxChanges + 5
	var tracker Tracker
	var got [][2]int
	reportCounts := map[model.Ref]int{}
	for second := range 5 {
		var all []FilterCounts
		for id := range uint32(streams) {
			all = append(all, newCounts(id, 0, uint64(second)))
		}
		_, changes, deferredCount := tracker.Update(toTime(second), all)
		got = append(got, [2]int{len(changes), deferredCount})
		for _, c := range changes {
			reportCounts[c.Filter]++
		}
	}
	if want := [][2]int{{0, 0}, {20, 25}, {20, 5}, {5, 0}, {0, 0}}; !slices.Equal(got, want) || len(reportCounts) != streams {
		t.Errorf("reported %d streams, in the steps %v", len(reportCounts), got)
	}
}
