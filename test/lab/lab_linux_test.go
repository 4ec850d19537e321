package lab

import (
	"encoding/json"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/cli/client"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/bridgetest"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
)

// runIsolated runs test with a private /run, so that it can't collide with a user's instance of lab.sh.
func runIsolated(t *testing.T, test func(*testing.T)) {
	bridgetest.Run(t, func(t *testing.T) {
		netnstest.MountTmpfs(t, "/run")
		t.Cleanup(func() { runLabScript(t, 0, "down") })
		test(t)
	}, "PSFPD="+testutil.BuildBinary(t))
}

func runLabScript(t *testing.T, wantCode int, args ...string) string {
	t.Helper()
	cmd := exec.Command(testutil.ResolvePath(t, "examples", "lab", "lab.sh"), args...)
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != wantCode {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func expectLabRemoved(t *testing.T) {
	t.Helper()
	remaining, err := filepath.Glob("/run/netns/*")
	if _, state := os.Stat("/run/psfpd-lab"); len(remaining) > 0 || err != nil || !errors.Is(state, os.ErrNotExist) {
		t.Errorf("remaining namespaces: %v; stat of the state directory: %v", remaining, state)
	}
}

func TestListenerReceivesOnlyConformingFrames(t *testing.T) {
	runIsolated(t, func(t *testing.T) {
		const (
			address, rounds = "192.0.2.2:5001", 20
			// The EtherType and the headers of IPv4 and UDP count towards the 500 octets.
			maxPayload = 500 - 30
		)
		runLabScript(t, 0, "up")
		listener := openInNamespace(t, "listener", func() (net.PacketConn, error) { return net.ListenPacket("udp4", address) })
		talker := openInNamespace(t, "talker", func() (net.Conn, error) { return net.Dial("udp4", address) })
		testutil.Must(t, listener.SetDeadline(time.Now().Add(testutil.Timeout)))
		for range rounds {
			for _, size := range []int{maxPayload + 1, 1400, maxPayload} {
				_, err := talker.Write(make([]byte, size))
				testutil.Must(t, err)
			}
			if size, _, err := listener.ReadFrom(make([]byte, 1500)); size != maxPayload {
				t.Fatalf("the listener received %d octets (%v)", size, err)
			}
		}
		var status client.Status
		testutil.Must(t, json.Unmarshal([]byte(runLabScript(t, 0, "psfpd", "status", "--json")), &status))
		// The talker's kernel may also have sent another ARP request for the listener.
		if got := *status.Streams[0].Frames; got.Passed < rounds || got != (client.Frames{Passed: got.Passed, DropSDU: 2 * rounds}) {
			t.Errorf("the switch counted %+v", got)
		}

		// The reverse direction is not policed, and its acknowledgements are small.
		server := openInNamespace(t, "talker", func() (net.Listener, error) { return net.Listen("tcp4", "192.0.2.1:5001") })
		sender := openInNamespace(t, "listener", func() (net.Conn, error) { return net.DialTimeout("tcp4", "192.0.2.1:5001", testutil.Timeout) })
		go func() {
			_, _ = sender.Write(make([]byte, 1<<20)) // The receiver detects a failure.
			_ = sender.Close()
		}()
		receiver, err := server.Accept()
		testutil.Must(t, err)
		testutil.Must(t, receiver.SetDeadline(time.Now().Add(testutil.Timeout)))
		if n, err := io.Copy(io.Discard, receiver); n != 1<<20 {
			t.Errorf("TCP transferred %d octets (%v)", n, err)
		}
		if log, err := os.ReadFile("/run/psfpd-lab/log"); err != nil || strings.Contains(string(log), "frames are dropped") {
			t.Errorf("the log (%v):\n%s", err, log)
		}

		if out := runLabScript(t, 1, "up"); !strings.Contains(out, "already up") || !strings.Contains(runLabScript(t, 0, "listener", "ip", "address"), "192.0.2.2") {
			t.Errorf("a second up prints %q", out)
		}
		runLabScript(t, 0, "down")
		expectLabRemoved(t)
	})
}

func TestFailedStartRemovesNamespaces(t *testing.T) {
	runIsolated(t, func(t *testing.T) {
		t.Setenv("PSFPD", "false")
		if out := runLabScript(t, 1, "up"); !strings.Contains(out, "psfpd has ended") {
			t.Errorf("got %q", out)
		}
		expectLabRemoved(t)
		if out := runLabScript(t, 1, "talker", "true") + runLabScript(t, 2, "sideways"); !strings.Contains(out, "not up") || !strings.Contains(out, "usage") {
			t.Errorf("got %q", out)
		}
	})
}
