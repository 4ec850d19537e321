package e2e

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/psfpd/psfpd/internal/northbound/netconf/account"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/testutil"
)

func TestSIGTERMCompletesCommitInProgress(t *testing.T) {
	t.Parallel()
	server := startSwitchServer(t)
	agent := server.startAgent()
	var signalled atomic.Bool
	server.SetHooks(softswitch.Hooks{AfterUpdate: func() {
		// The identity is in the switch, and the commit has no response yet.
		if !server.sendFrame(whileOpen, makeFrame(1, 100)).Handle.Set || signalled.Swap(true) {
			return
		}
		agent.Signal(syscall.SIGTERM)
		testutil.WaitUntil(t, "the agent to stop listening", func() bool {
			conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", agent.Addr)
			return err != nil || conn.Close() != nil
		})
	}})
	agent.Dial().Commit(testutil.ReadFile(t, streamFile))
	if code := agent.Wait(); code != 0 || !signalled.Load() {
		t.Fatalf("exit code %d; signalled within the commit: %v", code, signalled.Load())
	}
	agent = agent.Restart()
	if updates := agent.WaitForReconcile(); updates != 0 {
		t.Errorf("the restart wrote %d updates", updates)
	}
	testutil.ExpectContains(t, agent.Dial().GetRunning(), "<max-sdu-size>200<")
}

