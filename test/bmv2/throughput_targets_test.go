package bmv2

import (
	"fmt"
	"slices"
	"testing"

	"github.com/psfpd/psfpd/internal/testutil/benchtest"
)

// inMemory names the measurements of the interpreter without interfaces.
const inMemory switchKind = "memory"

var streamCounts = []int{100, 3584, 35840}

// A throughputCase identifies one measurement of TestThroughput.
type throughputCase struct {
	kind        switchKind
	streamCount int
}

func (c throughputCase) String() string { return fmt.Sprint(c.kind, "-", c.streamCount) }

// evaluateThroughputTargets takes frames per second. A case that was not measured is absent from rates.
func evaluateThroughputTargets(rates map[throughputCase]float64) (results []benchtest.Result) {
	for _, count := range streamCounts {
		results = append(results, benchtest.EvaluateMinRatio(fmt.Sprintf("Speed against BMv2, %d streams", count),
			rates[throughputCase{interpreter, count}], rates[throughputCase{bmv2, count}], 10, ""))
	}
	minCount, maxCount := slices.Min(streamCounts), slices.Max(streamCounts)
	for _, k := range []switchKind{interpreter, inMemory} {
		results = append(results, benchtest.EvaluateMaxRatio(fmt.Sprintf("A frame's cost at %d against %d streams, %s", maxCount, minCount, k),
			rates[throughputCase{k, minCount}], rates[throughputCase{k, maxCount}], 2, ""))
	}
	return results
}

func TestThroughputVerdicts(t *testing.T) {
	var got []benchtest.Verdict
	for _, result := range evaluateThroughputTargets(map[throughputCase]float64{
		{interpreter, 100}: 150_000, {interpreter, 3584}: 146_000, {interpreter, 35840}: 129_000,
		{bmv2, 100}: 15_000, {bmv2, 3584}: 16_800,
		{inMemory, 100}: 574_000, {inMemory, 35840}: 280_000,
	}) {
		got = append(got, result.Verdict)
	}
	want := []benchtest.Verdict{benchtest.Met, benchtest.Missed, benchtest.NotEvaluated, benchtest.Met, benchtest.Missed}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
