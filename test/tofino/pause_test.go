package tofino

import (
	"slices"
	"testing"

	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/testutil"
)

// A renumbering pauses a stream too briefly for the simulator's frames, so the test
// writes such an entry itself. Its slot lies beyond the counters.
func TestPausedStreamIsDroppedAndNotCounted(t *testing.T) {
	runOnEachProfile(t, func(t *testing.T, s *simulator) {
		c, r, config := s.startAgent(), s.newTester(), newConfig()
		config.addStream(1, 200)
		config.addGate(1, formatLeaf("admin-gate-states", "open"))
		c.Commit(config.encodeXML())
		if !r.isForwarded(newStreamFrame(1, 100)) || r.isForwarded(newStreamFrame(1, 300)) {
			t.Fatal("the stream is not policed")
		}
		c.agent.Kill()

		client := s.connect(p4rt.Options{})
		entries, err := client.ReadEntries(t.Context(), []*table.Table{pipeline.HandleFilters})
		testutil.Must(t, err)
		entry := entries[slices.IndexFunc(entries, func(e *table.Entry) bool { return e.Match[1].Value == 1 })]
		const none = pipeline.NoSlot
		paused := pipeline.NewEntry(entry.Table, entry.Match, entry.Action, 1, none, 0, 0, none, none)
		testutil.Must(t, client.Write(t.Context(), []table.Update{{Old: entry, New: paused}}))
		if r.isForwarded(newStreamFrame(1, 100)) {
			t.Error("a frame of the paused stream passed")
		}
		cells, err := client.ReadCounter(t.Context(), pipeline.CounterSDUDrops)
		testutil.Must(t, err)
		counted := slices.DeleteFunc(cells, func(c device.Count) bool { return c.Packets == 0 })
		if len(counted) != 1 || counted[0].Packets != 1 {
			t.Errorf("the filters have counted %v as too large, want the one frame from before the pause", counted)
		}
	})
}
