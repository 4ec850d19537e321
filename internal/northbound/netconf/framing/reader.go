// Package framing splits a byte stream into NETCONF messages (RFC 6242), in both
// directions, without ever holding a whole message.
package framing

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
)

const (
	endOfMessage = "]]>]]>"
	endOfChunks  = "\n##\n"

	readBufferSize = 32 << 10
)

var (
	// ErrMalformed is wrapped by the error for a stream that breaks the rules of
	// chunked framing.
	ErrMalformed = errors.New("malformed chunked framing")

	// ErrTooBig is the error for a message that is longer than the limit, or that
	// announces a chunk that would make it so.
	ErrTooBig = errors.New("message too big")
)

// Reader reads one message after another. It starts with end-of-message
// framing. Every error is permanent, except the io.EOF that ends a message, and
// for an ErrTooBig that RemoveLimit follows.
type Reader struct {
	in      *bufio.Reader
	limit   int64
	chunked bool

	inMessage bool  // a message has begun, and its end is not yet consumed
	size      int64 // octets of the message so far, all of the current chunk included
	remaining int64 // octets at the front of the stream that are known to be content
	err       error
}

// NewReader returns a Reader for messages of at most limit octets.
func NewReader(r io.Reader, limit int64) *Reader {
	return &Reader{in: bufio.NewReaderSize(r, readBufferSize), limit: limit}
}

// UseChunks switches to chunked framing. Call it between two messages.
func (r *Reader) UseChunks() { r.chunked = true }

// Next discards the rest of the current message and waits for the start of the
// next. White space between messages is skipped. It returns io.EOF if the stream
// ends there.
func (r *Reader) Next() error {
	if err := r.Finish(); err != nil {
		return err
	}
	for previous := byte(0); ; {
		next, err := r.in.Peek(1)
		if err != nil {
			r.err = err
			return err
		}
		if c := next[0]; c == ' ' || c == '\t' || c == '\r' || c == '\n' {
			previous, _ = r.in.ReadByte()
			continue
		}
		r.inMessage, r.size, r.remaining = true, 0, 0
		if r.chunked && previous != '\n' {
			r.err = fmt.Errorf("%w: a message starts with a line feed and '#', not with %q", ErrMalformed, next[0])
		}
		return nil
	}
}

// Finish discards the rest of the current message. It returns nil if the message
// was complete.
func (r *Reader) Finish() error {
	for r.inMessage && r.err == nil {
		if r.remaining == 0 {
			r.scanContent()
			continue
		}
		n, err := r.in.Discard(int(min(r.remaining, readBufferSize)))
		r.remaining -= int64(n)
		r.setError(err)
	}
	return r.err
}

// Read reads from the current message, and returns io.EOF at its end. If the
// stream ends first, the error is io.ErrUnexpectedEOF.
func (r *Reader) Read(p []byte) (int, error) {
	if r.inMessage && r.err == nil && r.remaining == 0 {
		r.scanContent()
	}
	if r.err != nil {
		return 0, r.err
	}
	if !r.inMessage {
		return 0, io.EOF
	}
	n, err := r.in.Read(p[:min(int64(len(p)), r.remaining)])
	r.remaining -= int64(n)
	if n == 0 {
		r.setError(err)
	}
	return n, r.err
}

// Unread returns octets that have arrived but were not read, without waiting.
// After ErrTooBig they continue the rejected message.
func (r *Reader) Unread() []byte {
	buffered, _ := r.in.Peek(r.in.Buffered())
	return buffered
}

// RemoveLimit lets the rest of a message that was too big be read, and any after it.
func (r *Reader) RemoveLimit() {
	r.limit = math.MaxInt64
	if errors.Is(r.err, ErrTooBig) {
		r.err = nil
	}
}

// scanContent finds more content, or the end of the message, or an error.
func (r *Reader) scanContent() {
	find := r.scanToDelimiter
	if r.chunked {
		find = r.readChunkHeader
	}
	n, err := find()
	if err != nil {
		r.setError(err)
		return
	}
	r.inMessage, r.remaining = n > 0, n
	r.size += n
	if r.size > r.limit {
		r.err = ErrTooBig
	}
}

func (r *Reader) setError(err error) {
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	r.err = err
}

// scanToDelimiter returns how many buffered octets are known to be content. If the
// delimiter is next, it consumes that and returns 0.
func (r *Reader) scanToDelimiter() (int64, error) {
	if _, err := r.in.Peek(len(endOfMessage)); err != nil {
		return 0, err
	}
	buffered, _ := r.in.Peek(r.in.Buffered())
	switch i := bytes.Index(buffered, []byte(endOfMessage)); i {
	case 0:
		_, err := r.in.Discard(len(endOfMessage))
		return 0, err
	case -1:
		// The last octets may be the start of a delimiter.
		return int64(len(buffered) - len(endOfMessage) + 1), nil
	default:
		return int64(i), nil
	}
}

// readChunkHeader consumes a chunk's header and returns its size, or consumes the
// end-of-chunks terminator and returns 0.
func (r *Reader) readChunkHeader() (int64, error) {
	first := r.size == 0
	if !first { // Next has consumed the line feed of the first header.
		if err := r.expectByte('\n'); err != nil {
			return 0, err
		}
	}
	if err := r.expectByte('#'); err != nil {
		return 0, err
	}
	for size := int64(0); ; {
		c, err := r.in.ReadByte()
		switch {
		case err != nil:
			return 0, err
		case c == '#' && size == 0 && !first:
			return 0, r.expectByte('\n')
		case c == '\n' && size > 0:
			return size, nil
		case c < '0' || c > '9' || (c == '0' && size == 0):
			return 0, fmt.Errorf("%w: unexpected %q in a chunk size", ErrMalformed, c)
		}
		size = size*10 + int64(c-'0')
		if size > math.MaxUint32 {
			return 0, fmt.Errorf("%w: a chunk size is at most 4294967295", ErrMalformed)
		}
	}
}

func (r *Reader) expectByte(expected byte) error {
	c, err := r.in.ReadByte()
	if err == nil && c != expected {
		return fmt.Errorf("%w: found %q for the %q of a chunk header, after %d octets; "+
			"a chunk size counts octets, not characters",
			ErrMalformed, c, expected, r.size)
	}
	return err
}
