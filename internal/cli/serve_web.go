package cli

import (
	"context"
	"net"
	"net/http"
	"os"

	"github.com/psfpd/psfpd/agent/webadapter"
	"github.com/psfpd/psfpd/internal/data/statedir"
	"github.com/psfpd/psfpd/internal/northbound/web"
)

// listenWeb opens the port of the live page, and prints its URL.
func (d *daemon) listenWeb(ctx context.Context) (net.Listener, http.Handler, error) {
	l, err := listenTCP(ctx, d.web, "--web")
	if err != nil {
		return nil, nil, err
	}
	given, _, _ := net.SplitHostPort(d.web) // The flag has checked it.
	names := []string{given}
	if address, ok := l.Addr().(*net.TCPAddr); ok {
		d.printf("live page at http://%s/\n", statedir.LocalAddress(address))
		if !address.IP.IsLoopback() {
			d.log.Warn("the live page has no authentication; any client that can reach its address can read it",
				"address", address)
			// A host with no name is reached by its address.
			host, _ := os.Hostname()
			names = append(names, host)
		}
	}
	return l, web.Handler(webadapter.New(d.agent.Engine()), names...), nil
}
