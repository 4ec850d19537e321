package bench

import (
	"bytes"
	"flag"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/benchtest"
)

var (
	sizesFlag     = flag.String("streams", "", "measure at these sizes, such as 100,3584,35840, and print the report")
	otherAddress  = flag.String("other", "", "the address of another NETCONF server on loopback, to measure beside psfpd")
	otherUser     = flag.String("other-user", os.Getenv("USER"), "the user on that server")
	otherKey      = flag.String("other-key", "", "the user's private key")
	otherPassword = flag.String("other-password", "", "the user's password")
	otherPID      = flag.Int("other-pid", 0, "that server's process id, for its peak memory")
)

// measurements are those of one server at one size. A value that was not measured is 0.
type measurements struct {
	load, change, getConfig, getOne, getAll time.Duration
	memory                                  byteSize

	// Only psfpd has these.
	restart, longestGap        time.Duration
	restartWrites, lateUpdates int64
}

// sampleCounts has the number of samples for loads, for large requests and for small ones.
type sampleCounts struct{ loads, large, small int }

// measureRequests measures the requests that follow the load. counters is false for another server, which
// has no switch to supply them.
func (m *measurements) measureRequests(s timedSession, w workload, counts sampleCounts, counters bool) {
	m.change = measureMedian(counts.small, func(round int) time.Duration { return s.measureCommit(encodeEdit(w.changeStream(round))) })
	m.getConfig = measureMedian(counts.large, func(int) time.Duration {
		return s.measureRead("<get-config><source><running/></source></get-config>", "max-sdu-size", len(w))
	})
	if !counters {
		return
	}
	m.getOne = measureMedian(counts.small, func(round int) time.Duration {
		return s.measureRead("<get><filter>"+w.formatSubtreeFilter(round)+"</filter></get>", "matching-frames-count", 1)
	})
	m.getAll = measureMedian(counts.large, func(int) time.Duration { return s.measureRead("<get/>", "matching-frames-count", len(w)) })
}

// measurePsfpd starts a new agent and a new switch for each sample of the load, and continues with the last pair.
func measurePsfpd(t *testing.T, streams int, counts sampleCounts) (m measurements) {
	t.Helper()
	w := newWorkload(streams)
	edit := encodeEdit(w.formatConfig())
	var sw *testutil.Switch
	var agent *testutil.Agent
	var s timedSession
	var loads []time.Duration
	for range counts.loads {
		if agent != nil {
			agent.Kill()
			sw.Kill()
		}
		sw = testutil.StartSwitch(t)
		agent = testutil.StartAgent(t, "--target", sw.Addr)
		s = dialSession(t, agent.Addr, agent.SSHConfig())
		testutil.WaitUntil(t, "updates of Δ", func() bool { return s.readTimeLeaf("updates") > 1 })
		loads = append(loads, s.measureCommit(edit))
		// An update that the load delayed is counted only after it completes.
		updates := s.readTimeLeaf("updates")
		testutil.WaitUntil(t, "the next update of Δ", func() bool { return s.readTimeLeaf("updates") > updates })
		m.lateUpdates += s.readTimeLeaf("late-updates")
		m.longestGap = max(m.longestGap, time.Duration(s.readTimeLeaf("longest-gap")))
		m.memory = max(m.memory, readPeakMemory(agent.PID()))
	}
	m.load = computeMedian(loads)
	m.measureRequests(s, w, counts, true)

	m.restart = measureMedian(counts.loads, func(int) time.Duration {
		m.memory = max(m.memory, readPeakMemory(agent.PID()))
		agent.Kill()
		start := time.Now()
		agent = agent.Restart()
		m.restartWrites += int64(agent.WaitForReconcile())
		return time.Since(start)
	})
	m.memory = max(m.memory, readPeakMemory(agent.PID()))
	// With the agent stopped, Δ is constant while the switch is read.
	agent.Stop()
	verifyWorkload(t, sw.Addr, w)
	sw.Kill()
	return m
}

// measureOtherServer measures a server that has none of the workload. remove deletes the workload again.
func measureOtherServer(s timedSession, pid, streams int, counts sampleCounts) (m measurements, remove func()) {
	s.t.Helper()
	reply, _ := s.exchangeMessage(encodeRPC(`<get-config><source><running/></source><filter><stream-identity xmlns="` + identityNS + `"/></filter></get-config>`))
	if bytes.Contains(reply, []byte("stream-identity")) {
		s.t.Fatal("the other server already has stream identities, which the workload would overwrite; give it an empty configuration")
	}
	w := newWorkload(streams)
	m.load = s.measureCommit(encodeEdit(w.formatConfig()))
	s.t.Logf("loaded in %s", formatDuration(m.load))
	m.measureRequests(s, w, counts, false)
	s.t.Logf("changed one in %s, and read all in %s", formatDuration(m.change), formatDuration(m.getConfig))
	m.memory = readPeakMemory(pid)
	return m, func() { s.measureCommit(encodeEdit(w.formatRemoval())) }
}

