package framing

import (
	"io"
	"strconv"
	"unicode/utf8"
)

const (
	// chunkSize lets a chunk and its framing fit one SSH packet of 32 KiB.
	chunkSize     = 32<<10 - maxHeaderSize - len(endOfMessage)
	maxHeaderSize = len("\n#32768\n")
)

// Writer writes one message after another. It starts with end-of-message
// framing, under which the content must not contain the delimiter. A short
// message takes one write. An error is permanent.
type Writer struct {
	out     io.Writer
	chunked bool
	buf     []byte // space for a chunk header, then the content not yet sent
	err     error
}

// NewWriter returns a Writer that sends its messages to w.
func NewWriter(w io.Writer) *Writer {
	return &Writer{out: w, buf: make([]byte, maxHeaderSize, maxHeaderSize+chunkSize+len(endOfMessage))}
}

// UseChunks switches to chunked framing. Call it between two messages.
func (w *Writer) UseChunks() { w.chunked = true }

// Write adds to the current message.
func (w *Writer) Write(p []byte) (int, error) { return writeContent(w, p) }

// WriteString adds to the current message.
func (w *Writer) WriteString(s string) (int, error) { return writeContent(w, s) }

func writeContent[T string | []byte](w *Writer, p T) (int, error) {
	written := 0
	for w.err == nil {
		n := min(len(p)-written, maxHeaderSize+chunkSize-len(w.buf))
		w.buf = append(w.buf, p[written:written+n]...)
		written += n
		if written == len(p) {
			break
		}
		w.flushChunk()
	}
	return written, w.err
}

// flushChunk sends a full buffer except its last character, which may be
// incomplete: ncclient decodes each chunk as UTF-8 by itself.
func (w *Writer) flushChunk() {
	end := len(w.buf)
	split := end - 1
	for split > end-utf8.UTFMax && !utf8.RuneStart(w.buf[split]) {
		split--
	}
	w.writeFrame(w.buf[:split], "")
	w.buf = append(w.buf[:maxHeaderSize], w.buf[split:end]...)
}

// End ends the current message, which must not be empty, and sends what is left
// of it. It returns the first error of any write.
func (w *Writer) End() error {
	if w.err != nil {
		return w.err
	}
	if w.chunked {
		w.writeFrame(w.buf, endOfChunks)
	} else {
		w.writeFrame(w.buf, endOfMessage)
	}
	w.buf = w.buf[:maxHeaderSize]
	return w.err
}

func (w *Writer) writeFrame(buf []byte, terminator string) {
	start := maxHeaderSize
	if w.chunked {
		header := "\n#" + strconv.Itoa(len(buf)-maxHeaderSize) + "\n"
		start -= len(header)
		copy(buf[start:], header)
	}
	_, w.err = w.out.Write(append(buf[start:], terminator...))
}
