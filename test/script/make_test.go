package script

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/testutil"
)

// runMakeWithFakeGo runs make with a stub for the go command, and returns the arguments of each call.
// The stub fails in the call with the number failingCall, counted from 1.
func runMakeWithFakeGo(t *testing.T, failingCall string, args ...string) (calls []string, err error) {
	t.Helper()
	dir := t.TempDir()
	log := testutil.WriteFile(t, dir, "calls", "")
	stub := testutil.WriteFile(t, dir, "go.sh", `echo "$@" >> "$LOG"; test "$(wc -l < "$LOG")" -ne "$FAILING_CALL"`)
	cmd := exec.CommandContext(t.Context(), testutil.RequireProgram(t, "make"), append(args, "GO=sh "+stub)...)
	cmd.Dir, cmd.Env = testutil.ResolvePath(t), append(os.Environ(), "MAKEFLAGS=", "LOG="+log, "FAILING_CALL="+failingCall)
	err = cmd.Run()
	return slices.Collect(strings.Lines(testutil.ReadFile(t, log))), err
}

func TestMakeBenchRunsAllPartsAndFailsIfOneFails(t *testing.T) {
	allCalls, err := runMakeWithFakeGo(t, "0", "bench")
	if err != nil || len(allCalls) < 8 {
		t.Fatalf("with no failure, make bench returns %v after the calls %q", err, allCalls)
	}
	for i := range allCalls {
		if calls, err := runMakeWithFakeGo(t, strconv.Itoa(i+1), "bench"); err == nil || !slices.Equal(calls, allCalls) {
			t.Errorf("if %q fails, make bench returns %v after the calls %q", allCalls[i], err, calls)
		}
	}
}

// "go test -run" succeeds if its pattern matches no test, so a renamed test would silently leave its target.
func TestMakeTargetsSelectExistingTests(t *testing.T) {
	calls, err := runMakeWithFakeGo(t, "0", "bench", "bench-tc", "test-race", "test-qemu", "PSFPD_QEMU_KERNEL=unused")
	testutil.Must(t, err)
	for _, call := range calls {
		var source string
		for _, dir := range findSubmatches(` \./(\S+)`, call) {
			for _, path := range testutil.MustReturn(filepath.Glob(testutil.ResolvePath(t, dir, "*_test.go")))(t) {
				source += testutil.ReadFile(t, path)
			}
		}
		testNames := findSubmatches(`(?m)^func (Test\w+)`, source)
		for _, patterns := range findSubmatches(` -run (\S+)`, call) {
			for pattern := range strings.SplitSeq(patterns, "|") {
				if !slices.ContainsFunc(testNames, regexp.MustCompile(pattern).MatchString) {
					t.Errorf("%s selects no test in: go %s", pattern, call)
				}
			}
		}
	}
}
