package script

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/psfpd/psfpd/internal/testutil"
)

func TestScripts(t *testing.T) { runScripts(t, "testdata") }

func TestVendorFileScripts(t *testing.T) {
	runScripts(t, filepath.Join("testdata", "field"), "SHARED="+testutil.RequireSharedFile(t))
}

// Every command that the help lists must be run by a script, and must fail in one.
func TestEveryCommandHasScripts(t *testing.T) {
	help, err := exec.Command(testutil.BuildBinary(t), "--help").Output()
	testutil.Must(t, err)
	paths, err := filepath.Glob(filepath.Join("testdata", "*.txtar"))
	testutil.Must(t, err)
	vendorScripts, err := filepath.Glob(filepath.Join("testdata", "field", "*.txtar"))
	testutil.Must(t, err)
	var scripts string
	for _, path := range append(paths, vendorScripts...) {
		scripts += testutil.ReadFile(t, path)
	}
	commands := regexp.MustCompile(`(?m)^  ([a-z][a-z-]*) {2,}[A-Z]`).FindAllSubmatch(help, -1)
	if len(commands) < 10 {
		t.Fatalf("found only %d commands in\n%s", len(commands), help)
	}
	for _, command := range commands {
		for what, start := range map[string]string{"runs": `psfpd|start \w+`, "has an error of": `! psfpd|usage`} {
			if name := string(command[1]); name != "help" && !regexp.MustCompile(`(?m)^(`+start+`) `+name+`\b`).MatchString(scripts) {
				t.Errorf("no script %s %s", what, name)
			}
		}
	}
}

// scriptState is the state of one script, apart from its files.
type scriptState struct {
	t         testing.TB
	binary    string
	env       []string
	processes map[string]*testutil.Process
}

type scriptStateKey struct{}

// runScripts gives each script its own home directory, a copy of examples, and
// these commands:
//
//	[!] psfpd ARGS          exits with 0, or after ! with 1
//	usage ARGS              psfpd exits with 2
//	eventually REGEXP ARGS  runs psfpd until its output matches
//	start NAME ARGS         runs psfpd in the background; sets $NAME to where it listens, if it has --listen
//	await NAME REGEXP       waits for its output, and sets $MATCH to the first group
//	remember NAME REGEXP    sets $NAME to the first group in the last standard output
//	halt NAME               ends it with SIGTERM, and expects the exit code 0
//	refusing NAME           sets $NAME to an address that refuses connections
//	derive FROM TO OLD NEW  copies a file, with the first of each OLD replaced
//	utf16 FILE              converts it to UTF-16 with CRLF
//	capture, frames         see capture_test.go
func runScripts(t *testing.T, dir string, vars ...string) {
	t.Helper()
	binary, examples := testutil.BuildBinary(t), testutil.ResolvePath(t, "examples")
	testscript.Run(t, testscript.Params{
		Dir: dir,
		Setup: func(env *testscript.Env) error {
			env.Vars = slices.Concat(env.Vars, vars, []string{"HOME=" + env.WorkDir, "CHECKOUT=" + filepath.Dir(examples)})
			tb, _ := env.T().(testing.TB)
			env.Values[scriptStateKey{}] = &scriptState{tb, binary, env.Vars, map[string]*testutil.Process{}}
			return os.CopyFS(filepath.Join(env.WorkDir, "examples"), os.DirFS(examples))
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"psfpd": func(ts *testscript.TestScript, fails bool, args []string) {
				want := 0
				if fails {
					want = 1
				}
				getScriptState(ts).expectExit(ts, want, args)
			},
			"usage":      newCommand(0, func(state *scriptState, ts *testscript.TestScript, args []string) { state.expectExit(ts, 2, args) }),
			"eventually": newCommand(2, (*scriptState).runUntilMatch),
			"start":      newCommand(2, (*scriptState).startProcess),
			"await":      newCommand(2, (*scriptState).waitForOutput),
			"remember":   newCommand(2, (*scriptState).saveMatch),
			"halt":       newCommand(1, (*scriptState).stopProcess),
			"refusing":   newCommand(1, (*scriptState).bindClosedPort),
			"derive":     newCommand(4, (*scriptState).copyWithReplacements),
			"utf16":      newCommand(1, (*scriptState).convertToUTF16),
			"capture":    newCommand(2, (*scriptState).writeCapture),
			"frames":     newCommand(1, (*scriptState).printFrames),
		},
	})
}

