package replay

import (
	"io"
	"testing"
)

func TestVerdictWriterDoesNotAllocate(t *testing.T) {
	v, err := NewVerdictWriter(io.Discard, []string{"eth0"}, true)
	if err != nil {
		t.Fatal(err)
	}
	row := Result{Frame: 1_000_000, Time: 1_800_000_000e9, Length: 1500}
	if n := testing.AllocsPerRun(100, func() { err = v.Write(row, "drive, left") }); n > 0 || err != nil {
		t.Errorf("a row takes %v allocations (%v)", n, err)
	}
}