func TestStateDirIsPrivateAndExclusive(t *testing.T) {
	t.Parallel()
	agent := testutil.StartAgentIn(t, filepath.Join(t.TempDir(), "new", "state"))
	agent.Dial().Commit(testutil.ReadFile(t, streamFile))
	err := filepath.WalkDir(agent.StateDir, func(path string, d fs.DirEntry, err error) error {
		if mode := testutil.MustReturn(testutil.MustReturn(d, err)(t).Info())(t).Mode(); mode.Perm()&0o077 != 0 {
			t.Errorf("%s has the mode %v", path, mode)
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	testutil.ExpectContains(t, runPsfpd(t, 1, "serve", "--listen", "127.0.0.1:0", "--state-dir", agent.StateDir), "in use by another agent")
	testutil.ExpectContains(t, runPsfpd(t, 1, "serve", "--listen", agent.Addr, "--state-dir", t.TempDir()), "address already in use", "--listen")
}

func TestHealthAndMetricsReflectSwitchState(t *testing.T) {
	t.Parallel()
	server := startSwitchServer(t)
	var down atomic.Bool
	down.Store(true)
	server.SetHooks(softswitch.Hooks{BeforeCall: func(string) error {
		if down.Load() {
			return net.ErrClosed
		}
		return nil
	}})
	agent := server.startAgent("--metrics", "127.0.0.1:0")
	url, s := agent.WaitForOutput(`metrics at (\S+)/metrics`)[1], agent.Dial()
	if code, body := testutil.FetchURL(t, url+"/healthz"); code != http.StatusServiceUnavailable || !strings.Contains(body, "switch unreachable") {
		t.Errorf("with the switch down, health is %d %s", code, body)
	}
	testutil.ExpectContains(t, runPsfpd(t, 0, "status", "--state-dir", agent.StateDir), "NOT CONNECTED")
	testutil.ExpectContains(t, runPsfpd(t, 1, "apply", streamFile, "--state-dir", agent.StateDir), "operation-failed")
	agent.WaitForOutput(`msg="commit failed" user=admin`)

	down.Store(false)
	testutil.WaitUntil(t, "health", func() bool {
		code, _ := testutil.FetchURL(t, url+"/healthz")
		return code == http.StatusOK
	})
	s.Commit(testutil.ReadFile(t, streamFile))
	waitUntilOperational(t, s)
	server.expectPolicing()
	_, body := testutil.FetchURL(t, url+"/metrics")
	testutil.ExpectContains(t, body, `psfpd_commits_total{result="ok"} 1`, `psfpd_commits_total{result="failed"} 1`,
		`psfpd_filter_frames_total{bridge="br0",component="c0",filter="3",verdict="drop-gate"} 1`)
}

func TestSettingsFileWithAccounts(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	testutil.MustReturn(account.LoadOrCreateKey(filepath.Join(dir, "operator")))(t)
	file := testutil.WriteFile(t, dir, "psfpd.yaml", fmt.Sprintf(`
listen: 127.0.0.1:1 # The command line overrides this.
state-dir: state
port: {swp0: 0, eth0: 1}
user: {operator: operator.pub}
restricted-user: [watcher=]
password: {watcher: %q}
log-format: json
max-message-size: 6KiB
`, testutil.MustReturn(account.HashPassword([]byte("sesame")))(t)))
	agent := testutil.StartProcess(t, exec.CommandContext(t.Context(), testutil.BuildBinary(t), "serve", "--settings", file, "--listen", "127.0.0.1:0"))
	agent.WaitForOutput("listening on")
	state := filepath.Join(dir, "state")
	runAs := func(code int, user string, args ...string) string {
		t.Helper()
		credential := "--identity=" + filepath.Join(dir, "operator")
		if user == "watcher" {
			credential = "--password-file=" + testutil.WriteFile(t, dir, "password", "sesame\r\n")
		}
		return runPsfpd(t, code, append(args, "--state-dir", state, "--login", user, credential)...)
	}

	testutil.ExpectContains(t, runAs(1, "admin", "status"), `rejected the login of "admin"`)
	if _, err := os.Stat(filepath.Join(state, "admin_key")); err == nil {
		t.Error("an agent with users generated a key for admin")
	}
	testutil.ExpectContains(t, runAs(1, "watcher", "apply", streamFile), "watcher may not create")
	runAs(0, "operator", "apply", streamFile)
	testutil.ExpectContains(t, runAs(0, "watcher", "status"), "br0/c0")
	large := fmt.Sprintf(`<interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces"><interface><name>swp0</name><description>%s</description></interface></interfaces>`,
		strings.Repeat("x", 7000))
	testutil.ExpectContains(t, runAs(1, "operator", "apply", testutil.WriteFile(t, dir, "large.xml", large)), "too-big")

	var line struct{ User string }
	if err := json.Unmarshal([]byte(agent.WaitForOutput(`\{.*"msg":"commit".*\n`)[0]), &line); err != nil || line.User != "operator" {
		t.Errorf("the audit line names %q: %v", line.User, err)
	}
}

func TestRestartLoadsStartupDatastore(t *testing.T) {
	t.Parallel()
	agent := testutil.StartAgent(t, "--startup")
	s := agent.Dial()
	s.Commit(testutil.ReadFile(t, streamFile))
	s.CallRPC("<copy-config><target><startup/></target><source><running/></source></copy-config>")
	s.Commit(wrapInFilter("<max-sdu-size>999</max-sdu-size>"))
	testutil.ExpectContains(t, agent.Restart().Dial().GetRunning(), "<max-sdu-size>200<")
}

func TestApply(t *testing.T) {
	t.Parallel()
	agent := testutil.StartAgent(t)
	s, dir := agent.Dial(), t.TempDir()
	runClient := func(code int, args ...string) string {
		t.Helper()
		return runPsfpd(t, code, append(args, "--state-dir", agent.StateDir)...)
	}
	applyUnconfirmed := func(args ...string) string {
		t.Helper()
		return regexp.MustCompile(`psfpd confirm (\w+)`).FindStringSubmatch(runClient(0, args...))[1]
	}
	factory := s.GetRunning()
	expectUnchanged := func(after string) {
		t.Helper()
		if got := s.GetRunning(); got != factory {
			t.Fatalf("after %s, running is\n%s", after, got)
		}
	}

	runClient(0, "apply", "--dry-run", streamFile)
	expectUnchanged("a dry run")
	// Only the agent can detect that this cycle is too long.
	slow := testutil.WriteFile(t, dir, "slow.xml", strings.ReplaceAll(testutil.ReadFile(t, streamFile), "500000000", "2000000000"))
	testutil.ExpectContains(t, runClient(1, "apply", "--dry-run", slow), "slow.xml:29: stream gate 5: the intervals add up to 4s")
	testutil.ExpectContains(t, runClient(1, "apply", slow), "slow.xml:29: ")
	expectUnchanged("a rejected edit")
	runClient(0, "confirm", "--cancel", applyUnconfirmed("apply", "--confirm", streamFile))
	expectUnchanged("a cancelled commit")
	applyUnconfirmed("apply", "--confirm=1s", streamFile)
	testutil.WaitUntil(t, "the rollback", func() bool { return s.GetRunning() == factory })

	// Another session's edits in the candidate are never included in the commit.
	token := applyUnconfirmed("apply", "--confirm", streamFile)
	s.EditCandidate(wrapInFilter("<max-sdu-size>999</max-sdu-size>"))
	testutil.ExpectContains(t, runClient(1, "confirm", token), "candidate")
	s.CallRPC("<discard-changes/>")
	runClient(1, "confirm", "another")
	runClient(0, "confirm", token)
	testutil.ExpectContains(t, agent.Restart().Dial().GetRunning(), "<max-sdu-size>200<")
}

func TestClientsVerifyHostKey(t *testing.T) {
	t.Parallel()
	agent, other := testutil.StartAgent(t), testutil.StartAgent(t)
	testutil.ExpectContains(t, runPsfpd(t, 1, "status", "--state-dir", agent.StateDir, "--known-hosts", other.KnownHosts()), "is not in", "SHA256:")
	stale := testutil.WriteFile(t, t.TempDir(), "known_hosts", strings.ReplaceAll(testutil.ReadFile(t, other.KnownHosts()), "]:"+other.Port(), "]:"+agent.Port()))
	testutil.ExpectContains(t, runPsfpd(t, 1, "apply", streamFile, "--state-dir", agent.StateDir, "--known-hosts", stale), "may be another server")
}

func TestErrorsHaveTagAndPath(t *testing.T) {
	t.Parallel()
	s := testutil.StartAgent(t).Dial()
	s.Commit(testutil.ReadFile(t, streamFile))
	running := s.GetRunning()
	var wildcards strings.Builder
	for i := range 3000 {
		fmt.Fprintf(&wildcards, `<stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification"><index>%[1]d</index><handle>%[1]d</handle>
			<null-stream-identification><vlan>%[1]d</vlan></null-stream-identification></stream-identity>`, 10+i)
	}
	for _, c := range []struct{ edit, tag, path, message string }{
		{wrapInFilter("<stream-gate-ref>9</stream-gate-ref>"), "data-missing", "stream-gate-ref", "9"},
		{strings.Replace(strings.ReplaceAll(testutil.ReadFile(t, streamFile), "input-port", "output-port"), "<index>1", "<index>2", 1), "invalid-value", "output-port", "sending side"},
		{wildcards.String(), "resource-denied", "stream-identity[", "needs 3,000 wildcard identities"},
	} {
		reply, err := s.EditRunning(c.edit)
		if err == nil || reply.Errors[0].Tag != c.tag || s.GetRunning() != running {
			t.Fatalf("%.300s\nreturned %v, want %s and no change", c.edit, reply, c.tag)
		}
		testutil.ExpectContains(t, reply.Errors[0].Path, c.path)
		testutil.ExpectContains(t, reply.Errors[0].Message, c.message)
	}
}

func TestServeRejectsInapplicableFlags(t *testing.T) {
	t.Parallel()
	state, target := filepath.Join(t.TempDir(), "state"), "--target="+startSwitchServer(t).addr
	for want, args := range map[string][]string{
		"--pipeline is for a switch in another process": {"--pipeline", "."},
		"--tls-ca is for a switch in another process":   {"--tls-ca", "ca.pem"},
		"--cpu-port is for a Tofino":                    {target, "--cpu-port", "320"},
		"--recirculate is for a Tofino":                 {"--recirculate", "eth0=68"},
		"--attach is for the embedded switch":           {target, "--attach", "0=veth0"},
		`"9" is no port`:                                {"--attach", "9=veth0"},
		"can't have --target":                           {target, "--demo"},
		"needs a port named eth0":                       {"--demo", "--port", "swp0=0"},
		"is not a user":                                 {"--password", "nobody=x"},
		"as --user and as --restricted-user":            {"--user", "a=", "--restricted-user", "a="},
		"at least --max-message-size":                   {"--max-message-memory", "1MiB"},
	} {
		testutil.ExpectContains(t, runPsfpd(t, 2, append([]string{"serve", "--listen", "127.0.0.1:0", "--state-dir", state}, args...)...), want)
	}
	absent := filepath.Join(t.TempDir(), "absent")
	for _, args := range [][]string{
		{"--clock", absent}, {"--user", "a=" + absent}, {"--schemas", absent}, {"--settings", absent},
		{target, "--pipeline", absent}, {target, "--tls-ca", absent},
	} {
		testutil.ExpectContains(t, runPsfpd(t, 1, append([]string{"serve", "--listen", "127.0.0.1:0", "--state-dir", state}, args...)...), absent)
	}
	if _, err := os.Stat(state); err == nil {
		t.Error("a failed start created the state directory")
	}
}
