package wire_test

import (
	"context"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc/peer"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
)

// blockingService responds to a request with its peer's address. It blocks requests that are
// not empty until release is closed.
type blockingService struct {
	wire.Service
	blockedCount atomic.Int64
	entered      chan struct{}
	release      chan struct{}
}

func (b *blockingService) Call(ctx context.Context, _ string, request []byte) ([]byte, error) {
	if len(request) > 0 {
		b.blockedCount.Add(1)
		b.entered <- struct{}{}
		<-b.release
	}
	peerOf, _ := peer.FromContext(ctx)
	return []byte(peerOf.Addr.String()), nil
}

func TestUrgentCallsBypassBulkReads(t *testing.T) {
	reads := 2 * runtime.GOMAXPROCS(0)
	service := &blockingService{entered: make(chan struct{}, reads), release: make(chan struct{})}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	defer close(service.release)
	running.Go(func() { _ = wire.Serve(ctx, listener, service, nil) })
	remote, err := wire.Dial(listener.Addr().String(), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = remote.Close() }()
	for range reads {
		running.Go(func() { _, _ = remote.Call(ctx, wire.Read, []byte("all")) })
	}
	<-service.entered

	peerOf := func(ctx context.Context, method string) string {
		t.Helper()
		address, err := remote.Call(ctx, method, nil)
		if err != nil {
			t.Fatal(err)
		}
		return string(address)
	}
	bulk := peerOf(ctx, wire.Write)
	for _, method := range []string{wire.Write, wire.Read} {
		if peerOf(device.Urgent(ctx), method) == bulk {
			t.Errorf("an urgent %s shares the bulk connection", method)
		}
	}
	if blockedCount := service.blockedCount.Load(); blockedCount > int64(max(runtime.GOMAXPROCS(0)-1, 1)) {
		t.Errorf("%d reads run at once, and leave no processor free", blockedCount)
	}
}
