package wire

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/status"

	"github.com/psfpd/psfpd/internal/pipeline/device"
)

const (
	serviceName = "p4.v1.P4Runtime"
	// flowControlWindow lets a large message be sent without waiting for the peer.
	flowControlWindow = 16 << 20
	// closeTimeout is how long a closing stream waits for the server to end it.
	closeTimeout = 250 * time.Millisecond
)

// rawCodec is the gRPC codec for messages that are encoded already.
type rawCodec struct{}

func (rawCodec) Name() string { return "proto" }

func (rawCodec) Marshal(v any) (mem.BufferSlice, error) {
	return mem.BufferSlice{mem.SliceBuffer(v.([]byte))}, nil
}

func (rawCodec) Unmarshal(data mem.BufferSlice, v any) error {
	*v.(*[]byte) = data.Materialize()
	return nil
}

// Remote is a Service reached over two gRPC connections. The stream and the calls that are
// device.Urgent have a dedicated one, so that they never queue behind a large message. A
// server identifies its primary by the election id, on either connection.
type Remote struct {
	urgent, bulk *grpc.ClientConn
}

// Dial prepares the connections, each of which is established by its first call. With no TLS
// configuration they are in plain text.
func Dial(address string, config *tls.Config) (*Remote, error) {
	urgent, err := dial(address, config)
	if err != nil {
		return nil, err
	}
	bulk, err := dial(address, config)
	if err != nil {
		return nil, errors.Join(err, urgent.Close())
	}
	return &Remote{urgent: urgent, bulk: bulk}, nil
}

func dial(address string, config *tls.Config) (*grpc.ClientConn, error) {
	transportCredentials := insecure.NewCredentials()
	if config != nil {
		transportCredentials = credentials.NewTLS(config)
	}
	return grpc.NewClient("passthrough:///"+address,
		grpc.WithTransportCredentials(transportCredentials), grpc.WithNoProxy(), grpc.WithDisableRetry(),
		grpc.WithStaticStreamWindowSize(flowControlWindow), grpc.WithStaticConnWindowSize(flowControlWindow),
		// The errors of a Write, one for each update, arrive in the trailers.
		grpc.WithMaxHeaderListSize(MaxMessage),
		grpc.WithDefaultCallOptions(grpc.ForceCodecV2(rawCodec{}), grpc.MaxCallRecvMsgSize(MaxMessage)))
}

// Close ends the connections, and all calls on them.
func (r *Remote) Close() error { return cmp.Or(r.bulk.Close(), r.urgent.Close()) }

func (r *Remote) openStream(ctx context.Context, method string) (grpc.ClientStream, error) {
	conn := r.bulk
	if method == StreamChannel || device.IsUrgent(ctx) {
		conn = r.urgent
	}
	description := &grpc.StreamDesc{ServerStreams: true, ClientStreams: method == StreamChannel}
	return conn.NewStream(ctx, description, "/"+serviceName+"/"+method)
}

// Call implements Service.
func (r *Remote) Call(ctx context.Context, method string, request []byte) (reply []byte, err error) {
	stream, err := r.openStream(ctx, method)
	if err != nil {
		return nil, err
	}
	// gRPC may hold a message for longer than a call that is cancelled. After
	// io.EOF it is RecvMsg that gives the reason.
	if err := stream.SendMsg(bytes.Clone(request)); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	for {
		var part []byte
		switch err := stream.RecvMsg(&part); {
		case errors.Is(err, io.EOF):
			return reply, nil
		case err != nil:
			return nil, err
		case reply == nil:
			reply = part
		default:
			reply = append(reply, part...)
		}
	}
}

// Open implements Service.
func (r *Remote) Open(ctx context.Context, receiver Receiver) (Stream, error) {
	streamCtx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer context.AfterFunc(ctx, cancel)()
	stream, err := r.openStream(streamCtx, StreamChannel)
	if err != nil {
		cancel()
		return nil, err
	}
	s := &remoteStream{stream: stream, cancel: cancel, ended: make(chan struct{})}
	go s.receive(receiver)
	return s, nil
}

type remoteStream struct {
	sendMu sync.Mutex
	stream grpc.ClientStream
	cancel context.CancelFunc
	ended  chan struct{}
}

func (s *remoteStream) receive(receiver Receiver) {
	defer close(s.ended)
	for {
		var message []byte
		if err := s.stream.RecvMsg(&message); err != nil {
			if errors.Is(err, io.EOF) {
				err = status.Error(codes.Unavailable, "the stream was closed")
			}
			receiver.End(err)
			return
		}
		receiver.Receive(message)
	}
}

func (s *remoteStream) Send(message []byte) error {
	s.sendMu.Lock()
	defer s.sendMu.Unlock()
	return s.stream.SendMsg(message)
}

// Close waits up to closeTimeout for the server to end the stream, since until then the
// election id is taken and a new connection would be rejected.
func (s *remoteStream) Close() {
	timer := time.AfterFunc(closeTimeout, s.cancel)
	s.sendMu.Lock()
	_ = s.stream.CloseSend() // It is documented never to fail.
	s.sendMu.Unlock()
	<-s.ended
	timer.Stop()
	s.cancel()
}
