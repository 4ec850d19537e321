package replay

import (
	"context"
	"io"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/examples"
	"github.com/psfpd/psfpd/internal/data/configfile"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/offline/capture"
	"github.com/psfpd/psfpd/internal/testutil"
)

// periodicSource sends frames of the quickstart's first stream at one interval.
type periodicSource struct {
	at        model.NetworkTime
	interval  time.Duration
	remaining int
	priority  byte
}

func (s *periodicSource) Next() (capture.Frame, error) {
	s.remaining--
	if s.remaining < 0 {
		return capture.Frame{}, io.EOF
	}
	frame := capture.Frame{Time: s.at, Data: make([]byte, 101)}
	copy(frame.Data, []byte{2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 1, 1, 0x81, 0, s.priority << 5, 10, 0x88, 0xB5})
	s.at += model.NetworkTime(s.interval)
	return frame, nil
}

func newQuickstartOptions(t *testing.T, inputs ...Input) Options {
	t.Helper()
	config, err := configfile.Parse("quickstart.xml", []byte(examples.Quickstart()))
	testutil.Must(t, err)
	return Options{Ports: model.DefaultPorts()[:3], Config: config, Inputs: inputs}
}

func TestGateTimingIsIndependentOfSwitchClock(t *testing.T) {
	const wrap = 1 << 48
	for name, c := range map[string]struct {
		start   model.NetworkTime
		offset  time.Duration
		drift   float64
		ticking bool
		// tolerance is the distance from an edge within which a verdict may be wrong.
		tolerance model.NetworkTime
	}{
		"from time 0":           {},
		"ticking from time 0":   {ticking: true},
		"offset":                {start: 17e17, offset: -1234567891},
		"across the wrap":       {offset: wrap - time.Second},
		"ticking over the wrap": {offset: wrap - time.Second, ticking: true},
		"fast":                  {start: 17e17, drift: 100, tolerance: 1000},
		"slow and ticking":      {start: 17e17, drift: -100, offset: time.Hour, ticking: true, tolerance: 1000},
	} {
		o := newQuickstartOptions(t,
			Input{Source: &periodicSource{at: c.start, interval: 500 * time.Microsecond, remaining: 4000}},
			Input{Source: &periodicSource{at: c.start + 1e6 - 1 - c.tolerance, interval: time.Millisecond,
				remaining: 2000}},
			Input{Source: &periodicSource{at: c.start + c.tolerance, interval: time.Millisecond, remaining: 2000}})
		o.ClockOffset, o.DriftPPM, o.Ticking = c.offset, c.drift, c.ticking
		var last Result
		wrong := 0
		o.OnResult = func(r Result) error {
			if r.Frame != last.Frame+1 || r.Time < last.Time {
				t.Fatalf("%s: %+v follows %+v", name, r, last)
			}
			last = r
			if r.Passed() != (r.Time%10e6 < 4e6) && (c.tolerance == 0 || r.Input > 0) {
				wrong++
			}
			return nil
		}
		testutil.Must(t, Run(t.Context(), o))
		if wrong > 0 || last.Frame != 8000 {
			t.Errorf("%s: %d of %d frames got the wrong verdict", name, wrong, last.Frame)
		}
	}
}

func measureHeap() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

// The first input fills the link and starves the second, whose oldest results then
// block all later ones.
func TestMemoryIsBoundedForLongCapture(t *testing.T) {
	const early, late = 100_000, 300_000
	o := newQuickstartOptions(t,
		Input{Port: 1, Source: &periodicSource{interval: 900, remaining: late, priority: 7}},
		Input{Port: 2, Source: &periodicSource{at: 5000, interval: time.Millisecond, remaining: 200}})
	o.QueueModel = QueueModel{Rate: 1e9, Buffer: 10_000}
	summary := NewSummary([]string{"high", "low"}, true)
	o.OnResult = func(r Result) error {
		summary.Add(r, "")
		return nil
	}
	var before, after uint64
	o.Progress = func(frames uint64) {
		if before == 0 && frames > early {
			before = measureHeap()
		} else if after == 0 && frames > late-5000 {
			after = measureHeap()
		}
	}
	testutil.Must(t, Run(t.Context(), o))
	if summary.Frames() != late+200 || summary.all.maxLatency < 200*time.Millisecond {
		t.Errorf("%d frames came, and the longest waited %v", summary.Frames(), summary.all.maxLatency)
	}
	if after == 0 || after > before+1<<20 {
		t.Errorf("the heap went from %d to %d octets", before, after)
	}
}

func TestCancellationKeepsEmittedResults(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	o, rows := newQuickstartOptions(t, Input{Source: &periodicSource{interval: 1000, remaining: 1e9}}), 0
	o.OnResult = func(Result) error {
		rows++
		if rows == 10 {
			cancel()
		}
		return nil
	}
	if err := Run(ctx, o); err == nil || !strings.Contains(err.Error(), "interrupted after 10 frames") || rows != 10 {
		t.Errorf("got %v after %d rows", err, rows)
	}
}

func TestVerdictWriterEscapesPortName(t *testing.T) {
	var out strings.Builder
	v, err := NewVerdictWriter(&out, []string{`@a,"b`}, false)
	testutil.Must(t, err)
	testutil.Must(t, v.Write(Result{Frame: 1, Length: 60}, ""))
	testutil.Must(t, v.Flush())
	if want := `1,"'@a,""b",0,,,pass,,0,,60` + "\n"; !strings.HasSuffix(out.String(), want) {
		t.Errorf("got %q", &out)
	}
}
