// Package capture streams Ethernet frames from and to pcap and pcapng files.
//
// It decodes both formats itself, because policing depends on two things that
// gopacket's readers lose: timestamps in binary fractions of a second, and
// whether the frames carry their FCS.
package capture

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"slices"
	"time"

	"github.com/psfpd/psfpd/internal/model"
)

const (
	// MaxLength is the longest frame that a Reader accepts.
	MaxLength    = 65535
	headerLength = 14
	linkEthernet = 1
	bufferSize   = 1 << 16
)

// Frame is one Ethernet frame, without its FCS.
type Frame struct {
	Time model.NetworkTime
	// Data has the frame's original length.
	Data []byte
	// Missing counts the last octets of Data that a snap length cut off. They
	// are zero.
	Missing int
}

// record is a frame as stored in a file.
type record struct {
	// For a link type other than Ethernet, the other fields are unset.
	link           uint16
	direction      direction
	time           model.NetworkTime
	data           []byte
	originalLength uint32
	// fcs is the number of FCS octets that originalLength includes.
	fcs uint32
}

// direction is the direction of a frame at the capturing interface, as pcapng numbers it. It
// is 0 if the file does not specify it.
type direction uint8

const (
	inbound  direction = 1
	outbound direction = 2
)

// hasUnmarkedFCS reports whether the frame ends in a valid FCS that the file does not mark.
// The probability of a false positive is 2^-32.
func (rec record) hasUnmarkedFCS() bool {
	end := len(rec.data) - model.FCSOctets
	if rec.fcs != 0 || len(rec.data) != int(rec.originalLength) || end < headerLength {
		return false
	}
	return crc32.ChecksumIEEE(rec.data[:end]) == binary.LittleEndian.Uint32(rec.data[end:])
}

// A decoder reads one of the two formats. It returns io.EOF only between records.
type decoder interface {
	readRecord() (record, error)
}

// Reader reads the Ethernet frames that a port received from one capture, and checks that they
// are in time order. Its errors start with the capture's name.
type Reader struct {
	// Shift is added to each timestamp.
	Shift time.Duration
	// Outbound is true if the capture was taken at the other end of the link, so that the
	// frames which it marks as sent are the ones that the port received.
	Outbound bool

	name    string
	source  *countingReader
	size    int64
	closer  io.Closer
	decoder decoder

	stats readStats
	// lastTime is the time of the previous frame, and lastNumber its number in the file.
	lastTime   model.NetworkTime
	lastNumber int
	data       []byte
}

// Open opens a capture file.
func Open(path string) (*Reader, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	r, err := NewReader(path, f)
	if err != nil {
		_ = f.Close()
		return nil, err
	}
	if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
		r.size = info.Size()
	}
	r.closer = f
	return r, nil
}

// NewReader reads a pcap or pcapng capture, gzipped or not, from source.
func NewReader(name string, source io.Reader) (*Reader, error) {
	r := &Reader{name: name, source: &countingReader{Reader: source}}
	var err error
	r.decoder, err = detectFormat(bufio.NewReaderSize(r.source, bufferSize), true)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("truncated: the file ends inside its header")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return r, nil
}

func detectFormat(in *bufio.Reader, outermost bool) (decoder, error) {
	magic, err := in.Peek(4)
	switch {
	case len(magic) == 0 && err == io.EOF:
		return nil, errors.New("the file is empty")
	case err != nil:
		return nil, toUnexpectedEOF(err)
	case outermost && bytes.HasPrefix(magic, []byte{0x1f, 0x8b}):
		unzipped, err := gzip.NewReader(in)
		if err != nil {
			return nil, toUnexpectedEOF(err)
		}
		return detectFormat(bufio.NewReaderSize(unzipped, bufferSize), false)
	case binary.BigEndian.Uint32(magic) == sectionBlock:
		return &pcapngDecoder{octetReader: octetReader{in: in}}, nil
	case detectByteOrder(magic) != nil:
		return newPcapDecoder(octetReader{in: in, order: detectByteOrder(magic)})
	}
	compressors := map[string]string{
		"\x28\xb5\x2f\xfd": "zstd", "\xfd7zX": "xz", "BZh": "bzip2", "\x04\x22\x4d\x18": "lz4", "PK\x03\x04": "zip",
	}
	for prefix, tool := range compressors {
		if bytes.HasPrefix(magic, []byte(prefix)) {
			return nil, fmt.Errorf("compressed with %s; unpack it first, or use gzip", tool)
		}
	}
	return nil, fmt.Errorf("not a pcap or pcapng capture: it starts with %q", magic)
}

// Next returns the next frame as it was on the wire, or io.EOF. Its data is valid until the
// next call.
func (r *Reader) Next() (Frame, error) {
	rec, err := r.readReceivedRecord()
	if err != nil {
		return Frame{}, err
	}
	rec.time += model.NetworkTime(r.Shift)
	if rec.hasUnmarkedFCS() {
		rec.fcs = model.FCSOctets
		r.stats.unmarkedFCS++
	}
	err = r.checkRecord(rec)
	if err != nil {
		return Frame{}, r.wrapFrameError(r.stats.records, err)
	}
	r.stats.frames++
	r.lastTime, r.lastNumber = rec.time, r.stats.records
	return r.restoreFrame(rec), nil
}

