package clients

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/testutil"
)

const zeroCounter = "<matching-frames-count>0</matching-frames-count>"

// runScenarios runs script to add the stream, to remove it, with an invalid edit, and with a reply of many
// chunks. It returns the output of the first run.
func runScenarios(t *testing.T, script ...string) string {
	t.Helper()
	u := newUser(t)
	added := u.runCommand(u.buildCommand(findExample(t, "add-stream.xml"), script...)...)
	u.expectStream(true)
	u.runCommand(u.buildCommand(findExample(t, "remove-stream.xml"), script...)...)
	u.expectStream(false)

	out, err := u.tryCommand(u.buildCommand(u.writeDanglingReference(), script...)...)
	if testutil.ExpectContains(t, out, "4711"); err == nil {
		t.Errorf("the script succeeds with a rejected edit:\n%s", out)
	}
	u.expectStream(false)

	var filters strings.Builder
	for id := 7001; id <= 7200; id++ {
		fmt.Fprintf(&filters, "<stream-filter-instance-table><stream-filter-instance-id>%d</stream-filter-instance-id>\n"+
			"<stream-handle>%[1]d</stream-handle><priority-spec>wildcard</priority-spec><max-sdu-size>64</max-sdu-size>\n"+
			"<stream-gate-ref>100</stream-gate-ref></stream-filter-instance-table>\n", id)
	}
	testutil.ExpectContains(t, u.runCommand(u.buildCommand(u.writeVariant("</stream-filters>", filters.String()+"</stream-filters>"), script...)...), "7001", "7200")
	return added
}

func buildExample(t *testing.T, name string) string {
	t.Helper()
	binary := filepath.Join(t.TempDir(), name)
	cmd := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-o", binary, ".")
	cmd.Dir = findExample(t, name)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("build %s: %v\n%s", name, err, out)
	}
	return binary
}

func requireNcclient(t *testing.T) {
	t.Helper()
	if exec.CommandContext(t.Context(), "/usr/bin/python3", "-c", "import ncclient").Run() != nil {
		testutil.SkipMissing(t, "ncclient for /usr/bin/python3")
	}
}

func TestNcclient(t *testing.T) {
	t.Parallel()
	requireNcclient(t)
	testutil.ExpectContains(t, runScenarios(t, findExample(t, "commit.py")), "create /", "index='100']", "filter 100: 0 matched, 0 passed")
}

func TestNcclientCountsNoRedFrameAsPassed(t *testing.T) {
	t.Parallel()
	requireNcclient(t)
	u := newUser(t, "--demo")
	u.agent.WaitForOutput("They keep sending")
	out := u.runCommand(u.buildCommand(findExample(t, "add-stream.xml"), findExample(t, "commit.py"))...)
	counts := regexp.MustCompile(`filter 4: (\d+) matched, (\d+) passed`).FindStringSubmatch(out)
	if counts == nil || counts[1] == counts[2] {
		t.Errorf("the meter of filter 4 drops most frames, and the script prints\n%s", out)
	}
}

func TestGoNetconf(t *testing.T) {
	t.Parallel()
	testutil.ExpectContains(t, runScenarios(t, buildExample(t, "go-netconf")), zeroCounter)
}

func TestScrapligo(t *testing.T) {
	t.Parallel()
	binary := buildExample(t, "scrapligo")
	t.Run("standard", func(t *testing.T) { testutil.ExpectContains(t, runScenarios(t, binary), zeroCounter) })
	t.Run("system", func(t *testing.T) {
		testutil.RequireProgram(t, "ssh")
		testutil.ExpectContains(t, runScenarios(t, binary, "-transport", "system"), zeroCounter)
	})
}

func TestOpenSSH(t *testing.T) {
	t.Parallel()
	testutil.RequireProgram(t, "ssh")
	testutil.ExpectContains(t, runScenarios(t, findExample(t, "openssh.sh")), zeroCounter)
}
