package e2e

import (
	"bytes"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"golang.org/x/crypto/ssh"

	"github.com/psfpd/psfpd/internal/cli/client"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/daemontest"
)

const streamFile = "testdata/stream.xml"

func TestPolicingContinuesAcrossAgentRestart(t *testing.T) {
	t.Parallel()
	server := startSwitchServer(t)
	agent := server.startAgent()
	s := agent.Dial()
	s.Commit(testutil.ReadFile(t, streamFile))
	waitUntilOperational(t, s)
	server.expectPolicing()
	state := s.Get("")
	expectCounters(t, state, 1)
	if !regexp.MustCompile(`<handle>7</handle>\s*<input-pkts>3<`).MatchString(state) {
		t.Errorf("the port has not counted three frames of handle 7:\n%s", state)
	}
	agent.WaitForOutput(`msg=commit user=admin session=\d+ host=127.0.0.1 changed=3 `)
	running := s.GetRunning()

	agent.Kill()
	server.expectPolicing()

	agent = agent.Restart()
	if updates := agent.WaitForReconcile(); updates != 0 {
		t.Errorf("the restart wrote %d updates", updates)
	}
	s = agent.Dial()
	if got := s.GetRunning(); got != running {
		t.Errorf("after the restart, running is\n%s\nwant\n%s", got, running)
	}
	waitUntilOperational(t, s)
	server.expectPolicing()
	expectCounters(t, s.Get(bridgesFilter), 3)
}

func TestReplayMatchesLiveVerdicts(t *testing.T) {
	t.Parallel()
	var capture bytes.Buffer
	w := pcapgo.NewWriter(&capture)
	err := w.WriteFileHeader(65535, layers.LinkTypeEthernet)
	for _, c := range listFrameCases() {
		if n := len(c.frame); err == nil {
			err = w.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(1_800_000_000, int64(c.phase)), CaptureLength: n, Length: n}, c.frame)
		}
	}
	dir := testutil.MustReturn(t.TempDir(), err)(t)
	verdicts := filepath.Join(dir, "verdicts.csv")
	runPsfpd(t, 0, "replay", "--config", streamFile, "--in", "eth0="+testutil.WriteFile(t, dir, "in.pcap", capture.String()), "--verdicts", verdicts)
	testutil.ExpectContains(t, testutil.ReadFile(t, verdicts), "250000000,7,3,pass,,6", "251000000,7,3,drop-sdu,,", "750000000,7,3,drop-gate,,", "751000000,,,pass,,2")
}

func TestLatchIsShownAndCleared(t *testing.T) {
	t.Parallel()
	const latch = "stream-blocked-due-to-oversize-frame"
	server := startSwitchServer(t)
	agent := server.startAgent()
	s := agent.Dial()
	s.Commit(testutil.ReadFile(t, streamFile) + wrapInFilter(fmt.Sprintf("<%[1]s-enabled>true</%[1]s-enabled>", latch)))
	waitUntilOperational(t, s)
	running := s.GetRunning()
	expectVerdict := func(when string, want pipeline.Verdict) {
		t.Helper()
		if got := server.sendFrame(whileOpen, makeFrame(1, 100)).Verdict; got != want {
			t.Fatalf("%s: %v, want %v", when, got, want)
		}
	}
	expectVerdict("initially", pipeline.Pass)
	server.sendFrame(whileOpen, makeFrame(1, 300))
	expectVerdict("after an oversize frame", pipeline.DropSDU)
	s.Commit(strings.NewReplacer("<data>", "", "</data>", "").Replace(running))
	expectVerdict("after running is sent back", pipeline.DropSDU)

	status := daemontest.ReadStatus(t, agent)
	want := client.Latch{Bridge: "br0", Component: "c0", Object: "filter", ID: 3, Name: latch}
	if len(status.Latches) != 1 || status.Latches[0] != want || *status.Streams[0].Frames != (client.Frames{Passed: 1, DropSDU: 3}) {
		t.Errorf("status has the latches %v and the frames %+v", status.Latches, status.Streams[0].Frames)
	}
	testutil.ExpectContains(t, runPsfpd(t, 1, "clear-latch", "gate", "5", "--state-dir", agent.StateDir), "no latch is set on gate 5")
	testutil.ExpectContains(t, runPsfpd(t, 0, "clear-latch", "filter", "3", "--state-dir", agent.StateDir), "Cleared "+want.String())
	expectVerdict("after clearing", pipeline.Pass)
	testutil.ExpectContains(t, s.Get(bridgesFilter), "<"+latch+">false<")
	if got := s.GetRunning(); got != running {
		t.Errorf("the latch changed running to\n%s", got)
	}
}

