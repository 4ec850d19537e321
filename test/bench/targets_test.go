package bench

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/testutil/benchtest"
)

// newPassingReport returns measurements that meet all targets.
func newPassingReport() *report {
	const ms = time.Millisecond
	return &report{
		sizes: []int{100, fullSize},
		psfpd: []measurements{
			{change: ms, getOne: ms},
			{load: 1300 * ms, change: ms, getConfig: 100 * ms, getOne: ms, getAll: 270 * ms, restart: 700 * ms, memory: 266 << 20},
		},
		other: []measurements{{}, {load: 117 * time.Second, change: 101 * time.Second, getConfig: 35 * time.Second}},
		expat: []time.Duration{ms, 177 * ms},
		check: [2]time.Duration{585 * ms, 6700 * ms}, replay: [2]byteSize{47 << 20, 53 << 20},
	}
}

func listMissedTargets(results ...benchtest.Result) (names []string) {
	for _, r := range results {
		if r.Verdict == benchtest.Missed {
			names = append(names, r.Name)
		}
	}
	return names
}

func TestEachRegressionMissesOneTarget(t *testing.T) {
	passing := newPassingReport().evaluateTargets()
	if slices.ContainsFunc(passing, func(r benchtest.Result) bool { return r.Verdict != benchtest.Met }) {
		t.Fatalf("got %v, want all targets met", passing)
	}
	regressions := map[string]func(*report){
		"Load all, speed":   func(r *report) { r.other[1].load /= 2 },
		"Load all, time":    func(r *report) { r.expat[1] /= 3 },
		"Change one, speed": func(r *report) { r.other[1].change /= 11 },
		"Change one, time":  func(r *report) { r.psfpd[1].change *= 4 },
		"get-config":        func(r *report) { r.other[1].getConfig /= 8 },
		"get one":           func(r *report) { r.psfpd[1].getOne *= 4 },
		"get all":           func(r *report) { r.psfpd[1].getAll *= 2 },
		"Restart, time":     func(r *report) { r.psfpd[1].restart *= 2 },
		"Restart, writes":   func(r *report) { r.psfpd[1].restartWrites = 1 },
		"Peak memory":       func(r *report) { r.psfpd[1].memory = 341 << 20 },
		"Δ updates":         func(r *report) { r.psfpd[1].lateUpdates = 1 },
		"`check`":           func(r *report) { r.check[1] *= 2 },
		"`replay`":          func(r *report) { r.replay[1] = 57 << 20 },
	}
	if len(regressions) != len(passing) {
		t.Errorf("%d regressions for %d targets", len(regressions), len(passing))
	}
	for prefix, applyRegression := range regressions {
		r := newPassingReport()
		applyRegression(r)
		if missed := listMissedTargets(r.evaluateTargets()...); len(missed) != 1 || !strings.HasPrefix(missed[0], prefix) {
			t.Errorf("the missed targets are %q, want only %q", missed, prefix)
		}
	}
}

func TestAbsentOtherServerMissesNoTarget(t *testing.T) {
	r := newPassingReport()
	r.other = nil
	if missed := listMissedTargets(r.evaluateTargets()...); missed != nil {
		t.Errorf("the missed targets are %q", missed)
	}
}

func TestReaderTimeAndDeriveLimits(t *testing.T) {
	for excess, want := range []int{0, 4} {
		readers := readerMeasurements{memory: 700<<20 + byteSize(excess), slowestCommit: time.Second + time.Duration(excess)}
		results := append(readers.evaluateTargets(),
			(&timeCase{maxDeviation: 100*time.Microsecond + time.Duration(excess)}).evaluateTarget(),
			evaluateDeriveTarget(5*time.Second+time.Duration(excess)))
		if missed := listMissedTargets(results...); len(missed) != want {
			t.Errorf("at %d above each limit, the missed targets are %q, want %d", excess, missed, want)
		}
	}
}
