package hostclock

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestTAILeadsUTCByTheTAIOffset(t *testing.T) {
	for _, name := range []string{"", TAI, Declared} {
		h, err := Open(name)
		if err != nil {
			t.Fatal(err)
		}
		before := time.Now().UnixNano()
		utc := int64(h.Now()) - int64(h.TAIOffset())
		if after := time.Now().UnixNano(); utc < before || utc > after || h.IsPHC() {
			t.Errorf("clock %q minus its offset of %v leads UTC by %v", name, h.TAIOffset(), time.Duration(utc-before))
		}
	}
}

func TestOpenRejectsNonClock(t *testing.T) {
	file := filepath.Join(t.TempDir(), "ptp0")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{file, file + "-absent"} {
		if _, err := Open(name); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("Open(%s) = %v, want an error that names it", name, err)
		}
	}
}

func TestNowExtrapolatesWhenClockIsUnreadable(t *testing.T) {
	h, err := Open(TAI)
	if err != nil {
		t.Fatal(err)
	}
	last := h.Now()
	h.id = 1000 // No clock has this id.
	if passed := time.Duration(h.Now() - last); passed < 0 || passed > time.Minute {
		t.Errorf("time moved by %v", passed)
	}
	if h.Err() == nil {
		t.Error("the failure is not reported")
	}
}
