package agent

import (
	"errors"
	"net"
	"testing"

	"github.com/psfpd/psfpd/gen"
)

func TestFailedAgentReturnsCause(t *testing.T) {
	a, err := Open(t.Context(), Config{StateDir: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	served := make(chan error, 1)
	go func() { served <- a.ServeNETCONF(t.Context(), l) }()
	// The server's version banner shows that it is running.
	client, err := new(net.Dialer).DialContext(t.Context(), "tcp", l.Addr().String())
	if err == nil {
		_, err = client.Read(make([]byte, 1))
		err = errors.Join(err, client.Close())
	}
	if err != nil {
		t.Fatal(err)
	}

	failure := errors.New("the interface was removed")
	a.tasks.Go(func() error { return failure })
	<-a.Done()
	if err := a.Merge(t.Context(), new(gen.Device)); !errors.Is(err, failure) {
		t.Fatalf("Merge: %v", err)
	}
	if err := <-served; !errors.Is(err, failure) {
		t.Errorf("ServeNETCONF: %v", err)
	}
	if err := a.Close(); !errors.Is(err, failure) {
		t.Errorf("Close: %v", err)
	}
}
