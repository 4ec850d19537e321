package netconf_test

import (
	"context"
	"crypto/ed25519"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/psfpd/psfpd/internal/data/backend"
	"github.com/psfpd/psfpd/internal/northbound/netconf"
	"github.com/psfpd/psfpd/internal/northbound/netconf/account"
	"github.com/psfpd/psfpd/internal/northbound/netconf/framing"
	"github.com/psfpd/psfpd/internal/northbound/transaction"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/backendtest"
)

const (
	baseNamespace = "urn:ietf:params:xml:ns:netconf:base:1.0"
	base10        = "urn:ietf:params:netconf:base:1.0"
	base11        = "urn:ietf:params:netconf:base:1.1"

	interfacesNS = `xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces"`
	psfpNS       = `xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge"`
	nmdaNS       = `xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-nmda" xmlns:ds="urn:ietf:params:xml:ns:yang:ietf-datastores"`
	monitoringNS = `xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring"`
	operationNS  = `xmlns:nc="` + baseNamespace + `"`
)

// fixture is a server on the loopback interface with the administrators "admin" and
// "other", and the restricted user "guest".
type fixture struct {
	t       *testing.T
	backend *backendtest.Backend
	server  *netconf.Server
	addr    string
	key     ssh.Signer
	hostKey ssh.Signer
	// stop ends Serve and waits for it.
	stop func()
}

// serverOptions are the server's options, with the backend for its transaction manager.
type serverOptions struct {
	netconf.Options
	Backend backend.Backend
}

type option func(*serverOptions)

func withStartup(o *serverOptions) {
	if m, ok := o.Backend.(*backendtest.Backend); ok {
		m.EnableStartup()
	}
}

func newKey(t *testing.T) ssh.Signer {
	t.Helper()
	_, private, err := ed25519.GenerateKey(nil)
	testutil.Must(t, err)
	key, err := ssh.NewSignerFromKey(private)
	testutil.Must(t, err)
	return key
}

func startServer(t *testing.T, options ...option) *fixture {
	t.Helper()
	f := &fixture{t: t, backend: backendtest.New(t), key: newKey(t), hostKey: newKey(t)}
	keys := []ssh.PublicKey{f.key.PublicKey()}
	o := serverOptions{Backend: f.backend}
	o.Options = netconf.Options{
		HostKeys: []ssh.Signer{f.hostKey}, Limits: netconf.DefaultLimits(),
		Accounts: []account.Account{{
			Name: "admin", Keys: keys, Admin: true,
		}, {Name: "other", Keys: keys, Admin: true}, {Name: "guest", Keys: keys}},
	}
	o.Limits.HandshakeTimeout, o.Limits.StallTimeout = 2*testutil.Timeout, 2*testutil.Timeout
	for _, change := range options {
		change(&o)
	}
	var err error
	o.Transactions = transaction.NewManager(o.Backend, o.Logger)
	var forwarder sync.WaitGroup
	forwarder.Go(func() { o.Transactions.ForwardEvents(t.Context()) })
	t.Cleanup(forwarder.Wait)
	f.server, err = netconf.NewServer(o.Options)
	testutil.Must(t, err)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	testutil.Must(t, err)
	f.addr = l.Addr().String()
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- f.server.Serve(ctx, l) }()
	f.stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(f.stop)
	return f
}

func (f *fixture) newClientConfig(user string) *ssh.ClientConfig {
	return &ssh.ClientConfig{
		User: user, Auth: []ssh.AuthMethod{ssh.PublicKeys(f.key)},
		HostKeyCallback: ssh.FixedHostKey(f.hostKey.PublicKey()),
	}
}

// deadlineConn is a connection whose reads time out after testutil.Timeout, so that a hang
// fails the test.
type deadlineConn struct{ net.Conn }

func (p deadlineConn) Read(b []byte) (int, error) {
	if err := p.SetDeadline(time.Now().Add(testutil.Timeout)); err != nil {
		return 0, err
	}
	return p.Conn.Read(b)
}

func (f *fixture) dialTCP() net.Conn {
	f.t.Helper()
	tcp, err := net.Dial("tcp", f.addr)
	testutil.Must(f.t, err)
	f.t.Cleanup(func() { _ = tcp.Close() })
	return deadlineConn{tcp}
}

func (f *fixture) dialSSH(config *ssh.ClientConfig) (*ssh.Client, error) {
	conn, channels, requests, err := ssh.NewClientConn(f.dialTCP(), f.addr, config)
	if err != nil {
		return nil, err
	}
	return ssh.NewClient(conn, channels, requests), nil
}

func (f *fixture) connectAs(user string) *ssh.Client {
	f.t.Helper()
	conn, err := f.dialSSH(f.newClientConfig(user))
	testutil.Must(f.t, err)
	return conn
}

