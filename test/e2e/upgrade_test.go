package e2e

import (
	"archive/tar"
	"compress/gzip"
	"errors"
	"io"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/agenttest"
)

// extractReleasedState unpacks testdata/released-state.tar.gz into a new directory, and returns that.
//
// Its "state" is the state directory of "psfpd serve --demo --startup" at commit 255ffe8, with keys that
// were generated only for this test. The agent had a saved startup, a later running and an unconfirmed
// commit when it was killed. startup.xml and running.xml are its get-config replies from before the
// unconfirmed commit. That release stored no latch that a frame had set.
func extractReleasedState(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	compressed := strings.NewReader(testutil.ReadFile(t, "testdata/released-state.tar.gz"))
	archive := tar.NewReader(testutil.MustReturn(gzip.NewReader(compressed))(t))
	for {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return dir
		}
		testutil.Must(t, err)
		testutil.WriteFile(t, dir, header.Name, string(testutil.MustReturn(io.ReadAll(archive))(t)))
	}
}

// readKeys returns the content of each key file in stateDir, and under "known_hosts" the host keys
// that the agent has published there.
func readKeys(t *testing.T, stateDir string) map[string]string {
	t.Helper()
	keys := map[string]string{}
	for _, path := range testutil.MustReturn(filepath.Glob(filepath.Join(stateDir, "*_key*")))(t) {
		keys[filepath.Base(path)] = testutil.ReadFile(t, path)
	}
	for line := range strings.Lines(testutil.ReadFile(t, filepath.Join(stateDir, "known_hosts"))) {
		_, key, _ := strings.Cut(line, " ")
		keys["known_hosts"] += key
	}
	return keys
}

func TestReleasedStateDirOpensUnchanged(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		datastore string
		flags     []string
	}{{"running", nil}, {"startup", []string{"--startup"}}} {
		t.Run(c.datastore, func(t *testing.T) {
			dir := extractReleasedState(t)
			stateDir := filepath.Join(dir, "state")
			keys := readKeys(t, stateDir)
			agent := testutil.StartAgentIn(t, stateDir, c.flags...)
			agent.WaitForReconcile()

			// Dial logs in with the stored admin_key, and verifies the host key against known_hosts.
			session := agent.Dial()
			if got := readKeys(t, stateDir); len(keys) < 5 || !maps.Equal(got, keys) {
				t.Errorf("the keys have changed; the files were %q, and are %q", slices.Sorted(maps.Keys(keys)), slices.Sorted(maps.Keys(got)))
			}
			if diff := cmp.Diff(testutil.ReadFile(t, filepath.Join(dir, c.datastore+".xml")), strings.TrimSpace(session.GetRunning())); diff != "" {
				t.Errorf("running differs (-want +got):\n%s", diff)
			}

			session.Commit(agenttest.WrapInInterface("eth0", "<description>upgraded</description>"))
			agent.Stop()
			testutil.ExpectContains(t, testutil.StartAgentIn(t, stateDir).Dial().GetRunning(), "<description>upgraded<")
		})
	}
}