func getScriptState(ts *testscript.TestScript) *scriptState {
	state, _ := ts.Value(scriptStateKey{}).(*scriptState)
	return state
}

// newCommand returns a command that can't be negated, and requires minArgCount arguments.
func newCommand(minArgCount int, run func(*scriptState, *testscript.TestScript, []string)) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, negated bool, args []string) {
		if negated || len(args) < minArgCount {
			ts.Fatalf("want no ! and at least %d arguments", minArgCount)
		}
		run(getScriptState(ts), ts, args)
	}
}

func (state *scriptState) expectExit(ts *testscript.TestScript, want int, args []string) {
	got, err := 0, ts.Exec(state.binary, args...)
	if exit := new(exec.ExitError); errors.As(err, &exit) {
		got = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	// A panic exits with 2 as well.
	if got != want || strings.Contains(ts.ReadFile("stderr"), "goroutine ") {
		ts.Fatalf("psfpd exited with %d, want %d", got, want)
	}
}

func (state *scriptState) runUntilMatch(ts *testscript.TestScript, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[0])
	for deadline := time.Now().Add(testutil.Timeout); ; time.Sleep(200 * time.Millisecond) {
		if err := ts.Exec(state.binary, args[1:]...); err == nil && pattern.MatchString(ts.ReadFile("stdout")) {
			return
		}
		if time.Now().After(deadline) {
			ts.Fatalf("no match for %s", args[0])
		}
	}
}

func (state *scriptState) startProcess(ts *testscript.TestScript, args []string) {
	cmd := exec.Command(state.binary, args[1:]...)
	cmd.Dir, cmd.Env = ts.MkAbs("."), state.env
	p := testutil.StartProcess(state.t, cmd)
	state.processes[args[0]] = p
	if slices.Contains(args, "--listen") {
		ts.Setenv(args[0], p.WaitForOutput(`listening on (\S+)\n`)[1])
	}
}

func (state *scriptState) waitForOutput(ts *testscript.TestScript, args []string) {
	match := state.processes[args[0]].WaitForOutput("(?m)" + args[1])
	ts.Setenv("MATCH", match[min(1, len(match)-1)])
}

func (*scriptState) saveMatch(ts *testscript.TestScript, args []string) {
	match := regexp.MustCompile(args[1]).FindStringSubmatch(ts.ReadFile("stdout"))
	if match == nil {
		ts.Fatalf("no match for %s", args[1])
	}
	ts.Setenv(args[0], match[1])
}

func (state *scriptState) stopProcess(ts *testscript.TestScript, args []string) {
	if code := state.processes[args[0]].Stop(); code != 0 {
		ts.Fatalf("%s exited with %d", args[0], code)
	}
}

// bindClosedPort binds a port without listening, so that connections fail and no other process can bind it.
func (*scriptState) bindClosedPort(ts *testscript.TestScript, args []string) {
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	ts.Check(err)
	syscall.CloseOnExec(fd)
	ts.Defer(func() { _ = syscall.Close(fd) })
	ts.Check(syscall.Bind(fd, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	bound, err := syscall.Getsockname(fd)
	ts.Check(err)
	address, _ := bound.(*syscall.SockaddrInet4)
	ts.Setenv(args[0], "127.0.0.1:"+strconv.Itoa(address.Port))
}

func (*scriptState) copyWithReplacements(ts *testscript.TestScript, args []string) {
	text := ts.ReadFile(args[0])
	for change := range slices.Chunk(args[2:], 2) {
		if len(change) < 2 || !strings.Contains(text, change[0]) {
			ts.Fatalf("%s has no %s to replace", args[0], change[0])
		}
		text = strings.Replace(text, change[0], change[1], 1)
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[1]), []byte(text), 0o600))
}

func (*scriptState) convertToUTF16(ts *testscript.TestScript, args []string) {
	var data []byte
	for _, unit := range utf16.Encode([]rune("\uFEFF" + strings.ReplaceAll(ts.ReadFile(args[0]), "\n", "\r\n"))) {
		data = append(data, byte(unit), byte(unit>>8))
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), data, 0o600))
}
