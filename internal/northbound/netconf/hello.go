package netconf

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/psfpd/psfpd/internal/data/xmltok"
	"github.com/psfpd/psfpd/internal/northbound/transaction"
)

const (
	baseNamespace = "urn:ietf:params:xml:ns:netconf:base:1.0"

	base10 = "urn:ietf:params:netconf:base:1.0"
	base11 = "urn:ietf:params:netconf:base:1.1"
)

// exchangeHellos waits for the subsystem, exchanges hellos and negotiates the framing (RFC
// 6241, section 8.1).
func (s *session) exchangeHellos() error {
	timeout := s.server.limits.HandshakeTimeout
	timer := time.AfterFunc(timeout, func() {
		s.abort(termination{reason: transaction.ReasonTimeout, detail: fmt.Sprintf("no hello within %s", timeout)})
	})
	defer timer.Stop()
	if !s.transport.waitForSubsystem() {
		return io.EOF
	}
	s.helloSent.Store(true)
	s.server.inSessions.Add(1)
	if err := s.sendMessage(s.writeHello); err != nil {
		return err
	}
	if err := s.reader.Next(); err != nil {
		return err
	}
	message, err := s.buffer.Read(s.message)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return err
	}
	if err == nil {
		s.chunked, err = readHello(xmltok.NewDecoder(message, s.server.limits.Depth))
	}
	s.buffer.Release()
	if err != nil {
		s.transport.reportError("bad hello: " + err.Error()) // NETCONF has no reply to a hello.
		return termination{reason: transaction.ReasonBadHello, detail: err.Error()}
	}
	if s.chunked {
		s.reader.UseChunks()
		s.writer.UseChunks()
	}
	if s.server.addSession(s) {
		s.log.Debug("session started", "from", s.tx.Host())
		s.tx.PublishStart()
	}
	return nil
}

func (s *session) writeHello(w io.Writer) error {
	b := []byte(`<?xml version="1.0" encoding="UTF-8"?>` + "\n" + `<hello xmlns="` + baseNamespace + `">` +
		"\n  <capabilities>\n")
	for _, capability := range s.server.selectLibrary().capabilities {
		b = appendLeaf(b, 2, "capability", capability)
	}
	_, err := w.Write(fmt.Appendf(b, "  </capabilities>\n  <session-id>%d</session-id>\n</hello>\n", s.tx.ID()))
	return err
}

// readHello reports whether the client supports NETCONF 1.1.
func readHello(d *xmltok.Decoder) (chunked bool, err error) {
	if found, err := d.NextChild(); err != nil {
		return false, err
	} else if !found || d.Local() != "hello" || (d.Namespace() != baseNamespace && d.Namespace() != "") {
		return false, errors.New("the first message must be a <hello> in the namespace " + baseNamespace)
	}
	var capabilities []string
	in := inputParser{decoder: d, namespace: baseNamespace}
	err = in.readParameters(
		newRequired("capabilities", func() error {
			return in.readParameters(newRepeated("capability", func() error {
				uri, err := in.readTrimmed()
				if (uri == base10 || uri == base11) && !slices.Contains(capabilities, uri) {
					capabilities = append(capabilities, uri)
				}
				return err
			}))
		}),
		newOptional("session-id", func() error {
			return errors.New("a client's hello must not have a <session-id>")
		}),
	)
	if err == nil {
		err = in.expectEnd()
	}
	if err == nil && len(capabilities) == 0 {
		err = errors.New("it has neither " + base10 + " nor " + base11)
	}
	return slices.Contains(capabilities, base11), err
}
