package schedule

import (
	"fmt"
	"testing"

	"github.com/psfpd/psfpd/internal/model"
)

func newCycleTime(numerator, denominator uint32) model.Optional[model.Rational] {
	return model.Some(model.Rational{Numerator: numerator, Denominator: denominator})
}

func TestLayout(t *testing.T) {
	for want, timing := range map[string]Timing{
		"[{0 0/1 10/1} {2 10/1 40/1}] []":     {Intervals: []uint32{10, 0, 30}},
		"[{0 0/1 10/1} {1 10/1 1000/3}] []":   {Intervals: []uint32{10, 0}, Cycle: newCycleTime(1, 3e6)},
		"[{0 0/1 60/1} {1 60/1 100/1}] [2 4]": {Intervals: []uint32{60, 60, 5, 0, 5}, Cycle: newCycleTime(1, 1e7)},
		"[] []":                               {Intervals: []uint32{60}, Cycle: newCycleTime(1, 0)},
		"[{0 0/1 4294967295000000000/1}] []":  {Intervals: []uint32{1}, Cycle: newCycleTime(1<<32-1, 1)},
	} {
		l := NewLayout(timing)
		if got := fmt.Sprint(l.Spans, l.Unreached); got != want {
			t.Errorf("%+v: got %s, want %s", timing, got, want)
		}
	}
}

func TestFractionalCycleAccumulatesNoError(t *testing.T) {
	l := NewLayout(Timing{Base: 7, Cycle: newCycleTime(1, 3000), Intervals: []uint32{100_000, 100_000}})
	const day = 7 + 86400e9
	if last, next := l.LastStart(day+333_333), l.NextStart(day+1); last != day || next != day+333_334 {
		t.Errorf("the cycle starts %d and the next %d ns after a day", last-day, next-day)
	}
	if l.EntryAt(day+99_999) != 0 || l.EntryAt(day+100_000) != 1 || l.EntryAt(day-1) != 1 || l.Phase(day+5) != 5 {
		t.Error("an edge has moved after a day")
	}
}

func TestPlanChange(t *testing.T) {
	const now, ready = 1005, 1025
	old := NewLayout(Timing{Intervals: []uint32{100}})
	for name, c := range map[string]struct {
		running   *Layout
		base      model.NetworkTime
		extension uint32
		want      Change
	}{
		"ahead":               {old, 1250, 0, Change{At: 1250, HoldAt: 1250}},
		"within the lead":     {old, 1010, 0, Change{At: 1040, HoldAt: 1040}},
		"past":                {old, 0, 0, Change{At: 1050, HoldAt: 1050, Late: true}},
		"past, and the first": {nil, 0, 60, Change{At: 990, HoldAt: 990}},
		"extended":            {old, 1250, 50, Change{At: 1250, HoldAt: 1200}},
		"too far to extend":   {old, 1250, 49, Change{At: 1250, HoldAt: 1250}},
	} {
		next := NewLayout(Timing{Base: c.base, Extension: c.extension, Intervals: []uint32{30}})
		if got := next.PlanChange(c.running, now, ready); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}
