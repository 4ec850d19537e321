package timesync

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
)

// writeRecorder is an empty switch that records the requests written to it.
type writeRecorder [][]table.Update

func (r *writeRecorder) Write(_ context.Context, updates []table.Update) error {
	*r = append(*r, updates)
	return nil
}

func (*writeRecorder) ReadEntries(context.Context, []*table.Table) ([]*table.Entry, error) {
	return nil, nil
}

func TestPublishWritesValuesThenAlternatesSign(t *testing.T) {
	const period = 1_000_000
	target := pipeline.Target{Capabilities: pipeline.Capabilities{Unit: time.Nanosecond}, Ticking: true}
	timers := []pipeline.Timer{pipeline.NewTimer(model.Rational{Numerator: 1, Denominator: 1000}, target.Unit)}
	var mirror deltaTables
	if err := mirror.read(t.Context(), new(writeRecorder)); err != nil {
		t.Fatal(err)
	}
	for i, want := range []struct {
		delta model.NetworkTime
		in    *table.Table
		value uint64
	}{
		{300_000, pipeline.DeltaPositive, 300_000},
		{300_001, pipeline.DeltaNegative, 699_999},
		{-5, pipeline.DeltaPositive, period - 5},
		{-6, pipeline.DeltaNegative, 6},
	} {
		build := func(sign pipeline.Sign, timers []pipeline.Timer) ([]*table.Entry, *table.Entry) {
			return target.BuildDeltaEntries(sign, pipeline.Sync{At: 7 * period, Network: 7*period + want.delta}, timers, nil)
		}
		var written writeRecorder
		if err := mirror.publish(t.Context(), &written, timers, build, nil); err != nil {
			t.Fatal(err)
		}
		if len(written) != 2 || len(written[0]) != 1 || len(written[1]) != 1 {
			t.Fatalf("update %d wrote %v, want a value and then the sign", i, written)
		}
		value, signEntry := written[0][0].New, written[1][0].New
		if value.Table != want.in || value.Args[slices.Index(value.Action.Params, "delta")] != want.value {
			t.Errorf("update %d wrote %v, want %d in %s", i, value, want.value, want.in.Name)
		}
		if signEntry.Table != pipeline.DeltaSign || pipeline.SignOf(signEntry) != pipeline.SignOf(value) {
			t.Errorf("update %d ended with %v", i, signEntry)
		}
	}
}
