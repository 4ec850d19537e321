package module

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/testutil"
)

const modulePath = "github.com/psfpd/psfpd"

// buildExamples builds the programs in sourceDir, and returns the directory of the binaries. Their module
// can use only what psfpd exports, and needs no module proxy.
func buildExamples(t *testing.T, sourceDir string) string {
	dir := t.TempDir()
	testutil.Must(t, os.CopyFS(dir, os.DirFS(sourceDir)))
	for _, name := range []string{"go.mod", "go.sum"} {
		testutil.WriteFile(t, dir, name, testutil.ReadFile(t, testutil.ResolvePath(t, name)))
	}
	for _, args := range [][]string{
		{"mod", "edit", "-module=example.com/controller",
			"-require=" + modulePath + "@v0.0.0", "-replace=" + modulePath + "=" + testutil.ResolvePath(t)},
		{"build", "-buildvcs=false", "-o", "bin/", "./..."},
	} {
		cmd := exec.CommandContext(t.Context(), "go", args...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOPROXY=off", "GOWORK=off")
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("go %s: %v\n%s", args[0], err, out)
		}
	}
	return filepath.Join(dir, "bin")
}

func TestExamplesWorkFromAnotherModule(t *testing.T) {
	testExamples(t, testutil.ResolvePath(t, "examples", "go"))
}

// testdata/released is a copy of examples/go at commit 255ffe8. It must not be edited: it represents
// the programs that users have already written.
func TestReleasedExamplesWorkUnchanged(t *testing.T) {
	testExamples(t, filepath.Join("testdata", "released"))
}

func testExamples(t *testing.T, sourceDir string) {
	bin := buildExamples(t, sourceDir)
	runSend := func(t *testing.T, address, stateDir string) string {
		out, err := exec.CommandContext(t.Context(), filepath.Join(bin, "send"), address, stateDir).CombinedOutput()
		if err != nil || !strings.Contains(string(out), "filter 100: 0 matched, 0 passed\n") {
			t.Fatalf("send: %v\n%s", err, out)
		}
		return string(out)
	}

	t.Run("send to serve", func(t *testing.T) {
		a := testutil.StartAgent(t, "--demo")
		countersPattern := regexp.MustCompile(`filter 4: (\d\d+) matched, ([1-9]\d*) passed`)
		var counts []string
		testutil.WaitUntil(t, "the talkers' frames to be counted", func() bool {
			counts = countersPattern.FindStringSubmatch(runSend(t, a.Addr, a.StateDir))
			return counts != nil
		})
		if counts[1] == counts[2] {
			t.Errorf("got %q for the talker whose meter drops most frames", counts[0])
		}
		if running := a.Dial().GetRunning(); !strings.Contains(running, "<time-interval-value>3000000<") {
			t.Errorf("running lacks the stream's gate:\n%s", running)
		}
	})

	t.Run("send to embed", func(t *testing.T) {
		dir := testutil.CreateStateDir(t)
		embed := testutil.StartProcess(t, exec.Command(filepath.Join(bin, "embed"), "127.0.0.1:0", dir))
		address := embed.WaitForOutput(`in sync: true, limit: 10000000 bit/s\nlistening on (\S+)\n`)[1]
		testutil.WaitForAddressFile(t, dir, address)
		if out := runSend(t, address, dir); !strings.Contains(out, "filter 9999:") {
			t.Errorf("the client does not receive the merged configuration:\n%s", out)
		}
		embed.Stop()

		// "psfpd serve" uses the same state directory.
		if running := testutil.StartAgentIn(t, dir).Dial().GetRunning(); !strings.Contains(running, "<flow-meter-ref>9999<") {
			t.Errorf("serve does not load the merged configuration:\n%s", running)
		}
	})
}
