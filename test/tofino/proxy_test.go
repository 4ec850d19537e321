package tofino

import (
	"io"
	"net"
	"sync"
	"testing"

	"github.com/psfpd/psfpd/internal/testutil"
)

// startProxy forwards TCP connections to address until the test ends, and returns its own
// address. It calls beforeRequest each time before it forwards what a client has sent.
func startProxy(t *testing.T, address string, beforeRequest func()) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testutil.Must(t, err)
	var workers sync.WaitGroup
	t.Cleanup(func() {
		_ = listener.Close()
		workers.Wait()
	})
	workers.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			server, err := net.Dial("tcp", address)
			if err != nil {
				_ = client.Close()
				continue
			}
			// A failed copy ends the connection, which the client reports.
			forward := func(to net.Conn, from io.Reader) {
				_, _ = io.Copy(to, from)
				_ = to.Close()
			}
			workers.Go(func() { forward(client, server) })
			workers.Go(func() { forward(server, hookReader{client, beforeRequest}) })
		}
	})
	return listener.Addr().String()
}

// hookReader calls afterRead before each Read returns.
type hookReader struct {
	reader    io.Reader
	afterRead func()
}

func (r hookReader) Read(buffer []byte) (int, error) {
	defer r.afterRead()
	return r.reader.Read(buffer)
}
