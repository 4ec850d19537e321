package plot

import (
	"bytes"
	"encoding/xml"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/offline/svg"
	"github.com/psfpd/psfpd/internal/pipeline"
)

// newTestGate returns a gate that is open from 200 to 500 µs of every millisecond, from time 1 s
// on.
func newTestGate() *model.Gate {
	entry := func(open bool, ns uint32) model.ControlEntry {
		return model.ControlEntry{GateState: model.GateState{Open: open}, Interval: model.Some(ns)}
	}
	return &model.Gate{Ref: model.Ref{ID: 7}, Enabled: true, Schedule: model.Schedule{
		Base: 1e9, Entries: []model.ControlEntry{entry(false, 200e3), entry(true, 300e3), entry(false, 500e3)},
	}}
}

// renderTexts parses the drawing, and returns its texts, one a line.
func renderTexts(t *testing.T, p *Plot) string {
	t.Helper()
	var out strings.Builder
	if err := p.Write(&out); err != nil {
		t.Fatal(err)
	}
	var drawing struct {
		Texts []string `xml:"text"`
	}
	if err := xml.Unmarshal([]byte(out.String()), &drawing); err != nil || strings.Contains(out.String(), "NaN") {
		t.Fatalf("%v in\n%s", err, &out)
	}
	return "\n" + strings.Join(drawing.Texts, "\n") + "\n"
}

func assertContains(t *testing.T, got string, substrings ...string) {
	t.Helper()
	for _, want := range substrings {
		if !strings.Contains(got, want) {
			t.Errorf("%q is missing from%s", want, got)
		}
	}
}

func TestLaneReportsMissDistances(t *testing.T) {
	g := newTestGate()
	p := New("a<b>&.xml", []*model.Gate{g})
	for filter, frames := range []map[model.NetworkTime]pipeline.Verdict{
		{2e9 + 300e3: pipeline.Pass, 3e9 + 500e3: pipeline.DropGate, 4e9 + 620e3: pipeline.DropGate},
		{2e9 + 150e3: pipeline.DropGate, 2e9 + 900e3: pipeline.DropGate},
		{2e9 + 300e3: pipeline.DropGate, 2e9 + 301e3: pipeline.DropMeter, 5: pipeline.Pass},
	} {
		for at, verdict := range frames {
			p.Add(g.Ref, Stream{Port: "<eth0>", Filter: uint32(filter)}, at, verdict)
		}
	}
	p.Add(model.Ref{ID: 8}, Stream{Filter: 9}, 0, pipeline.Pass)
	got := renderTexts(t, p)
	assertContains(t, got, "\na<b>&.xml\n", "cycle 1 ms · base time 1 s", "filter 0, <eth0>",
		"1 of 3 passed\n2 late, by up to 120 µs, median 0 ns\n",
		"0 of 2 passed\n2 early, by up to 300 µs, median 50 µs\n",
		"1 of 3 passed, 1 unscheduled\n1 shut out, not for their timing\n1 dropped by the meter\n")
	if strings.Contains(got, "filter 9") {
		t.Error("a frame of another gate is drawn")
	}
}

func TestLaneLimitKeepsLanesWithMostDrops(t *testing.T) {
	g := newTestGate()
	p := New("", []*model.Gate{g})
	for filter := range uint32(100) {
		p.Add(g.Ref, Stream{Filter: filter}, 2e9+300e3, pipeline.Pass)
	}
	p.Add(g.Ref, Stream{Filter: 99}, 2e9, pipeline.DropGate)
	assertContains(t, renderTexts(t, p), "filter 99,", "Not drawn: 84 more")
}

func TestUnscheduledGateShowsAdminState(t *testing.T) {
	disabled, empty := newTestGate(), &model.Gate{Enabled: true,
		Admin: model.GateState{Open: true, IPV: model.Some[uint8](3)}}
	disabled.Enabled = false
	p := New("", []*model.Gate{disabled, empty})
	p.Add(empty.Ref, Stream{}, 2e9, pipeline.Pass)
	assertContains(t, renderTexts(t, p), "gate-enable is false", "\nalways closed\n", "no control list runs",
		"\nalways open · IPV 3\n", "\n1 of 1 passed\n")
}

