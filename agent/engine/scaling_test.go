package engine_test

import (
	"runtime"
	"testing"

	"github.com/psfpd/psfpd/internal/data/backend"
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/testutil"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/enginetest"
)

// maxStreamCount is the pipeline's capacity.
const maxStreamCount = 35_840

// This catches growth without timing. test/bench does so for a changed stream.
func TestStreamChangeCostIsIndependentOfSize(t *testing.T) {
	type cost struct{ updates, reads, allocations, octets uint64 }
	measureCost := func(size uint32) (c cost) {
		f := enginetest.New(t)
		f.MustCommit(enginetest.NewStreamsConfig(size, 100))
		const changes = 20
		var before, after runtime.MemStats
		stats := f.Switch.Stats()
		runtime.ReadMemStats(&before)
		without := f.Running()
		for i := range uint32(changes / 2) {
			added := Config{Streams: map[uint32]Stream{size + i: {MaxSDU: 200, Burst: 5000, Rate: 1e8}}}
			for _, tree := range []datastore.Tree{MergeXML(t, without, added.FormatXML()), without} {
				_, err := f.Commit(t.Context(), backend.Commit{Config: tree})
				testutil.Must(t, err)
			}
		}
		runtime.ReadMemStats(&after)
		c = cost{
			f.Switch.Stats().Updates - stats.Updates, f.Switch.Stats().Reads - stats.Reads,
			(after.Mallocs - before.Mallocs) / changes, (after.TotalAlloc - before.TotalAlloc) / changes,
		}
		t.Logf("%d streams: %d updates and %d reads in %d changes; %d allocations and %d octets each",
			size, c.updates, c.reads, changes, c.allocations, c.octets)
		return c
	}
	small, large := measureCost(100), measureCost(10_000)
	// Trees grow deeper, so a hundred times the size may cost a little more.
	if small.updates == 0 || large.updates != small.updates || large.reads != 0 ||
		large.allocations > small.allocations*3/2 || large.octets > small.octets*2 {
		t.Errorf("the cost grows from %+v to %+v", small, large)
	}
}

// These are for profiles. Their figures include the embedded switch's work.

func BenchmarkLoad(b *testing.B) {
	xml := enginetest.NewStreamsConfig(maxStreamCount, 100).FormatXML()
	for b.Loop() {
		b.StopTimer()
		f := enginetest.New(b)
		b.StartTimer()
		_, err := f.Commit(b.Context(), backend.Commit{Config: MergeXML(b, f.Factory(), xml)})
		testutil.Must(b, err)
	}
}

func BenchmarkRestart(b *testing.B) {
	f := enginetest.New(b)
	f.MustCommit(enginetest.NewStreamsConfig(maxStreamCount, 100))
	for b.Loop() {
		if f.Restart(); f.Status().ReconcileUpdates != 0 {
			b.Fatalf("the restart wrote to the switch: %+v", f.Status())
		}
	}
}
