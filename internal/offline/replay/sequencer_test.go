package replay

import (
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/testutil"
)

func TestSequencerReordersInBoundedMemory(t *testing.T) {
	temp := t.TempDir()
	t.Setenv("TMPDIR", temp)
	const frames = 5000
	random, emitted := rand.New(rand.NewPCG(1, 2)), uint64(0)
	s := newSequencer(func(r Result) error {
		emitted++
		if r.Frame != emitted || r.Handle != model.Some(uint32(emitted)) {
			t.Fatalf("row %d is %+v", emitted, r)
		}
		return nil
	})
	s.limit = 16
	var open []uint64
	complete := func(i int) {
		row := Result{Frame: open[i]}
		row.Handle = model.Some(uint32(row.Frame))
		testutil.Must(t, s.complete(row))
		open = slices.Delete(open, i, i+1)
	}
	for frame := uint64(1); frame <= frames; frame++ {
		testutil.Must(t, s.reserve())
		for open = append(open, frame); len(open) > 0 && random.IntN(100) < 49+10*int(frame/500%2); {
			complete(random.IntN(len(open)))
		}
		if s.recent.Len() > s.limit {
			t.Fatalf("%d rows are in memory", s.recent.Len())
		}
	}
	for len(open) > 0 {
		complete(len(open) - 1)
	}
	spilled := s.file != nil
	testutil.Must(t, s.close())
	if remaining, _ := os.ReadDir(temp); emitted != frames || !spilled || len(remaining) > 0 {
		t.Errorf("%d rows came; spilled is %v; files left: %v", emitted, spilled, remaining)
	}
}
