package wire

import (
	"context"
	"runtime"

	"google.golang.org/grpc/stats"
	"google.golang.org/grpc/status"
)

// readLimiter gives each connection to a server a semaphore for its Reads. Go's runtime polls
// the network promptly only while a processor is idle, so many concurrent Reads would delay
// every probe and Write.
type readLimiter struct{}

type semaphoreKey struct{}

func (readLimiter) TagConn(ctx context.Context, _ *stats.ConnTagInfo) context.Context {
	return context.WithValue(ctx, semaphoreKey{}, make(chan struct{}, max(runtime.GOMAXPROCS(0)-1, 1)))
}

func (readLimiter) TagRPC(ctx context.Context, _ *stats.RPCTagInfo) context.Context { return ctx }
func (readLimiter) HandleConn(context.Context, stats.ConnStats)                     {}
func (readLimiter) HandleRPC(context.Context, stats.RPCStats)                       {}

// callWithReadLimit runs a Read once it has acquired the connection's semaphore, and any other
// method immediately.
func callWithReadLimit(ctx context.Context, service Service, method string, request []byte) ([]byte, error) {
	if method == Read {
		semaphore := ctx.Value(semaphoreKey{}).(chan struct{})
		select {
		case semaphore <- struct{}{}:
			defer func() { <-semaphore }()
		case <-ctx.Done():
			return nil, status.FromContextError(ctx.Err()).Err()
		}
	}
	return service.Call(ctx, method, request)
}
