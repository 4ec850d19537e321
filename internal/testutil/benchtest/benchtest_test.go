package benchtest

import (
	"fmt"
	"slices"
	"testing"
)

// errorRecorder collects the errors that would fail a test.
type errorRecorder struct {
	testing.TB
	messages []string
}

func (r *errorRecorder) Errorf(format string, args ...any) {
	r.messages = append(r.messages, fmt.Sprintf(format, args...))
}

func TestOnlyMissedTargetsFailTest(t *testing.T) {
	recorder := &errorRecorder{TB: t}
	ReportResults(recorder, "Example",
		EvaluateMaxRatio("at the maximum", 6, 2, 3, ""),
		EvaluateMaxRatio("above the maximum", 7, 2, 3, " of 2 s"),
		EvaluateMinRatio("at the minimum", 20_000, 2, 10_000, ""),
		EvaluateMinRatio("below the minimum", 1, 2, 0.7, ""),
		EvaluateMinRatio("no numerator", 0, 2, 50, ""),
		EvaluateMaxRatio("no denominator", 1, 0, 3, ""))
	want := []string{
		"missed target: above the maximum: measured 3.5× of 2 s, target at most 3×",
		"missed target: below the minimum: measured 0.5×, target at least 0.7×",
	}
	if !slices.Equal(recorder.messages, want) {
		t.Errorf("got the errors %q, want %q", recorder.messages, want)
	}
}
