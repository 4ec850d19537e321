// Package convert rewrites P4-PSFP's JSON and the 2020 draft layout of the PSFP
// modules as XML of the published model.
package convert

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/psfpd/psfpd/internal/data/configfile"
)

// Result is a converted file.
type Result struct {
	XML []byte
	// Warnings describe what could not be converted, each prefixed with FILE:LINE.
	Warnings []string
}

// Convert converts data, the content of the file name. ports are the names of the switch's
// ports, or nil if they are unknown. The error has one line for each input error, prefixed
// with FILE:LINE.
func Convert(name string, data []byte, ports []string) (*Result, error) {
	data, err := configfile.DecodeText(data)
	if err != nil {
		return nil, (&configfile.File{Name: name}).LocateErrors(err)
	}
	var diags diagnostics
	var roots []*element
	switch text := bytes.TrimSpace(data); {
	case bytes.HasPrefix(text, []byte("{")):
		roots = convertP4PSFP(data, ports, &diags)
	case bytes.HasPrefix(text, []byte("<")):
		roots = convertDraft(data, &diags)
	case len(text) == 0:
		diags.addError(1, "the file is empty")
	default:
		diags.addError(1, "neither P4-PSFP's JSON nor XML of the 2020 draft layout")
	}
	if len(diags.errors) > 0 {
		var errs []error
		for _, line := range formatDiagnostics(name, "", diags.errors) {
			errs = append(errs, errors.New(line))
		}
		return nil, errors.Join(errs...)
	}
	return &Result{formatDocument(roots), formatDiagnostics(name, "warning: ", diags.warnings)}, nil
}

type diagnostic struct {
	line int
	text string
}

// diagnostics collects the errors and warnings of one file.
type diagnostics struct {
	errors, warnings []diagnostic
}

func (n *diagnostics) addError(line int, format string, args ...any) {
	n.errors = append(n.errors, diagnostic{line, fmt.Sprintf(format, args...)})
}

func (n *diagnostics) addWarning(line int, format string, args ...any) {
	n.warnings = append(n.warnings, diagnostic{line, fmt.Sprintf(format, args...)})
}

func formatDiagnostics(name, kind string, list []diagnostic) []string {
	slices.SortStableFunc(list, func(a, b diagnostic) int { return cmp.Compare(a.line, b.line) })
	var lines []string
	for _, n := range slices.Compact(list) {
		lines = append(lines, fmt.Sprintf("%s:%d: %s%s", name, n.line, kind, escapeControlChars(n.text)))
	}
	return lines
}

// escapeControlChars escapes control characters, so that input text cannot inject line breaks
// or terminal escape sequences.
func escapeControlChars(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.IsControl(r) {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}