// readReceivedRecord returns the next record, skipping those that the port did not receive.
func (r *Reader) readReceivedRecord() (record, error) {
	skipped := outbound
	if r.Outbound {
		skipped = inbound
	}
	for {
		rec, err := r.decoder.readRecord()
		if errors.Is(err, io.EOF) {
			return record{}, r.checkEOF()
		}
		r.stats.records++
		switch {
		case err != nil:
			return record{}, r.wrapFrameError(r.stats.records, describeReadError(err))
		case rec.link != linkEthernet:
			r.stats.addNonEthernet(rec.link)
		case rec.direction == skipped:
			r.stats.oppositeDirection++
		default:
			return rec, nil
		}
	}
}

// checkEOF returns io.EOF, unless no frame of the file was Ethernet.
func (r *Reader) checkEOF() error {
	if r.stats.nonEthernet > 0 && r.stats.nonEthernet == r.stats.records {
		r.stats.rejected = true
		return r.wrapFrameError(1, newLinkTypeError(r.stats.otherLinkTypes[0]))
	}
	r.stats.ended = true
	return io.EOF
}

// wrapFrameError prefixes err with the frame's number in the file, as Wireshark shows it.
func (r *Reader) wrapFrameError(number int, err error) error {
	return fmt.Errorf("%s: frame %d: %w", r.name, number, err)
}

func describeReadError(err error) error {
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("truncated: the file ends before this frame does; `editcap IN OUT` keeps the complete ones")
	case errors.Is(err, gzip.ErrChecksum):
		return errors.New("damaged: the gzip checksum is wrong")
	case errors.Is(err, gzip.ErrHeader):
		return errors.New("damaged: other data follows the end of the gzip stream")
	}
	return err
}

// restoreFrame extends rec to its length on the wire. A host captures the frames that it
// sends, and those from a virtual link, before padding.
func (r *Reader) restoreFrame(rec record) Frame {
	length := int(rec.originalLength - rec.fcs)
	onWire := max(length, model.MinFrameLength)
	known := rec.data[:min(length, len(rec.data))]
	if len(known) == onWire {
		return Frame{Time: rec.time, Data: known}
	}
	r.data = slices.Grow(r.data[:0], onWire)[:onWire]
	clear(r.data[copy(r.data, known):])
	if len(known) == length {
		return Frame{Time: rec.time, Data: r.data}
	}
	if len(known) < findHeadersEnd(known) {
		r.stats.truncatedHeaders++
	}
	return Frame{Time: rec.time, Data: r.data, Missing: onWire - len(known)}
}

func (r *Reader) checkRecord(rec record) error {
	switch {
	case rec.originalLength > MaxLength:
		return fmt.Errorf("%d octets is too long for Ethernet; "+
			"capture with offloads off (ethtool -K IF gro off gso off tso off)", rec.originalLength)
	case int(rec.originalLength) < len(rec.data):
		return fmt.Errorf("damaged: %d octets were captured of a frame of %d", len(rec.data), rec.originalLength)
	case rec.originalLength < headerLength+rec.fcs:
		return fmt.Errorf("%d octets is shorter than an Ethernet header", rec.originalLength)
	case len(rec.data) < headerLength:
		return fmt.Errorf("the snap length leaves %d octets, less than the Ethernet header; capture at least 128",
			len(rec.data))
	case rec.time < 0:
		return fmt.Errorf("a shift of %v takes it outside the years 1970 to 2262", r.Shift)
	case rec.time < r.lastTime:
		return fmt.Errorf("out of order: %d ns earlier than frame %d; `reordercap IN OUT` sorts a capture",
			r.lastTime-rec.time, r.lastNumber)
	}
	return nil
}

// Progress returns how many octets of the file have been read, and its size, or
// 0 where that is not known.
func (r *Reader) Progress() (read, size int64) { return r.source.count, r.size }

// Close closes the file that Open opened.
func (r *Reader) Close() error {
	if r.closer == nil {
		return nil
	}
	return r.closer.Close()
}

type countingReader struct {
	io.Reader
	count int64
}

func (c *countingReader) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.count += int64(n)
	return n, err
}

// octetReader is the stream that a decoder reads.
type octetReader struct {
	in     *bufio.Reader
	order  binary.ByteOrder
	buffer []byte
}

// readOctets returns the next n octets, which are valid until the next call. It returns io.EOF
// only if it reads none.
func (r *octetReader) readOctets(n int) ([]byte, error) {
	r.buffer = slices.Grow(r.buffer[:0], n)[:n]
	_, err := io.ReadFull(r.in, r.buffer)
	return r.buffer, err
}

func toUnexpectedEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