// client is a session that sends raw messages without validating them.
type client struct {
	t       *testing.T
	conn    *ssh.Client
	channel ssh.Channel
	// stream is the channel, or a TLS connection.
	stream       io.ReadWriteCloser
	in           *framing.Reader
	chunked      bool
	ID           string   `xml:"session-id"`
	Capabilities []string `xml:"capabilities>capability"`
}

// openSession starts the subsystem and reads the server's hello.
func openSession(t *testing.T, conn *ssh.Client) *client {
	t.Helper()
	channel, requests, err := conn.OpenChannel("session", nil)
	testutil.Must(t, err)
	go ssh.DiscardRequests(requests)
	if ok, err := channel.SendRequest("subsystem", true, ssh.Marshal(struct{ Name string }{"netconf"})); !ok {
		t.Fatalf("the subsystem was rejected: %v", err)
	}
	c := &client{t: t, conn: conn, channel: channel, stream: channel, in: framing.NewReader(channel, 1<<30)}
	testutil.Must(t, xml.Unmarshal([]byte(c.receiveMessage()), c))
	return c
}

func formatHello(base string) string {
	return `<hello xmlns="` + baseNamespace + `"><capabilities><capability>` + base +
		`</capability></capabilities></hello>]]>]]>`
}

func (c *client) sendHello(base string) *client {
	c.writeRaw(formatHello(base))
	c.chunked = base == base11
	if c.chunked {
		c.in.UseChunks()
	}
	return c
}

// dialSession opens a session of NETCONF 1.1, and waits until the server has it.
func (f *fixture) dialSession(user string) *client {
	f.t.Helper()
	c := openSession(f.t, f.connectAs(user)).sendHello(base11)
	c.callRPC(`<get><filter/></get>`)
	return c
}

func (c *client) writeRaw(raw string) {
	c.t.Helper()
	_, err := io.WriteString(c.stream, raw)
	testutil.Must(c.t, err)
}

func (c *client) frameMessage(message string) string {
	if c.chunked {
		return fmt.Sprintf("\n#%d\n%s\n##\n", len(message), message)
	}
	return message + "]]>]]>"
}

func wrapInRPC(operation string) string {
	return `<rpc message-id="1" xmlns="` + baseNamespace + `">` + operation + `</rpc>`
}

func (c *client) sendRPC(operation string) {
	c.t.Helper()
	c.writeRaw(c.frameMessage(wrapInRPC(operation)))
}

func (c *client) receiveMessage() string {
	c.t.Helper()
	testutil.Must(c.t, c.in.Next())
	message, err := io.ReadAll(c.in)
	testutil.Must(c.t, err)
	return string(message)
}

// waitForClose fails unless the server closes the session without a further message.
func (c *client) waitForClose() {
	c.t.Helper()
	startTime := time.Now()
	if err := c.in.Next(); !errors.Is(err, io.EOF) || time.Since(startTime) > testutil.Timeout/2 {
		c.t.Fatalf("the session did not end: %v", err)
	}
}

type rpcError struct {
	Type         string `xml:"error-type"`
	Tag          string `xml:"error-tag"`
	AppTag       string `xml:"error-app-tag"`
	Path         string `xml:"error-path"`
	Message      string `xml:"error-message"`
	BadElement   string `xml:"error-info>bad-element"`
	BadAttribute string `xml:"error-info>bad-attribute"`
	Holder       string `xml:"error-info>session-id"`
}

type reply struct {
	XMLName xml.Name   `xml:"urn:ietf:params:xml:ns:netconf:base:1.0 rpc-reply"`
	ID      string     `xml:"message-id,attr"`
	Attrs   []xml.Attr `xml:",any,attr"`
	OK      *struct{}  `xml:"urn:ietf:params:xml:ns:netconf:base:1.0 ok"`
	Errors  []rpcError `xml:"urn:ietf:params:xml:ns:netconf:base:1.0 rpc-error"`
	Data    *struct {
		XMLName xml.Name
		XML     string `xml:",innerxml"`
		Text    string `xml:",chardata"`
	} `xml:"data"`
	raw string
}

func (c *client) parseReply(message string) reply {
	c.t.Helper()
	r := reply{raw: message}
	if err := xml.Unmarshal([]byte(message), &r); err != nil {
		c.t.Fatalf("%v in\n%.2000s", err, message)
	}
	return r
}

func (c *client) receiveReply() reply {
	c.t.Helper()
	return c.parseReply(c.receiveMessage())
}

func (c *client) callRPC(operation string) reply {
	c.t.Helper()
	c.sendRPC(operation)
	return c.receiveReply()
}

