package netconf_test

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/psfpd/psfpd/internal/testutil"
)

func formatPaddedRequest(size int) string { return "<discard-changes/>" + strings.Repeat(" ", size) }

func TestMessageSizeLimit(t *testing.T) {
	const limit = 200_000
	f := startServer(t, func(o *serverOptions) { o.Limits.MessageSize = limit })
	for _, base := range []string{base10, base11} {
		// The larger is more than SSH's window holds, and must still be written whole.
		for _, excess := range []int{1, 5 << 20} {
			c, capacity := openSession(t,
				f.connectAs("admin")).sendHello(base), limit-len(wrapInRPC(formatPaddedRequest(0)))
			c.assertOK(formatPaddedRequest(capacity))
			reply := c.callRPC(formatPaddedRequest(capacity + excess))
			assertContains(t, reply.assertError(t, "too-big").Message, "200000")
			if reply.ID != "1" {
				t.Errorf("no message-id in %s", reply.raw)
			}
			c.waitForClose()
		}
	}
	c := f.dialSession("admin")
	c.writeRaw("\n#4294967295\n")
	c.receiveReply().assertError(t, "too-big")
}

func TestMessageMemoryLimit(t *testing.T) {
	f := startServer(t, func(o *serverOptions) { o.Limits.MessageSize, o.Limits.MessageMemory = 8<<20, 8<<20 })
	large, c := f.dialSession("admin"), f.dialSession("other")
	// An announced size takes none of the memory.
	message := large.frameMessage(wrapInRPC("<commit/>" + strings.Repeat(" ", 7<<20)))
	large.writeRaw(message[:100])
	c.assertOK(formatPaddedRequest(5 << 20))
	// A request counts against the budget until it has been executed.
	release := f.blockCommitFrom(func() { large.writeRaw(message[100:]) })
	assertContains(t, c.assertRPCError("resource-denied", formatPaddedRequest(4<<20)).Message, "8388608")
	c.fetchData("<get><filter/></get>")
	release()
	assertContains(t, large.receiveMessage(), "<ok/>")
	c.assertOK(formatPaddedRequest(7 << 20))
}

func TestDepthLimit(t *testing.T) {
	c := startServer(t).dialSession("admin")
	nested := func(depth int) string {
		return "<get><filter>" + strings.Repeat("<a>", depth-3) + strings.Repeat("</a>", depth-3) + "</filter></get>"
	}
	c.fetchData(nested(128))
	assertContains(t, c.assertRPCError("too-big", nested(129)).Message, "128")
}

func TestXPathWorkLimit(t *testing.T) {
	c := startServer(t, func(o *serverOptions) { o.Limits.XPathSteps = 100_000 }).dialSession("admin")
	c.assertOK(formatEditConfig("running", formatIdentities(1, 100)))
	assertContains(t, c.fetchData(formatGetXPath("//vlan")), "<vlan>")
	c.assertRPCError("resource-denied", formatGetXPath("//*[count(//*[count(//*) > 0]) > 0]"))
}

func TestSessionLimit(t *testing.T) {
	f := startServer(t, func(o *serverOptions) { o.Limits.Sessions = 2 })
	first, _ := f.dialSession("admin"), f.dialSession("admin")
	if _, err := f.connectAs("admin").NewSession(); err == nil ||
		!strings.Contains(err.Error(), "limit of 2 sessions") {
		t.Fatalf("a third session: %v", err)
	}
	first.assertOK("<close-session/>")
	f.dialSession("admin")
}

func TestUnauthenticatedLimit(t *testing.T) {
	f := startServer(t, func(o *serverOptions) { o.Limits.Unauthenticated = 1 })
	c, silent := f.dialSession("admin"), f.dialTCP()
	_, err := silent.Read(make([]byte, 1))
	testutil.Must(t, err)
	output, err := io.ReadAll(f.dialTCP())
	testutil.Must(t, err)
	assertContains(t, string(output), "limit of 1 connections")
	c.assertOK("<commit/>")
	testutil.Must(t, silent.Close())
	testutil.WaitUntil(t, "a free slot", func() bool { return f.tryLogin("admin", ssh.PublicKeys(f.key)) == nil })
}

func TestLoginAttemptLimit(t *testing.T) {
	t.Parallel()
	f := startServer(t, withPassword(t), func(o *serverOptions) { o.Limits.LoginAttempts = 2 })
	passwords := 0
	callback := ssh.PasswordCallback(func() (string, error) {
		passwords++
		return "wrong", nil
	})
	if f.tryLogin("password-user", ssh.RetryableAuthMethod(callback, 10)) == nil || passwords != 2 {
		t.Errorf("%d passwords were tried", passwords)
	}
	keys := []ssh.Signer{newKey(t), newKey(t), newKey(t), newKey(t), f.key}
	testutil.Must(t, f.tryLogin("admin", ssh.PublicKeys(keys[1:]...)))
	if f.tryLogin("admin", ssh.PublicKeys(keys...)) == nil {
		t.Error("a fifth key was tried")
	}
}

