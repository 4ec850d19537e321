// Package bfrt is a client of BF Runtime, the gRPC service of bf_switchd for what
// P4Runtime lacks. It names tables and fields as the driver does, and hard-codes
// none of them.
package bfrt

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/psfpd/psfpd/internal/southbound/tofino/bfrt/bfrtpb"
)

const (
	// DefaultPort is where bf_switchd serves BF Runtime.
	DefaultPort = "50052"

	// The methods, by their paths.
	ReadMethod  = "/bfrt_proto.BfRuntime/Read"
	WriteMethod = "/bfrt_proto.BfRuntime/Write"

	allPipes, allDirections, allParsers = 0xFFFF, 0xFF, 0xFF

	maxMessage = 256 << 20
)

var (
	// ErrUnreachable reports that no BF Runtime server responds.
	ErrUnreachable = errors.New("BF Runtime does not respond")
	// ErrNotFound reports an entry that the driver does not have.
	ErrNotFound = errors.New("no such entry")
)

// Options configure the connection to the driver.
type Options struct {
	// Address is HOST:PORT. With no TLS the connection is in plain text.
	Address  string
	TLS      *tls.Config
	DeviceID uint32
	// ClientID must differ from that of every other client. It should be the same
	// each time, since the driver leaks a session for the id of a call that fails early.
	ClientID uint32
	// Program is the name of the P4 program that the driver runs.
	Program string
}

// Client is a connection to the driver, which reconnects when it is lost. It
// opens no stream and binds to no program, so the driver's shell and other
// clients work beside it. It is safe for concurrent use.
type Client struct {
	options Options
	conn    *grpc.ClientConn
	// requestLock is held for each request, since the driver has one session for all
	// of a client's calls. It guards ids.
	requestLock chan struct{}
	ids         map[objectName]uint32
}

// New prepares a connection, which the first call establishes.
func New(o Options) (*Client, error) {
	security := insecure.NewCredentials()
	if o.TLS != nil {
		security = credentials.NewTLS(o.TLS)
	}
	retry := backoff.DefaultConfig
	retry.BaseDelay, retry.MaxDelay = 100*time.Millisecond, time.Second
	conn, err := grpc.NewClient("passthrough:///"+o.Address,
		grpc.WithTransportCredentials(security), grpc.WithNoProxy(), grpc.WithDisableRetry(),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: retry, MinConnectTimeout: 20 * time.Second}),
		grpc.WithMaxHeaderListSize(maxMessage), grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxMessage)))
	if err != nil {
		return nil, fmt.Errorf("connect to BF Runtime at %s: %w", o.Address, err)
	}
	return &Client{options: o, conn: conn, requestLock: make(chan struct{}, 1), ids: map[objectName]uint32{}}, nil
}

// Close ends the connection, and all calls on it.
func (c *Client) Close() {
	_ = c.conn.Close() // It fails only when it is closed already.
}

// IsListening reports whether a gRPC server is at the address. It sends no request,
// so it works while the driver has no program too.
func (c *Client) IsListening(ctx context.Context) bool {
	c.conn.Connect()
	for {
		state := c.conn.GetState()
		if state != connectivity.Idle && state != connectivity.Connecting {
			return state == connectivity.Ready
		}
		if !c.conn.WaitForStateChange(ctx, state) {
			return false
		}
	}
}

// Pause blocks all requests until resume is called. A pipeline push frees the driver's tables
// while a concurrent request uses them.
func (c *Client) Pause(ctx context.Context) (resume func(), err error) {
	select {
	case c.requestLock <- struct{}{}:
		return func() { <-c.requestLock }, nil
	case <-ctx.Done():
		return nil, fmt.Errorf("wait for BF Runtime: %w", ctx.Err())
	}
}

func (c *Client) newTarget(pipe *uint16) *bfrtpb.TargetDevice {
	target := &bfrtpb.TargetDevice{
		DeviceId: c.options.DeviceID, PipeId: allPipes, Direction: allDirections, PrsrId: allParsers,
	}
	if pipe != nil {
		target.PipeId = uint32(*pipe)
	}
	return target
}

// read returns the entities of the queries that succeeded, and the error of each query.
func (c *Client) read(ctx context.Context, queries []*bfrtpb.Entity) ([]*bfrtpb.Entity, []error, error) {
	stream, err := c.conn.NewStream(ctx, &grpc.StreamDesc{ServerStreams: true}, ReadMethod)
	if err == nil {
		err = stream.SendMsg(&bfrtpb.ReadRequest{
			Target: c.newTarget(nil), ClientId: c.options.ClientID, P4Name: c.options.Program, Entities: queries,
		})
	}
	var entities []*bfrtpb.Entity
	for err == nil {
		var reply bfrtpb.ReadResponse
		err = stream.RecvMsg(&reply)
		entities = append(entities, reply.Entities...)
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	outcomes, err := c.splitErrors(err, len(queries))
	return entities, outcomes, err
}

func (c *Client) write(ctx context.Context, updateType UpdateType, entity *bfrtpb.Entity) error {
	request := &bfrtpb.WriteRequest{
		Target: c.newTarget(nil), ClientId: c.options.ClientID, P4Name: c.options.Program,
		Updates: []*bfrtpb.Update{{Type: updateType, Entity: entity}},
	}
	outcomes, err := c.splitErrors(c.conn.Invoke(ctx, WriteMethod, request, new(bfrtpb.WriteResponse)), 1)
	if err != nil {
		return err
	}
	return outcomes[0]
}

// splitErrors splits the status of a call into one error for each of its n parts. It
// returns an error itself if the call failed as a whole. The driver's details
// end with the last part that failed.
func (c *Client) splitErrors(err error, n int) ([]error, error) {
	outcomes := make([]error, n)
	s := status.Convert(err)
	switch details := s.Proto().GetDetails(); {
	case err == nil:
		return outcomes, nil
	case s.Code() == codes.Unavailable, s.Code() == codes.Unimplemented && len(details) == 0:
		return nil, fmt.Errorf("%w at %s: %s", ErrUnreachable, c.options.Address, s.Message())
	case len(details) == 0 || len(details) > n:
		return nil, fmt.Errorf("BF Runtime at %s returned %s: %s", c.options.Address, s.Code(), s.Message())
	}
	for i, detail := range s.Proto().GetDetails() {
		var outcome bfrtpb.Error
		if err := detail.UnmarshalTo(&outcome); err != nil {
			return nil, fmt.Errorf("BF Runtime at %s sent a malformed status: %w", c.options.Address, err)
		}
		switch code := codes.Code(outcome.CanonicalCode); code {
		case codes.OK:
		case codes.NotFound:
			outcomes[i] = fmt.Errorf("%w: %s", ErrNotFound, outcome.Message)
		default:
			outcomes[i] = fmt.Errorf("the driver returned %s: %s", code, outcome.Message)
		}
	}
	return outcomes, nil
}

// withDriverDeadline makes the driver wait for an operation as long as the caller does.
// Otherwise it stops after 5 s, and reports success. It compares seconds and nanoseconds
// separately, so the nanoseconds must exceed those of any clock reading.
func withDriverDeadline(ctx context.Context) context.Context {
	wait := time.Hour
	if deadline, ok := ctx.Deadline(); ok {
		wait = time.Until(deadline) + time.Second
	}
	seconds := strconv.Itoa(int(wait.Seconds()))
	return metadata.AppendToOutgoingContext(ctx, "deadline_sec", seconds, "deadline_nsec", "999999999")
}