func (c *client) assertOK(operations ...string) {
	c.t.Helper()
	for _, operation := range operations {
		if r := c.callRPC(operation); r.OK == nil {
			c.t.Fatalf("%.500s\ngot %s", operation, r.raw)
		}
	}
}

func (r reply) assertError(t *testing.T, tag string) rpcError {
	t.Helper()
	if len(r.Errors) == 0 || r.Errors[0].Tag != tag || r.Errors[0].Message == "" || r.OK != nil || r.Data != nil {
		t.Fatalf("want %s, got %.2000s", tag, r.raw)
	}
	return r.Errors[0]
}

func (c *client) assertRPCError(tag, operation string) rpcError {
	c.t.Helper()
	return c.callRPC(operation).assertError(c.t, tag)
}

func (c *client) fetchData(operation string) string {
	c.t.Helper()
	r := c.callRPC(operation)
	if r.Data == nil {
		c.t.Fatalf("%.500s\ngot %s", operation, r.raw)
	}
	return r.Data.XML
}

func (c *client) fetchConfig(store string) string {
	c.t.Helper()
	return c.fetchData(formatGetConfig(store, ""))
}

// assertDescription checks eth0's description in a datastore.
func (c *client) assertDescription(store, want string) {
	c.t.Helper()
	if got := c.fetchDescription(store); got != want {
		c.t.Fatalf("the description in %s is %q, want %q", store, got, want)
	}
}

func (c *client) fetchDescription(store string) string {
	c.t.Helper()
	var got struct {
		Text string `xml:"interfaces>interface>description"`
	}
	filter := `<filter><interfaces ` + interfacesNS + `><interface><name>eth0</name></interface></interfaces></filter>`
	testutil.Must(c.t, xml.Unmarshal([]byte("<data>"+c.fetchData(formatGetConfig(store, filter))+"</data>"), &got))
	return got.Text
}

func assertContains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("no %q in\n%.4000s", part, text)
		}
	}
}

func assertOmits(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Fatalf("%q is in\n%.4000s", part, text)
		}
	}
}

func formatGetConfig(store, parameters string) string {
	return "<get-config><source><" + store + "/></source>" + parameters + "</get-config>"
}

func formatGetXPath(expr string) string {
	return `<get><filter type="xpath" select="` + expr + `"/></get>`
}

func formatEditConfig(store, config string, options ...string) string {
	return "<edit-config><target><" + store + "/></target>" + strings.Join(options, "") + "<config>" + config +
		"</config></edit-config>"
}

func formatCopyConfig(from, to string) string {
	return "<copy-config><target><" + to + "/></target><source><" + from + "/></source></copy-config>"
}

func formatLock(store string) string   { return "<lock><target><" + store + "/></target></lock>" }
func formatUnlock(store string) string { return "<unlock><target><" + store + "/></target></unlock>" }
func formatKillSession(c *client) string {
	return "<kill-session><session-id>" + c.ID + "</session-id></kill-session>"
}

func formatInterface(name, leaves string) string {
	return `<interfaces ` + interfacesNS + `><interface><name>` + name + `</name>` + leaves +
		`</interface></interfaces>`
}

func formatDescription(text string) string {
	return formatInterface("eth0", "<description>"+text+"</description>")
}

func formatComponent(content string) string {
	return `<bridges xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge"><bridge><name>br0</name><component><name>c0</name>` +
		content + `</component></bridge></bridges>`
}

func formatStreamGate(id int, attributes string) string {
	return fmt.Sprintf(`<stream-gates %s><stream-gate-instance-table %s><stream-gate-instance-id>%d</stream-gate-instance-id>`+
		`</stream-gate-instance-table></stream-gates>`, psfpNS, attributes, id)
}

// formatStreamFilter returns a stream filter that refers to gate 1.
func formatStreamFilter(id int, handle string) string {
	return fmt.Sprintf(`<stream-filters %s><stream-filter-instance-table><stream-filter-instance-id>%d</stream-filter-instance-id>%s`+
		`<priority-spec>wildcard</priority-spec><max-sdu-size>100</max-sdu-size><stream-gate-ref>1</stream-gate-ref>`+
		`</stream-filter-instance-table></stream-filters>`, psfpNS, id, handle)
}

// formatDanglingRef returns an edit that parses, and fails validation.
func formatDanglingRef() string { return formatComponent(formatStreamFilter(1, "<wildcard/>")) }

func formatIdentities(first, count int) string {
	var b strings.Builder
	for i := first; i < first+count; i++ {
		fmt.Fprintf(&b,
			`<stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification"><index>%d</index><handle>%[1]d</handle>`+
				`<null-stream-identification><vlan>%d</vlan></null-stream-identification></stream-identity>`,
			i, 1+i%4000)
	}
	return b.String()
}
