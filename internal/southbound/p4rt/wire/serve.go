package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"strings"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/status"
)

// backlog is the number of stream messages that are queued for a client that does not read.
const backlog = 4096

// Serve serves service over gRPC until the context ends. With no TLS
// configuration it does so in plain text.
func Serve(ctx context.Context, l net.Listener, service Service, config *tls.Config) error {
	options := []grpc.ServerOption{
		grpc.ForceServerCodecV2(rawCodec{}), grpc.MaxRecvMsgSize(MaxMessage),
		grpc.StaticStreamWindowSize(flowControlWindow), grpc.StaticConnWindowSize(flowControlWindow),
		grpc.StatsHandler(readLimiter{}),
		grpc.UnknownServiceHandler(func(_ any, stream grpc.ServerStream) error {
			return handleCall(service, stream)
		}),
	}
	if config != nil {
		options = append(options, grpc.Creds(credentials.NewTLS(config)))
	}
	server := grpc.NewServer(options...)
	defer server.Stop()
	defer context.AfterFunc(ctx, server.Stop)()
	if err := server.Serve(l); ctx.Err() == nil {
		return err
	}
	return nil
}

func handleCall(service Service, stream grpc.ServerStream) error {
	path, _ := grpc.MethodFromServerStream(stream)
	method, ok := strings.CutPrefix(path, "/"+serviceName+"/")
	if !ok {
		return status.Errorf(codes.Unimplemented, "no method %s: only %s is served", path, serviceName)
	}
	if method == StreamChannel {
		return relayStream(service, stream)
	}
	var request []byte
	if err := stream.RecvMsg(&request); err != nil {
		return err
	}
	reply, err := callWithReadLimit(stream.Context(), service, method, request)
	if err != nil {
		return err
	}
	return stream.SendMsg(reply)
}

// sendQueue holds the unsent messages for one client.
type sendQueue struct {
	messages chan []byte
	ended    chan struct{}
	once     sync.Once
	reason   error
}

// Receive drops a message that does not fit, as a full queue to the CPU does.
func (o *sendQueue) Receive(message []byte) {
	select {
	case o.messages <- message:
	default:
	}
}

func (o *sendQueue) End(err error) {
	o.once.Do(func() {
		o.reason = err
		close(o.ended)
	})
}

func relayStream(service Service, stream grpc.ServerStream) error {
	out := &sendQueue{messages: make(chan []byte, backlog), ended: make(chan struct{})}
	inner, err := service.Open(stream.Context(), out)
	if err != nil {
		return err
	}
	defer inner.Close()
	// RecvMsg fails once the handler has returned, which ends this goroutine.
	go func() {
		var err error
		for err == nil {
			var message []byte
			if err = stream.RecvMsg(&message); err == nil {
				err = inner.Send(message)
			}
		}
		if errors.Is(err, io.EOF) {
			err = nil
		}
		out.End(err)
	}()
	for {
		select {
		case message := <-out.messages:
			if err := stream.SendMsg(message); err != nil {
				return err
			}
		case <-out.ended:
			return out.reason
		}
	}
}
