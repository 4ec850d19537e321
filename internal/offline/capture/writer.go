package capture

import (
	"bufio"
	"compress/gzip"
	"fmt"
	"io"
	"math"
	"strings"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// Writer writes a capture with nanosecond timestamps.
type Writer struct {
	name       string
	buffer     *bufio.Writer
	compressor *gzip.Writer
	// Exactly one of pcap and pcapng is set, unless headerErr is.
	pcap      *pcapgo.Writer
	pcapng    *pcapgo.NgWriter
	headerErr error
}

// NewWriter writes pcap, or pcapng if name ends in .pcapng. A further .gz
// compresses either.
func NewWriter(name string, out io.Writer) *Writer {
	w := &Writer{name: name}
	base, compressed := strings.CutSuffix(strings.ToLower(name), ".gz")
	if compressed {
		w.compressor = gzip.NewWriter(out)
		out = w.compressor
	}
	w.buffer = bufio.NewWriterSize(out, bufferSize)
	if strings.HasSuffix(base, ".pcapng") {
		// The default options name the host's OS and architecture, so the output would depend on them.
		ethernet := pcapgo.NgInterface{LinkType: layers.LinkTypeEthernet, SnapLength: maxRecordSize}
		w.pcapng, w.headerErr = pcapgo.NewNgWriterInterface(w.buffer, ethernet, pcapgo.NgWriterOptions{})
	} else {
		w.pcap = pcapgo.NewWriterNanos(w.buffer)
		w.headerErr = w.pcap.WriteFileHeader(maxRecordSize, layers.LinkTypeEthernet)
	}
	return w
}

// Write appends f, without its last f.Missing octets.
func (w *Writer) Write(f Frame) error {
	data := f.Data[:len(f.Data)-f.Missing]
	info := gopacket.CaptureInfo{Timestamp: time.Unix(0, int64(f.Time)), CaptureLength: len(data), Length: len(f.Data)}
	switch {
	case w.headerErr != nil:
		return w.headerErr
	case w.pcapng != nil:
		return w.pcapng.WritePacket(info, data)
	case f.Time/1e9 > math.MaxUint32:
		return fmt.Errorf("%s: pcap has no times after the year 2106; name the file .pcapng", w.name)
	}
	return w.pcap.WritePacket(info, data)
}

// Close flushes the capture. It does not close the underlying writer.
func (w *Writer) Close() error {
	err := w.headerErr
	if err == nil && w.pcapng != nil {
		err = w.pcapng.Flush()
	}
	if err == nil {
		err = w.buffer.Flush()
	}
	if err == nil && w.compressor != nil {
		err = w.compressor.Close()
	}
	return err
}
