package main

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/testutil"
)

func TestResultsMatchPaper(t *testing.T) {
	for name, ticking := range map[string]bool{"dividing": false, "ticking": true} {
		t.Run(name, func(t *testing.T) {
			var out bytes.Buffer
			plots := t.TempDir()
			r := runner{configDir: testutil.ResolvePath(t, "examples", "experiments"), ticking: ticking, brief: true}
			if err := r.runAll(t.Context(), &out, plots); err != nil {
				t.Fatalf("%v\n%s", err, &out)
			}
			if n := len(regexp.MustCompile(`none +0 of 39063\n`).FindAllString(out.String(), -1)); n != 2 {
				t.Errorf("want all frames of both runs of the gate in the right slice:\n%s", &out)
			}
			// brief does not shorten these experiments, so their plots must equal the manual's.
			for _, plot := range []string{"meter.svg", "gate.svg", "schedule.svg"} {
				if testutil.ReadFile(t, filepath.Join(plots, plot)) != testutil.ReadFile(t, testutil.ResolvePath(t, "docs", "plots", plot)) {
					t.Errorf("docs/plots/%s is out of date; run make experiments", plot)
				}
			}
		})
	}
}

func TestDeviationFromPaperFails(t *testing.T) {
	files := t.TempDir()
	if err := os.CopyFS(files, os.DirFS(testutil.ResolvePath(t, "examples", "experiments"))); err != nil {
		t.Fatal(err)
	}
	for name, change := range map[string][2]string{
		"meter.xml":                  {">70000000000<", ">69000000000<"},
		"gate-earlier.xml":           {">300000<", ">300200<"},
		"congestion-gate-second.xml": {">closed<", ">open<"},
		"schedule-psfp.xml":          {">closed<", ">open<"},
	} {
		original := testutil.ReadFile(t, filepath.Join(files, name))
		testutil.WriteFile(t, files, name, strings.Replace(original, change[0], change[1], 1))
	}
	err := runner{configDir: files, brief: true}.runAll(t.Context(), new(bytes.Buffer), t.TempDir())
	for _, want := range []string{
		"meter: green/yellow/red from 0 ms", "gate: the same with Δ", "congestion: a queue stands, complementary",
		"schedule: late frames of B, A misbehaves, with PSFP",
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
