package agent_test

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/psfpd/psfpd/agent"
	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/testutil"
)

func openAgent(t *testing.T, c agent.Config) *agent.Agent {
	t.Helper()
	a, err := agent.Open(t.Context(), c)
	testutil.Must(t, err)
	t.Cleanup(func() { testutil.Must(t, a.Close()) })
	return a
}

// newGateConfig returns a configuration with one stream gate.
func newGateConfig(id uint32) *gen.Device {
	d := new(gen.Device)
	getComponent(d).GetOrCreateStreamGates().GetOrCreateStreamGateInstanceTable(id).AdminGateStates = gen.GateStateClosed
	return d
}

func getComponent(d *gen.Device) *gen.Component {
	return d.GetOrCreateBridges().GetOrCreateBridge("br0").GetOrCreateComponent("c0")
}

func fetchGates(t *testing.T, a *agent.Agent) map[uint32]*gen.StreamGate {
	t.Helper()
	d, err := a.Get(t.Context(), "")
	testutil.Must(t, err)
	return getComponent(d).GetOrCreateStreamGates().StreamGateInstanceTable
}

func assertErrorContains(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

func listenOnLoopback(t *testing.T) net.Listener {
	l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	testutil.Must(t, err)
	return l
}

// startServingAgent starts an agent that serves NETCONF until it is closed.
func startServingAgent(t *testing.T) (*agent.Agent, *testutil.Agent) {
	dir, l := testutil.CreateStateDir(t), listenOnLoopback(t)
	var served sync.WaitGroup
	t.Cleanup(served.Wait)
	a := openAgent(t, agent.Config{StateDir: dir})
	served.Go(func() {
		if err := a.ServeNETCONF(context.Background(), l); err != nil {
			t.Error(err)
		}
	})
	return a, testutil.WaitForAddressFile(t, dir, l.Addr().String())
}

func TestMergesAreStored(t *testing.T) {
	c := agent.Config{StateDir: t.TempDir()}
	ctx, cancel := context.WithCancel(t.Context())
	a, err := agent.Open(ctx, c)
	testutil.Must(t, err)
	cancel()
	var merges sync.WaitGroup
	for id := range uint32(8) {
		merges.Go(func() {
			if err := a.Merge(t.Context(), newGateConfig(id)); err != nil {
				t.Error(err)
			}
		})
	}
	merges.Wait()
	testutil.Must(t, a.Merge(t.Context(), nil))
	if err := a.Merge(ctx, newGateConfig(8)); !errors.Is(err, context.Canceled) {
		t.Errorf("a Merge with a context that has ended: %v", err)
	}
	_, err = agent.Open(t.Context(), c)
	assertErrorContains(t, err, "in use by another agent")

	testutil.Must(t, a.Close())
	testutil.Must(t, a.Close())
	_, err = a.Get(t.Context(), "")
	for _, err := range []error{err, a.Merge(t.Context(), newGateConfig(9)), a.ServeNETCONF(t.Context(), listenOnLoopback(t))} {
		if !errors.Is(err, agent.ErrClosed) {
			t.Errorf("after Close: %v", err)
		}
	}
	if got := fetchGates(t, openAgent(t, c)); len(got) != 8 || got[7].ConfigPending == nil {
		t.Errorf("after a restart the gates are %v", got)
	}
}

func TestInvalidMergeReportsPathsAndChangesNothing(t *testing.T) {
	a := openAgent(t, agent.Config{StateDir: t.TempDir()})
	dangling := newGateConfig(1)
	filter := getComponent(dangling).GetOrCreateStreamFilters().GetOrCreateStreamFilterInstanceTable(5)
	filter.Wildcard, filter.PrioritySpec = true, gen.PriorityWildcard
	filter.MaxSduSize, filter.StreamGateRef = new(uint32(0)), new(uint32(4711))
	assertErrorContains(t, a.Merge(t.Context(), dangling), "stream-filter-instance-id='5']/stream-gate-ref: ")

	malformed := newGateConfig(1)
	malformed.GetOrCreateStreamIdentity(1).GetOrCreateNullStreamIdentification().DestinationMac = new("02-00")
	assertErrorContains(t, a.Merge(t.Context(), malformed), "destination-mac")

	state, err := a.Get(t.Context(), "/switch")
	testutil.Must(t, err)
	if state.Bridges != nil {
		t.Error("Get returns nodes that the filter does not select")
	}
	assertErrorContains(t, a.Merge(t.Context(), state), "switch")
	_, err = a.Get(t.Context(), "/switch[")
	assertErrorContains(t, err, "XPath")

	if got := fetchGates(t, a); len(got) > 0 {
		t.Errorf("rejected edits left %v", got)
	}
}

func TestOpenRejectsInvalidConfig(t *testing.T) {
	const target = "127.0.0.1:9559"
	for want, c := range map[string]agent.Config{
		"set Target":             {TLS: new(tls.Config)},
		"is not a HOST:PORT":     {Target: "bmv2"},
		"can have Attach":        {Target: target, Ports: []agent.Port{{Name: "a", Attach: "veth0"}}},
		"has no name":            {Ports: []agent.Port{{Number: 1}}},
		"one name or one number": {Ports: []agent.Port{{Name: "a"}, {Name: "b"}}},
		"user ops":               {Users: map[string]string{"ops": ""}},
	} {
		c.StateDir = t.TempDir()
		_, err := agent.Open(t.Context(), c)
		assertErrorContains(t, err, want)
	}
	_, err := agent.Open(t.Context(), agent.Config{})
	assertErrorContains(t, err, "StateDir")
}

func TestRemoteSwitch(t *testing.T) {
	sw := testutil.StartSwitch(t)
	a := openAgent(t, agent.Config{StateDir: t.TempDir(), Target: sw.Addr, Ports: []agent.Port{{Name: "swp3", Number: 3}}})
	testutil.Must(t, a.Merge(t.Context(), newGateConfig(1)))
	d, err := a.Get(t.Context(), "")
	testutil.Must(t, err)
	if d.GetSwitch().GetTarget() != sw.Addr || !d.GetSwitch().GetInSync() || d.Interfaces.GetInterface("swp3") == nil {
		t.Errorf("the state is %+v, with %v", d.Switch, d.Interfaces.Interface)
	}
}

func TestMergeFailsDuringLockOrConfirmedCommit(t *testing.T) {
	a, server := startServingAgent(t)
	session := server.Dial()
	for _, c := range [][2]string{
		{"<lock><target><running/></target></lock>", "<unlock><target><running/></target></unlock>"},
		{"<commit><confirmed/></commit>", "<commit/>"},
	} {
		session.CallRPC(c[0])
		if err := a.Merge(t.Context(), newGateConfig(1)); !errors.Is(err, agent.ErrInUse) {
			t.Errorf("after %s: %v", c[0], err)
		}
		session.CallRPC(c[1])
		testutil.Must(t, a.Merge(t.Context(), newGateConfig(1)))
	}
	assertErrorContains(t, a.ServeNETCONF(t.Context(), listenOnLoopback(t)), "another listener")
}

// subscribeRaw returns the raw output of a subscribed session. go-netconf would drop a message
// that follows another closely.
func subscribeRaw(t *testing.T, server *testutil.Agent) *testutil.LogBuffer {
	client, err := ssh.Dial("tcp", server.Addr, server.SSHConfig())
	testutil.Must(t, err)
	t.Cleanup(func() { _ = client.Close() })
	channel, requests, err := client.OpenChannel("session", nil)
	testutil.Must(t, err)
	go ssh.DiscardRequests(requests)
	_, err = channel.SendRequest("subsystem", true, ssh.Marshal(struct{ Name string }{"netconf"}))
	testutil.Must(t, err)
	const base = `xmlns="urn:ietf:params:xml:ns:netconf:base:1.0"`
	_, err = io.WriteString(channel, `<hello `+base+`><capabilities>`+
		`<capability>urn:ietf:params:netconf:base:1.0</capability></capabilities></hello>]]>]]>`+
		`<rpc message-id="1" `+base+`>`+
		`<create-subscription xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0"/></rpc>]]>]]>`)
	testutil.Must(t, err)
	received := new(testutil.LogBuffer)
	go func() { _, _ = io.Copy(received, channel) }()
	testutil.WaitUntil(t, "the subscription is accepted", func() bool {
		return strings.Contains(received.String(), "<ok/>")
	})
	return received
}

func TestMergeIsVisibleToSessions(t *testing.T) {
	a, server := startServingAgent(t)
	session, notifications := server.Dial(), subscribeRaw(t, server)
	edit, err := gen.EncodeXML(newGateConfig(2))
	testutil.Must(t, err)
	session.CallRPC("<edit-config><target><candidate/></target><config>" + string(edit) + "</config></edit-config>")

	testutil.Must(t, a.Merge(t.Context(), newGateConfig(1)))
	for name, text := range map[string]string{
		"running":       session.GetRunning(),
		"the candidate": session.CallRPC("<get-config><source><candidate/></source></get-config>"),
	} {
		if !strings.Contains(text, "<stream-gate-instance-id>1<") {
			t.Errorf("%s lacks the gate:\n%s", name, text)
		}
	}
	testutil.WaitUntil(t, "the change is notified", func() bool {
		_, change, _ := strings.Cut(notifications.String(), "<netconf-config-change")
		return strings.Contains(change, "<username>local</username>")
	})
	session.CallRPC("<commit/>")
	if got := fetchGates(t, a); got[1] == nil || got[2] == nil {
		t.Errorf("after the session's commit the gates are %v", got)
	}
}

func TestStalledLogDoesNotBlockCommit(t *testing.T) {
	r, w := io.Pipe()
	a := openAgent(t, agent.Config{StateDir: t.TempDir(), Log: slog.New(slog.NewTextHandler(w, nil))})
	getProblem := func() string {
		d, err := a.Get(t.Context(), "/switch/problem")
		testutil.Must(t, err)
		return d.GetSwitch().GetProblem()
	}
	testutil.Must(t, a.Merge(t.Context(), newGateConfig(1)))
	testutil.WaitUntil(t, "the log's stall is reported", func() bool {
		return strings.Contains(getProblem(), "the log is stalled")
	})

	var log testutil.LogBuffer
	go func() { _, _ = io.Copy(&log, r) }()
	t.Cleanup(func() { _ = w.Close() })
	testutil.WaitUntil(t, "the log queue drains", func() bool {
		return getProblem() == "" && strings.Contains(log.String(), "msg=commit user=local")
	})
}
