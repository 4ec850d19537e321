package testutil

import (
	"errors"
	"os"
	"os/exec"
	"regexp"
	"syscall"
	"testing"
	"time"
)

// A Process is a running program. It is killed when its test ends, and its
// output is logged if the test failed.
type Process struct {
	t      testing.TB
	cmd    *exec.Cmd
	output LogBuffer
	exited chan struct{}
}

// StartProcess starts cmd.
func StartProcess(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = &p.output, &p.output
	cmd.WaitDelay = time.Second
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = cmd.Wait() // Wait reports the exit code.
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.Kill()
		if t.Failed() {
			out := p.Output()
			t.Logf("%s printed:\n%s", cmd, out[max(0, len(out)-8000):])
		}
	})
	return p
}

// Output returns the combined standard output and standard error so far.
func (p *Process) Output() string { return p.output.String() }

// PID returns the process id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// WaitForOutput waits until the output matches pattern, and returns the submatches.
func (p *Process) WaitForOutput(pattern string) []string {
	p.t.Helper()
	re := regexp.MustCompile(pattern)
	var match []string
	WaitUntil(p.t, pattern, func() bool {
		p.t.Helper()
		exited := p.Exited()
		match = re.FindStringSubmatch(p.Output())
		if match == nil && exited {
			p.t.Fatalf("%s exited without printing %q", p.cmd, pattern)
		}
		return match != nil
	})
	return match
}

// Exited reports whether the process has exited.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Signal sends sig, unless the process has exited.
func (p *Process) Signal(sig os.Signal) {
	if err := p.cmd.Process.Signal(sig); err != nil && !errors.Is(err, os.ErrProcessDone) {
		p.t.Error(err)
	}
}

// Wait waits for the process to exit, and returns its exit code, or -1 if a signal terminated it.
func (p *Process) Wait() int {
	p.t.Helper()
	WaitUntil(p.t, "the exit of "+p.cmd.String(), p.Exited)
	return p.cmd.ProcessState.ExitCode()
}

// Kill sends SIGKILL, and waits for the process to exit.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.exited
}

// Stop sends SIGTERM, and returns the exit code.
func (p *Process) Stop() int {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// RunCommand runs the program name, which must exit with 0, and returns its combined output.
func RunCommand(t testing.TB, name string, args ...string) string {
	t.Helper()
	return RunCommandIn(t, "", name, args...)
}

// RunCommandIn is RunCommand with dir as the working directory.
func RunCommandIn(t testing.TB, dir, name string, args ...string) string {
	t.Helper()
	cmd := exec.Command(name, args...)
	cmd.Dir = dir
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, output)
	}
	return string(output)
}