func TestDemo(t *testing.T) {
	t.Parallel()
	agent := testutil.StartAgent(t, "--demo")
	agent.WaitForOutput("They keep sending")
	for _, pattern := range []string{
		`ssh -i \S+admin_key .* -s netconf`, `policed by examples/quickstart.xml`,
		`conforming .* 100 +100 +0 +-\n`, `oversize .* 100 +0 +100 +stream filter: SDU too large\n`,
		`late .* 100 +0 +100 +stream gate: closed\n`, `too fast .* 400 +10\d +(300|29\d) +flow meter: red\n`,
	} {
		agent.WaitForOutput(pattern)
	}

	runPsfpd(t, 0, "apply", testutil.ResolvePath(t, "examples", "allow-larger-frames.xml"), "--state-dir", agent.StateDir)
	passedPattern := regexp.MustCompile(`br0/c0 +2 +2 +1 +- +[1-9]`)
	testutil.WaitUntil(t, "oversize frames to pass", func() bool { return passedPattern.MatchString(runPsfpd(t, 0, "status", "--state-dir", agent.StateDir)) })

	// The demo does not modify an existing store.
	if code := agent.Stop(); code != 0 {
		t.Errorf("the exit code after SIGTERM is %d", code)
	}
	agent.Restart().WaitForOutput(`(?s)already stored.*\noversize [^\n]* 100 +100 +0 +-\n`)
}

func TestUnreadableLatchesAreReportedAsUnknown(t *testing.T) {
	t.Parallel()
	const latch = "stream-blocked-due-to-oversize-frame"
	server := startSwitchServer(t)
	first := server.startAgent()
	first.Kill()
	keys := testutil.WriteFile(t, t.TempDir(), "keys", string(ssh.MarshalAuthorizedKey(testutil.MustReturn(ssh.ParsePrivateKey([]byte(testutil.ReadFile(t, first.KeyFile()))))(t).PublicKey())))
	agent := testutil.StartAgentIn(t, first.StateDir, "--target", server.addr, "--write-timeout", testutil.Timeout.String(), "--user", "admin="+keys, "--restricted-user", "restricted="+keys)
	agent.WaitForReconcile()
	stateFlag := "--state-dir=" + agent.StateDir
	agent.Dial().Commit(testutil.ReadFile(t, streamFile) + wrapInFilter(fmt.Sprintf("<%[1]s-enabled>true</%[1]s-enabled>", latch)))
	server.sendFrame(whileOpen, makeFrame(1, 300))

	agent.Dial().Commit(`<nacm xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm"><read-default>deny</read-default></nacm>`)
	testutil.ExpectContains(t, runPsfpd(t, 1, "clear-latch", "--all", "--login=restricted", "--identity", agent.KeyFile(), stateFlag), "/nacm")

	runPsfpd(t, 0, "apply", "--confirm", streamFile, stateFlag)
	testutil.ExpectContains(t, runPsfpd(t, 1, "clear-latch", "--all", stateFlag), `give its token to "psfpd confirm"`)

	server.startAgent("--election-id", "2")
	agent.WaitForOutput("another controller is primary")
	testutil.ExpectContains(t, runPsfpd(t, 0, "status", stateFlag), "Latches set: ?")
	testutil.ExpectContains(t, runPsfpd(t, 0, "status", "--json", stateFlag), `"latches_unknown":true`)
	testutil.ExpectContains(t, runPsfpd(t, 1, "clear-latch", "--all", stateFlag), "can't be read: another controller is primary")
}
