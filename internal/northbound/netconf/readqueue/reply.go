package readqueue

import (
	"bytes"
	"cmp"
	"compress/flate"
	"errors"
	"io"
	"sync"
)

// errCompressed interrupts the encoding of a result that has been compressed.
var errCompressed = errors.New("the result has been compressed")

// Reply is one client's reference to a result. It is not safe for concurrent use.
type Reply struct {
	result         *result
	mu             *sync.Mutex
	encodeSlots    chan struct{}
	release, evict func()
}

// Close releases the result.
func (r *Reply) Close() { r.release() }

// Send writes the result to w.
func (r *Reply) Send(w io.Writer) error {
	aw := &asyncWriter{
		out: w, encodeSlots: r.encodeSlots, compressDone: r.result.compressDone, lastWrite: make(chan error, 1),
	}
	aw.lastWrite <- nil
	err := aw.runEncoder(r.loadEncoder())
	if errors.Is(err, errCompressed) {
		// A stalled client needs no decompressor until its write completes.
		err = aw.flush()
		if err == nil {
			aw.compressDone = nil
			err = aw.runEncoder(r.newResumeEncoder(aw.sent))
		}
	}
	return cmp.Or(aw.flush(), err)
}

func (r *Reply) loadEncoder() Encoder {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.result.encode == nil {
		return func(io.Writer) error { return errCompressed }
	}
	return r.result.encode
}

// newResumeEncoder returns an Encoder for the compressed result, without its first sent
// octets.
func (r *Reply) newResumeEncoder(sent int64) Encoder {
	return func(w io.Writer) error {
		decompressor := flate.NewReader(bytes.NewReader(r.result.compressed))
		if _, err := io.CopyN(io.Discard, decompressor, sent); err != nil {
			return err
		}
		_, err := io.Copy(w, decompressor)
		return err
	}
}

func compressOutput(encode Encoder) []byte {
	var compressed bytes.Buffer
	// The level is valid, and a write to a Buffer never fails.
	w, _ := flate.NewWriter(&compressed, flate.BestSpeed)
	_ = encode(w)
	_ = w.Close()
	return bytes.Clone(compressed.Bytes())
}

// asyncWriter writes to a client from another goroutine, so that the encoding goroutine can
// release the result while the client is stalled.
type asyncWriter struct {
	out          io.Writer
	encodeSlots  chan struct{}
	compressDone <-chan struct{}
	// lastWrite holds the error of the last write, while none is in progress.
	lastWrite chan error
	buffer    []byte
	sent      int64
}

// runEncoder holds one of encodeSlots, except while it waits for the client.
func (aw *asyncWriter) runEncoder(encode Encoder) error {
	aw.encodeSlots <- struct{}{}
	defer func() { <-aw.encodeSlots }()
	return encode(aw)
}

func (aw *asyncWriter) Write(p []byte) (int, error) {
	<-aw.encodeSlots
	defer func() { aw.encodeSlots <- struct{}{} }()
	select {
	case <-aw.compressDone:
		return 0, errCompressed
	case err := <-aw.lastWrite:
		if err != nil {
			aw.lastWrite <- err
			return 0, err
		}
	}
	aw.buffer = append(aw.buffer[:0], p...)
	aw.sent += int64(len(p))
	go func() {
		_, err := aw.out.Write(aw.buffer)
		aw.lastWrite <- err
	}()
	return len(p), nil
}

// flush waits for the write in progress.
func (aw *asyncWriter) flush() error {
	err := <-aw.lastWrite
	aw.lastWrite <- err
	return err
}