func dialOtherServer(t *testing.T) timedSession {
	t.Helper()
	host, _, err := net.SplitHostPort(*otherAddress)
	if ip, _ := netip.ParseAddr(host); err != nil || !ip.IsLoopback() && host != "localhost" {
		t.Fatalf("-other %s: want HOST:PORT on loopback, as the workload is written to that server", *otherAddress)
	}
	config := &ssh.ClientConfig{User: *otherUser, HostKeyCallback: func(string, net.Addr, ssh.PublicKey) error { return nil }}
	if *otherKey != "" {
		config.Auth = append(config.Auth, ssh.PublicKeys(testutil.MustReturn(ssh.ParsePrivateKey(testutil.MustReturn(os.ReadFile(*otherKey))(t)))(t)))
	}
	if *otherPassword != "" {
		config.Auth = append(config.Auth, ssh.Password(*otherPassword))
	}
	return dialSession(t, *otherAddress, config)
}

// TestReport is `make bench-agent`. It fails if a target is missed.
func TestReport(t *testing.T) {
	if *sizesFlag == "" {
		t.Skip("needs -streams; `make bench` runs it")
	}
	r := new(report)
	for text := range strings.SplitSeq(*sizesFlag, ",") {
		r.sizes = append(r.sizes, testutil.MustReturn(strconv.Atoi(text))(t))
	}
	var other timedSession
	if *otherAddress != "" {
		other = dialOtherServer(t)
	}
	counts := sampleCounts{loads: 3, large: 21, small: 201}
	for _, streams := range r.sizes {
		fmt.Printf("psfpd at %d streams\n", streams)
		r.psfpd, r.expat = append(r.psfpd, measurePsfpd(t, streams, counts)), append(r.expat, measureExpat(t, newWorkload(streams).formatConfig()))
	}
	largest := r.sizes[len(r.sizes)-1]
	fmt.Println("check and replay")
	r.check = [2]time.Duration{measureCheck(t, largest, counts.loads), measureCheck(t, 10*largest, counts.loads)}
	r.replay = [2]byteSize{measureReplayMemory(t, captureFrameCount), measureReplayMemory(t, 10*captureFrameCount)}

	// The other server may take many minutes, or fail.
	fmt.Printf("\n%s\n", r)
	if other.Session != nil {
		addOtherServer(r, other, counts)
	}
	benchtest.ExpectTargetsMet(t, r.evaluateTargets()...)
}

// addOtherServer measures other at each size of r, and prints the complete report.
func addOtherServer(r *report, other timedSession, counts sampleCounts) {
	for _, streams := range r.sizes {
		fmt.Printf("%s at %d streams\n", *otherAddress, streams)
		m, remove := measureOtherServer(other, *otherPID, streams, counts)
		if r.other = append(r.other, m); len(r.other) == len(r.sizes) {
			fmt.Printf("\n%s\nremoving the workload from %s\n", r, *otherAddress)
		}
		remove()
	}
}

// TestMeasurements is a smoke test of the benchmark at a small size. A second psfpd substitutes for the
// other server.
func TestMeasurements(t *testing.T) {
	const streams = 300
	counts := sampleCounts{loads: 1, large: 1, small: 3}
	psfpd := measurePsfpd(t, streams, counts)
	if psfpd.restartWrites != 0 {
		t.Errorf("a restart took %d updates, want none", psfpd.restartWrites)
	}

	second := testutil.StartAgent(t)
	before := second.Dial().GetRunning()
	other, remove := measureOtherServer(dialSession(t, second.Addr, second.SSHConfig()), second.PID(), streams, counts)
	remove()
	if after := second.Dial().GetRunning(); after != before {
		t.Errorf("the other server is left with\n%.2000s", after)
	}

	r := &report{sizes: []int{streams}, psfpd: []measurements{psfpd}, other: []measurements{other}, expat: []time.Duration{0}}
	r.check[0], r.replay[0] = measureCheck(t, streams, 1), measureReplayMemory(t, 1000)
	if text := r.String(); !strings.Contains(text, "not measured") || strings.Contains(text, "Inf") || strings.Contains(text, "NaN") {
		t.Errorf("a report with missing measurements is\n%s", text)
	}
}
