package pipeline

import (
	"math/rand/v2"
	"testing"

	"github.com/psfpd/psfpd/internal/pipeline/table"
)

func TestCountTCAMEntries(t *testing.T) {
	for _, c := range []struct {
		first, last uint64
		count       int
	}{
		{0, 0xFFFFF, 1}, {5, 5, 1}, {0x10, 0x2F, 1}, {0xF, 0x10, 2}, {0, 0x12345, 5}, {1, 0x1FFFE, 8}, {1, 0x2FFFE, 9},
	} {
		if got := countTCAMEntries(c.first, c.last); got != c.count {
			t.Errorf("%#x to %#x takes %d TCAM entries, want %d", c.first, c.last, got, c.count)
		}
	}
}

func TestFitSlicesLimitsTCAMEntries(t *testing.T) {
	random, split := rand.New(rand.NewPCG(1, 1)), 0
	for range 2000 {
		a, b := random.Uint64N(1<<StepBits), random.Uint64N(1<<StepBits)
		next, last := min(a, b), max(a, b)
		entry := NewEntry(Slices, []table.Match{{Value: 3}, {Value: next, Bound: last}}, OpenSlice, 5)
		parts := Target{Capabilities: Tofino.Capabilities()}.FitSlices([]*table.Entry{entry})
		split += len(parts) - 1
		for _, part := range parts {
			steps := part.Match[1]
			if steps.Value != next || countTCAMEntries(steps.Value, steps.Bound) > maxTCAMEntries {
				t.Fatalf("%v has the part %v", entry, part)
			}
			next = steps.Bound + 1
		}
		if next != last+1 {
			t.Fatalf("%v became %v", entry, parts)
		}
	}
	if split == 0 {
		t.Error("no range was split")
	}
}