func TestHandshakeTimeout(t *testing.T) {
	t.Parallel()
	f := startServer(t, func(o *serverOptions) { o.Limits.HandshakeTimeout = 8 * time.Second })
	silent, sessionless, noHello, c := f.dialTCP(), f.connectAs("admin"), openSession(t,
		f.connectAs("admin")), f.dialSession("admin")
	_, err := io.ReadAll(silent)
	testutil.Must(t, err)
	if err := sessionless.Wait(); !errors.Is(err, io.EOF) {
		t.Errorf("a connection with no session: %v", err)
	}
	noHello.waitForClose()
	time.Sleep(time.Second)
	c.assertOK("<commit/>")
}

func TestStalledClientDoesNotBlockOtherSessions(t *testing.T) {
	f := startServer(t)
	stalled, other := f.dialSession("admin"), f.dialSession("other")
	stalled.assertOK(formatEditConfig("running", formatIdentities(1, 20000)), formatLock("candidate"))
	stalled.sendRPC(formatGetConfig("running", ""))
	testutil.Must(t, stalled.in.Next())
	other.assertOK(formatEditConfig("running", formatDescription("x")), formatKillSession(stalled),
		formatLock("candidate"))
	other.assertDescription("running", "x")
}

func TestStallTimeout(t *testing.T) {
	t.Parallel()
	f := startServer(t, func(o *serverOptions) { o.Limits.StallTimeout = 8 * time.Second })
	stalled, noHello, idle := f.dialSession("admin"), f.dialSession("admin"), f.dialSession("other")
	stalled.assertOK(formatEditConfig("running", formatIdentities(1, 20000)), formatLock("running"))
	noHello.assertOK(formatLock("candidate"))
	stalled.sendRPC(formatGetConfig("running", ""))
	noHello.writeRaw("\n#100\n<rpc")
	f.waitForSessionCount(1)
	idle.assertOK(formatLock("running"), formatLock("candidate"))
}

// TestHundredConcurrentSessions is meant for go test -race too.
func TestHundredConcurrentSessions(t *testing.T) {
	const sessions, rounds = 100, 3
	f := startServer(t)
	f.dialSession("admin").assertOK(formatEditConfig("running", formatNACM(formatPathRule("/", "*", "permit"))),
		"<close-session/>")
	clients := make([]*client, sessions)
	for i := range clients {
		clients[i] = f.dialSession([]string{"admin", "guest"}[i%2])
	}
	f.waitForSessionCount(sessions)
	var group sync.WaitGroup
	for i, c := range clients {
		group.Go(func() {
			t.Run(c.ID, func(t *testing.T) {
				c.t = t
				c.runWorkload(i*rounds, rounds)
			})
		})
	}
	group.Wait()
	if n := f.backend.Running().Root().Len("stream-identity"); n != sessions*rounds {
		t.Errorf("%d of %d acknowledged identities are in running", n, sessions*rounds)
	}
	f.waitForSessionCount(0)
}

// runWorkload adds identities while it subscribes, reads, and contends for the candidate's
// lock.
func (c *client) runWorkload(first, count int) {
	call := func(operation string) reply {
		c.sendRPC(operation)
		for {
			if message := c.receiveMessage(); !strings.HasPrefix(message, "<notification") {
				return c.parseReply(message)
			}
		}
	}
	succeed := func(operations ...string) {
		for _, operation := range operations {
			assertContains(c.t, call(operation).raw, "<ok/>")
		}
	}
	if first%10 == 0 {
		succeed(formatCreateSubscription(""))
	}
	for id := first; id < first+count; id++ {
		// Each commit is made under the lock, so none can undo another.
		for pause := time.Millisecond; call(formatLock("candidate")).OK == nil; pause = min(2*pause,
			200*time.Millisecond) {
			time.Sleep(pause)
		}
		succeed(formatEditConfig("candidate", formatIdentities(id, 1)), formatConfirmedCommit(600, ""), "<commit/>",
			formatUnlock("candidate"))
		assertContains(c.t, call(formatGetXPath(fmt.Sprintf("/stream-identity[index=%d] | /netconf-state/datastores",
			id))).raw,
			fmt.Sprintf("<handle>%d<", id))
	}
	succeed("<close-session/>")
}
