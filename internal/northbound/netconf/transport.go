package netconf

import (
	"io"
	"net"
	"time"
)

// closeTimeout is the time that a client has to read its last reply and close its session,
// before the server closes the connection.
const closeTimeout = 5 * time.Second

// transport carries one session.
type transport interface {
	io.ReadWriter
	// protocol returns its identity in ietf-netconf-monitoring.
	protocol() string
	// run handles the transport's own messages until it is closed.
	run()
	// waitForSubsystem reports whether the client requested NETCONF before it disconnected.
	waitForSubsystem() bool
	// reportError sends an error for which NETCONF has no message, if the transport supports
	// that.
	reportError(text string)
	// disconnect interrupts any read or write, and returns once the transport is closed.
	disconnect(clean bool)
}

// getRemoteHost returns the client's IP address.
func getRemoteHost(tcp net.Conn) string {
	if addr, ok := tcp.RemoteAddr().(*net.TCPAddr); ok {
		return addr.IP.String()
	}
	return ""
}

// withWatchdog wraps transfer, a read or a write, and calls onStall if one call of it exceeds
// timeout.
func withWatchdog(transfer func([]byte) (int, error), timeout time.Duration, onStall func()) func([]byte) (int, error) {
	timer := time.AfterFunc(time.Hour, onStall)
	timer.Stop()
	return func(p []byte) (int, error) {
		timer.Reset(timeout)
		defer timer.Stop()
		return transfer(p)
	}
}

// readerFunc and writerFunc adapt a function to io.Reader and io.Writer.
type (
	readerFunc func([]byte) (int, error)
	writerFunc func([]byte) (int, error)
)

func (f readerFunc) Read(p []byte) (int, error)  { return f(p) }
func (f writerFunc) Write(p []byte) (int, error) { return f(p) }
