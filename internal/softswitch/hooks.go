package softswitch

import (
	"context"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
)

// Hooks let a test observe a switch and inject failures. Each may be nil. They are called with no
// lock held, so they may block, and may use the switch.
type Hooks struct {
	// BeforeCall fails a call before it has any effect. AfterCall replaces the
	// reply of one that has run. The methods are P4Runtime's, as package wire names them.
	BeforeCall, AfterCall func(method string) error
	// BeforeUpdate fails one update of a Write.
	BeforeUpdate func() error
	// AfterUpdate runs after each update, whether or not that failed.
	AfterUpdate func()
	// DropPacket drops a packet-out, if out is true, or else a packet-in.
	DropPacket func(out bool) bool
}

// SetHooks replaces all hooks.
func (s *Switch) SetHooks(h Hooks) { s.hooks.Store(&h) }

func (s *Switch) shouldDropPacket(out bool) bool {
	shouldDrop := s.hooks.Load().DropPacket
	return shouldDrop != nil && shouldDrop(out)
}

// runHook runs BeforeCall or AfterCall. An error with no gRPC status simulates a broken
// connection.
func runHook(f func(string) error, method string) error {
	if f == nil {
		return nil
	}
	err := f(method)
	if _, ok := status.FromError(err); !ok {
		return status.Error(codes.Unavailable, err.Error())
	}
	return err
}

// Reboot discards the program and all state, and ends all streams.
func (s *Switch) Reboot() {
	s.mu.Lock()
	_ = s.replacePipeline(nil) // Only starting an engine can fail.
	s.mu.Unlock()
	s.trafficManager.Publish()
	s.Disconnect()
}

// Disconnect ends all streams.
func (s *Switch) Disconnect() {
	s.mu.Lock()
	streams := s.streams
	s.streams = nil
	for _, st := range streams {
		st.ended = true
	}
	s.mu.Unlock()
	for _, st := range streams {
		st.receiver.End(status.Error(codes.Unavailable, "the switch has closed the connection"))
	}
}

// Console returns a service that simulates the switch's own command line: its client may write
// without becoming the primary, and bypasses the hooks.
func (s *Switch) Console() wire.Service { return console{s} }

type console struct{ s *Switch }

func (c console) Call(ctx context.Context, method string, request []byte) ([]byte, error) {
	return call{c.s, true}.dispatchMethod(ctx, method, request)
}

func (c console) Open(_ context.Context, r wire.Receiver) (wire.Stream, error) {
	return &stream{s: c.s, receiver: r, console: true}, nil
}
