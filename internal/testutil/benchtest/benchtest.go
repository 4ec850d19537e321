// Package benchtest compares a benchmark's measurements with their targets, prints them,
// and fails the test for each missed target.
package benchtest

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/dustin/go-humanize"
)

// A Verdict is the outcome of one comparison, as the report prints it.
type Verdict string

// Only Missed fails a test.
const (
	Met    Verdict = "yes"
	Missed Verdict = "NO"
	// NotEvaluated is for a value that has no target, or was not measured.
	NotEvaluated Verdict = "-"
)

// Evaluate returns Met or Missed.
func Evaluate(isMet bool) Verdict {
	if isMet {
		return Met
	}
	return Missed
}

// A Result is one measurement and its target, both formatted for the report.
type Result struct {
	Name, Target, Measured string
	Verdict                Verdict
}

// EvaluateMaxRatio returns the Result of the target numerator/denominator ≤ limit. An operand
// of 0 stands for a value that was not measured. detail is appended to the ratio.
func EvaluateMaxRatio(name string, numerator, denominator, limit float64, detail string) Result {
	return evaluateRatio(name, "at most", numerator, denominator, limit, numerator/denominator <= limit, detail)
}

// EvaluateMinRatio is EvaluateMaxRatio for the target numerator/denominator ≥ limit.
func EvaluateMinRatio(name string, numerator, denominator, limit float64, detail string) Result {
	return evaluateRatio(name, "at least", numerator, denominator, limit, numerator/denominator >= limit, detail)
}

func evaluateRatio(name, relation string, numerator, denominator, limit float64, isMet bool, detail string) Result {
	target := relation + " " + FormatNumber(limit) + "×"
	if numerator == 0 || denominator == 0 {
		return Result{name, target, "not measured", NotEvaluated}
	}
	return Result{name, target, FormatNumber(numerator/denominator) + "×" + detail, Evaluate(isMet)}
}

// ExpectTargetsMet reports an error for each of results that has missed its target.
func ExpectTargetsMet(t testing.TB, results ...Result) {
	t.Helper()
	for _, r := range results {
		if r.Verdict == Missed {
			t.Errorf("missed target: %s: measured %s, target %s", r.Name, r.Measured, r.Target)
		}
	}
}

// ReportResults prints results as a table with title, and calls ExpectTargetsMet.
func ReportResults(t testing.TB, title string, results ...Result) {
	t.Helper()
	fmt.Printf("\n%s\n", FormatResults(title, results))
	ExpectTargetsMet(t, results...)
}

// FormatResults returns results as a Markdown table, with title as the first column's heading.
func FormatResults(title string, results []Result) string {
	rows := [][]string{{title, "Target", "Measured", "Met"}}
	for _, r := range results {
		rows = append(rows, []string{r.Name, r.Target, r.Measured, string(r.Verdict)})
	}
	return FormatTable(rows)
}

// FormatTable returns a Markdown table. The first of rows has the headings.
func FormatTable(rows [][]string) string {
	var b strings.Builder
	for i, row := range rows {
		b.WriteString("| " + strings.Join(row, " | ") + " |\n")
		if i == 0 {
			b.WriteString(strings.Repeat("|---", len(row)) + "|\n")
		}
	}
	return b.String()
}

// FormatNumber rounds value to three significant digits.
func FormatNumber(value float64) string {
	rounded, _ := strconv.ParseFloat(fmt.Sprintf("%.3g", value), 64)
	return humanize.Commaf(rounded)
}