func TestMedianIgnoresOutlier(t *testing.T) {
	g := newTestGate()
	g.Description = "drives"
	p := New("", []*model.Gate{g})
	for _, late := range []model.NetworkTime{19_990, 20_001, 20_030, 19_000, 340_000} {
		p.Add(g.Ref, Stream{Name: "drive 1"}, 2e9+500e3+late, pipeline.DropGate)
	}
	assertContains(t, renderTexts(t, p), "\nStream gate 7: drives\n", "\ndrive 1\n",
		"5 late, by up to 340 µs, median 20 µs\n")
}

// newWindowGate returns a gate that is open for the first 50 µs of a cycle that starts at base.
func newWindowGate(id uint32, cycle, base model.NetworkTime) *model.Gate {
	return &model.Gate{Ref: model.Ref{ID: id}, Enabled: true, Schedule: model.Schedule{
		Base: base, Cycle: model.Some(model.Rational{Numerator: uint32(cycle), Denominator: 1e9}),
		Entries: []model.ControlEntry{
			{GateState: model.GateState{Open: true}, Interval: model.Some[uint32](50e3)}, {Index: 1},
		},
	}}
}

// findRectangleStarts returns where the rectangles of a colour begin, in µs of an axis of that length.
func findRectangleStarts(t *testing.T, p *Plot, fill svg.Color, length float64) (found []float64) {
	t.Helper()
	var out bytes.Buffer
	var drawing struct {
		Rects []struct {
			X    float64   `xml:"x,attr"`
			Y    float64   `xml:"y,attr"`
			Fill svg.Color `xml:"fill,attr"`
		} `xml:"rect"`
	}
	if err := errors.Join(p.Write(&out), xml.Unmarshal(out.Bytes(), &drawing)); err != nil {
		t.Fatal(err)
	}
	const left, right, legend = margin + labelWidth, pageWidth - margin - statisticsWidth, 60
	for _, r := range drawing.Rects {
		if r.Fill == fill && r.Y > legend {
			found = append(found, math.Round((r.X-left)/(right-left)*length))
		}
	}
	return found
}

func TestCombinedPlotAlignsGatesInNetworkTime(t *testing.T) {
	const now = 1_800_000_000e9
	gates := []*model.Gate{newWindowGate(1, 1e6, 500e3), newWindowGate(2, 1e6, now+600e3), newWindowGate(3, 2e6, 1980e3)}
	p := New("", gates)
	p.Combined = true
	p.Add(gates[0].Ref, Stream{}, now+1800e3, pipeline.DropGate)
	// The last one wraps round the end of the axis.
	want := []float64{500, 1500, 600, 1600, 0, 1980}
	if got := findRectangleStarts(t, p, svg.Green, 2000); !slices.Equal(got, want) {
		t.Errorf("the gates open at %v µs, want %v", got, want)
	}
	if got := findRectangleStarts(t, p, svg.Red, 2000); !slices.Equal(got, []float64{1800}) {
		t.Errorf("the frame is drawn at %v µs", got)
	}
	assertContains(t, renderTexts(t, p), "any multiple of 2 ms", "open for 50 µs in 1 ms, from 600 µs",
		"1 late, by up to 250 µs")
}

func TestCombinedPlotReportsUndrawableCycles(t *testing.T) {
	open := &model.Gate{Ref: model.Ref{ID: 9}, Admin: model.GateState{Open: true}}
	p := New("", []*model.Gate{newWindowGate(1, 60_001, 0), newWindowGate(2, 1e9, 0), open})
	p.Combined = true
	assertContains(t, renderTexts(t, p), "The first 1 s of network time", "16666 cycles, too short to draw",
		"always open")
}
