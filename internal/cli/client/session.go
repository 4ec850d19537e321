// Package client is the NETCONF client behind the commands that connect to a
// running agent.
package client

import (
	"bytes"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/psfpd/psfpd/internal/data/xmltok"
	"github.com/psfpd/psfpd/internal/northbound/netconf/framing"
)

const (
	netconfNamespace = "urn:ietf:params:xml:ns:netconf:base:1.0"

	base10 = "urn:ietf:params:netconf:base:1.0"
	base11 = "urn:ietf:params:netconf:base:1.1"
)

const connectTimeout = 30 * time.Second

// A Session is a NETCONF session. It handles one request at a time.
type Session struct {
	conn       net.Conn
	stopCancel func() bool
	in         *framing.Reader
	out        *framing.Writer
	// received holds the last message.
	received bytes.Buffer
	requests int
}

// Dial opens a session, which ends when ctx does.
func Dial(ctx context.Context, address string, config *ssh.ClientConfig) (*Session, error) {
	conn, err := (&net.Dialer{Timeout: connectTimeout}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf(`no agent responds at %s (%w); start "psfpd serve", or give --agent`, address,
			unwrapOpError(err))
	}
	s := &Session{conn: conn, stopCancel: context.AfterFunc(ctx, func() { _ = conn.Close() })}
	if err := s.handshake(address, config); err != nil {
		s.stopCancel()
		_ = conn.Close()
		if strings.Contains(err.Error(), "unable to authenticate") {
			return nil, fmt.Errorf("%s rejected the login of %q; check --login, and --identity or --password-file",
				address, config.User)
		}
		if keyErr, ok := errors.AsType[hostKeyError](err); ok {
			return nil, keyErr
		}
		return nil, fmt.Errorf("connect to %s: %w", address, err)
	}
	return s, nil
}

func unwrapOpError(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	return err
}

func (s *Session) handshake(address string, config *ssh.ClientConfig) error {
	// The deadline includes the time at a password prompt.
	if err := s.conn.SetDeadline(time.Now().Add(2 * connectTimeout)); err != nil {
		return err
	}
	sshConn, channels, requests, err := ssh.NewClientConn(s.conn, address, config)
	if err != nil {
		return err
	}
	channel, err := ssh.NewClient(sshConn, channels, requests).NewSession()
	if err != nil {
		return err
	}
	w, err := channel.StdinPipe()
	if err != nil {
		return err
	}
	r, err := channel.StdoutPipe()
	if err != nil {
		return err
	}
	if err := channel.RequestSubsystem("netconf"); err != nil {
		return fmt.Errorf("the server offers no NETCONF: %w", err)
	}
	if err := s.exchangeHellos(r, w); err != nil {
		return err
	}
	return s.conn.SetDeadline(time.Time{})
}

// exchangeHellos exchanges the hello messages, and negotiates the framing.
func (s *Session) exchangeHellos(r io.Reader, w io.Writer) error {
	s.in, s.out = framing.NewReader(r, math.MaxInt64), framing.NewWriter(w)
	message, err := s.Exchange(fmt.Appendf(nil,
		"<hello xmlns=%q><capabilities><capability>%s</capability><capability>%s</capability></capabilities></hello>",
		netconfNamespace, base10, base11))
	if err != nil {
		return err
	}
	var hello struct {
		Capabilities []string `xml:"capabilities>capability"`
	}
	if err := xml.Unmarshal(message, &hello); err != nil {
		return fmt.Errorf("read the server's hello: %w", err)
	}
	if slices.ContainsFunc(hello.Capabilities, func(uri string) bool { return strings.TrimSpace(uri) == base11 }) {
		s.in.UseChunks()
		s.out.UseChunks()
	}
	return nil
}

// Call sends an operation and returns the whole rpc-reply. If the server
// rejects it, the error joins an *Error for each rpc-error.
func (s *Session) Call(operation string) (string, error) {
	if _, err := s.callRPC(operation); err != nil {
		return "", err
	}
	return s.received.String(), nil
}

// callRPC is Call, but returns a decoder that is positioned inside the reply's first element. The
// decoder is valid until the next request.
func (s *Session) callRPC(operation string) (*xmltok.Decoder, error) {
	s.requests++
	reply, err := s.Exchange(fmt.Appendf(nil, `<rpc xmlns=%q message-id="%d">%s</rpc>`,
		netconfNamespace, s.requests, operation))
	if err != nil {
		return nil, err
	}
	return parseReply(reply)
}

// Exchange sends a whole message and returns the unparsed reply, which is valid until the next
// request.
func (s *Session) Exchange(message []byte) ([]byte, error) {
	s.received.Reset()
	_, _ = s.out.Write(message) // End returns its error.
	err := s.out.End()
	if err == nil {
		err = s.in.Next()
	}
	if err == nil {
		_, err = s.received.ReadFrom(s.in)
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, errors.New("the server ended the session")
	}
	return s.received.Bytes(), err
}

// Close ends the session. When it returns, the server has released the session's locks.
func (s *Session) Close() {
	// If the server is already gone, so is the session.
	_, _ = s.callRPC("<close-session/>")
	s.stopCancel()
	_ = s.conn.Close()
}

func escapeXML(text string) string {
	var b strings.Builder
	_ = xml.EscapeText(&b, []byte(text)) // A strings.Builder never fails.
	return b.String()
}
