package testutil

import (
	"regexp"
	"strings"
	"testing"
)

// Must fails the test if err is not nil.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// MustReturn takes the results of a call. The returned function fails the test if err is not nil, and
// otherwise returns value.
func MustReturn[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		Must(t, err)
		return value
	}
}

// ExpectContains reports an error for each of substrings that text lacks.
func ExpectContains(t testing.TB, text string, substrings ...string) {
	t.Helper()
	for _, substring := range substrings {
		if !strings.Contains(text, substring) {
			t.Errorf("%q is missing from:\n%.6000s", substring, text)
		}
	}
}

// ExpectMatches reports an error for each of patterns, regular expressions, that does not match text.
func ExpectMatches(t testing.TB, text string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile(pattern).MatchString(text) {
			t.Errorf("%q does not match:\n%.6000s", pattern, text)
		}
	}
}
