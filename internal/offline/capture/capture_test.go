package capture

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/testutil"
)

// newEthernetData returns a non-IP frame of n octets.
func newEthernetData(n int) []byte {
	data := make([]byte, n)
	for i := range data {
		data[i] = byte(i + 1)
	}
	return data
}

func newSampleFrames() []Frame {
	return []Frame{
		{Time: 1_700_000_000_000_001_000, Data: newEthernetData(61)},
		{Time: 1_700_000_000_000_001_000, Data: newEthernetData(60)},
		{Time: 1_700_000_001_999_999_000, Data: append(newEthernetData(30), make([]byte, 1470)...), Missing: 1470},
	}
}

func readAllFrames(file []byte) ([]Frame, error) {
	r, err := NewReader("in", bytes.NewReader(file))
	var frames []Frame
	for err == nil {
		var f Frame
		f, err = r.Next()
		if err == nil {
			f.Data = slices.Clone(f.Data)
			frames = append(frames, f)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return frames, err
}

// fileBuilder encodes capture files field by field, in either byte order.
type fileBuilder struct{ order binary.ByteOrder }

func (b fileBuilder) packFields(fields ...any) []byte {
	var out []byte
	for _, f := range fields {
		if n, ok := f.(int); ok {
			f = uint32(n)
		}
		var err error
		out, err = binary.Append(out, b.order, f)
		if err != nil {
			panic(err)
		}
	}
	return out
}

func (b fileBuilder) encodePcapHeader(link int) []byte {
	return b.packFields(uint32(magicNanoseconds), uint16(2), uint16(4), 0, 0, 65535, link)
}

func (b fileBuilder) encodePcap(frames []Frame) []byte {
	out := b.encodePcapHeader(1)
	for _, f := range frames {
		n := len(f.Data) - f.Missing
		out = append(out, b.packFields(int(f.Time/1e9), int(f.Time%1e9), n, len(f.Data), f.Data[:n])...)
	}
	return out
}

func padTo4(data []byte) []byte { return append(slices.Clone(data), make([]byte, -len(data)&3)...) }

func (b fileBuilder) encodeBlock(kind int, fields ...any) []byte {
	body := b.packFields(fields...)
	return b.packFields(kind, len(body)+12, body, len(body)+12)
}

func (b fileBuilder) encodeOption(code uint16, value ...byte) []byte {
	return b.packFields(code, uint16(len(value)), padTo4(value))
}

func (b fileBuilder) encodeSection() []byte {
	return b.encodeBlock(sectionBlock, byteOrderMagic, uint16(1), uint16(0), int64(-1))
}

func (b fileBuilder) encodeInterface(link uint16, options ...[]byte) []byte {
	return b.encodeBlock(1, link, uint16(0), 0, slices.Concat(options...))
}

func (b fileBuilder) encodePacket(iface int, ticks uint64, f Frame, options ...[]byte) []byte {
	n := len(f.Data) - f.Missing
	return b.encodeBlock(6, iface, uint32(ticks>>32), uint32(ticks), n, len(f.Data), padTo4(f.Data[:n]),
		slices.Concat(options...))
}

func (b fileBuilder) encodePcapng(frames []Frame) []byte {
	const names, statistics = 4, 5
	out := slices.Concat(b.encodeSection(), b.encodeInterface(113), b.encodeBlock(names, 0), b.encodeInterface(1, b.encodeOption(2, 'e'), b.encodeOption(9, 9)))
	for _, f := range frames {
		out = append(out, b.encodePacket(1, uint64(f.Time), f, b.encodeOption(1, []byte("a comment")...))...)
	}
	return append(out, b.encodeBlock(statistics, 1, 0, 0)...)
}

func compressGzip(t testing.TB, file []byte) []byte {
	var out bytes.Buffer
	z := gzip.NewWriter(&out)
	_, err := z.Write(file)
	testutil.Must(t, err)
	testutil.Must(t, z.Close())
	return out.Bytes()
}

func encodeAllFormats(t testing.TB) map[string][]byte {
	little, big := fileBuilder{binary.LittleEndian}, fileBuilder{binary.BigEndian}
	var micro, ng bytes.Buffer
	microWriter := pcapgo.NewWriter(&micro)
	testutil.Must(t, microWriter.WriteFileHeader(65535, layers.LinkTypeEthernet))
	ngWriter, err := pcapgo.NewNgWriter(&ng, layers.LinkTypeEthernet)
	testutil.Must(t, err)
	for _, f := range newSampleFrames() {
		info := gopacket.CaptureInfo{
			Timestamp: time.Unix(0, int64(f.Time)), Length: len(f.Data), CaptureLength: len(f.Data) - f.Missing,
		}
		testutil.Must(t, microWriter.WritePacket(info, f.Data[:info.CaptureLength]))
		testutil.Must(t, ngWriter.WritePacket(info, f.Data[:info.CaptureLength]))
	}
	testutil.Must(t, ngWriter.Flush())
	return map[string][]byte{
		"gopacket's pcap in µs": micro.Bytes(),
		"gopacket's pcapng":     ng.Bytes(),
		"little-endian pcap":    little.encodePcap(newSampleFrames()),
		"big-endian pcap":       big.encodePcap(newSampleFrames()),
		"big-endian pcapng":     big.encodePcapng(newSampleFrames()),
		"two sections":          append(little.encodePcapng(newSampleFrames()[:1]), big.encodePcapng(newSampleFrames()[1:])...),
		"gzipped pcap":          compressGzip(t, little.encodePcap(newSampleFrames())),
		"gzipped pcapng":        compressGzip(t, big.encodePcapng(newSampleFrames())),
	}
}

func TestAllFormatsDecodeEqually(t *testing.T) {
	for name, file := range encodeAllFormats(t) {
		got, err := readAllFrames(file)
		if diff := cmp.Diff(newSampleFrames(), got); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
	}
}

func TestTruncatedFileYieldsOnlyOriginalFrames(t *testing.T) {
	for name, file := range encodeAllFormats(t) {
		clean := 0
		for n := 1; n < len(file); n++ {
			got, err := readAllFrames(file[:n])
			if len(got) > 0 && !cmp.Equal(got, newSampleFrames()[:len(got)]) {
				t.Fatalf("%s cut at %d gives other frames", name, n)
			}
			if err == nil {
				clean++
			} else if !strings.Contains(err.Error(), "truncated") {
				t.Fatalf("%s cut at %d: %v", name, n, err)
			}
		}
		if blocks := 12; clean > blocks {
			t.Errorf("%s: %d cuts went unnoticed, more than it has blocks", name, clean)
		}
	}
}

func TestTimestampResolutions(t *testing.T) {
	b := fileBuilder{binary.LittleEndian}
	for _, c := range []struct {
		options []byte
		steps   uint64
		want    model.NetworkTime
	}{
		{nil, 1_500_001, 1_500_001_000},
		{b.encodeOption(9, 0), 7, 7e9},
		{b.encodeOption(9, 12), 2_000_000_003_999, 2_000_000_003},
		{b.encodeOption(9, 0x80|20), 3<<20 | 3<<18, 3_750_000_000},
		{b.encodeOption(9, 0x80|32), 5<<32 | 7<<29, 5_875_000_000},
		{b.encodeOption(14, b.packFields(int64(-2))...), 3_000_001, 1_000_001_000},
	} {
		got, err := readAllFrames(slices.Concat(b.encodeSection(), b.encodeInterface(1, c.options), b.encodePacket(0, c.steps, newSampleFrames()[0])))
		if err != nil || got[0].Time != c.want {
			t.Errorf("options %x: got %v, %v; want %d", c.options, got, err, c.want)
		}
	}
}

func TestMarkedFCSIsRemoved(t *testing.T) {
	b, f := fileBuilder{binary.BigEndian}, Frame{Data: newEthernetData(64)}
	for name, file := range map[string][]byte{
		"pcap":      append(b.encodePcapHeader(2<<28|1<<26|1), b.packFields(0, 0, 64, 64, f.Data)...),
		"in octets": slices.Concat(b.encodeSection(), b.encodeInterface(1, b.encodeOption(13, 4)), b.encodePacket(0, 0, f)),
		"in bits":   slices.Concat(b.encodeSection(), b.encodeInterface(1, b.encodeOption(13, 32)), b.encodePacket(0, 0, f)),
		"in flags":  slices.Concat(b.encodeSection(), b.encodeInterface(1), b.encodePacket(0, 0, f, b.encodeOption(2, b.packFields(4<<5)...))),
	} {
		if got, err := readAllFrames(file); err != nil || !bytes.Equal(got[0].Data, newEthernetData(60)) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestErrorsReportCause(t *testing.T) {
	b, f := fileBuilder{binary.LittleEndian}, newSampleFrames()[0]
	start := slices.Concat(b.encodeSection(), b.encodeInterface(1))
	corrupt := compressGzip(t, b.encodePcap(newSampleFrames()))
	corrupt[len(corrupt)-6]++
	for want, file := range map[string][]byte{
		"in: the file is empty":                       nil,
		`not a pcap or pcapng capture: it starts`:     []byte("<config/>"),
		"compressed with zstd":                        []byte("\x28\xb5\x2f\xfd...."),
		"link type is 113, Linux cooked":              b.encodePcapHeader(113),
		"frame 1: not Ethernet: its link type is 999": slices.Concat(b.encodeSection(), b.encodeInterface(999), b.encodePacket(0, 0, f)),
		"frame 2: out of order: 5 ns earlier": b.encodePcap([]Frame{{Time: 9, Data: f.Data},
			{Time: 4, Data: f.Data}}),
		"shorter than an Ethernet header":          b.encodePcap([]Frame{{Data: newEthernetData(13)}}),
		"the snap length leaves 12":                b.encodePcap([]Frame{{Data: newEthernetData(60), Missing: 48}}),
		"offloads off":                             b.encodePcap([]Frame{{Data: newEthernetData(70000)}}),
		"announces 1073741824 octets":              append(b.encodePcapHeader(1), b.packFields(0, 0, 1<<30, 1<<30)...),
		"61 octets were captured of a frame of 60": append(b.encodePcapHeader(1), b.packFields(0, 0, 61, 60, f.Data)...),
		"no timestamp":                             slices.Concat(start, b.encodeBlock(3, 60, newEthernetData(60))),
		"names interface 1 of 1":                   slices.Concat(start, b.encodePacket(1, 0, f)),
		"outside the years":                        slices.Concat(start, b.encodePacket(0, 1<<63, f)),
		"the two lengths":                          slices.Concat(start, b.packFields(5, 12, 16)),
		"a second capture starts here": slices.Concat(b.encodePcap(newSampleFrames()),
			fileBuilder{binary.BigEndian}.encodePcap(newSampleFrames())),
		"follows the end of the gzip stream": append(compressGzip(t, b.encodePcap(newSampleFrames())), make([]byte, 512)...),
		"gzip checksum":                      corrupt,
	} {
		if _, err := readAllFrames(file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestTruncatedHeadersAreCounted(t *testing.T) {
	udp := newEthernetData(100)
	copy(udp[12:], []byte{0x81, 0, 0, 1, 0x08, 0, 0x45})
	file := fileBuilder{binary.BigEndian}.encodePcap([]Frame{{Data: udp, Missing: 58}, {Data: udp, Missing: 59},
		{Data: udp, Missing: 85}, newSampleFrames()[2]})
	r, err := NewReader("in", bytes.NewReader(file))
	testutil.Must(t, err)
	for i, want := range []int{0, 1, 2, 2} {
		if _, err := r.Next(); err != nil || r.stats.truncatedHeaders != want {
			t.Errorf("after frame %d: %d, %v; want %d", i+1, r.stats.truncatedHeaders, err, want)
		}
	}
	if got := r.Warnings(); len(got) != 1 || !strings.Contains(got[0], "headers of 2 of 4 frames") {
		t.Errorf("warnings are %q", got)
	}
}

func TestShift(t *testing.T) {
	r, err := NewReader("in", bytes.NewReader(fileBuilder{binary.BigEndian}.encodePcap(newSampleFrames())))
	testutil.Must(t, err)
	r.Shift = 37 * time.Second
	if f, err := r.Next(); err != nil || f.Time != newSampleFrames()[0].Time+37e9 {
		t.Errorf("got %d, %v", f.Time, err)
	}
	r.Shift = 250 * 365 * 24 * time.Hour
	if _, err := r.Next(); err == nil || !strings.Contains(err.Error(), "outside the years") {
		t.Errorf("got %v for a time that overflows", err)
	}
}

func TestGopacketReadsWriterOutput(t *testing.T) {
	for _, name := range []string{"a.pcap", "a.pcap.gz", "a.pcapng", "A.PCAPNG.GZ"} {
		var file bytes.Buffer
		w := NewWriter(name, &file)
		frames := newSampleFrames()
		frames[2].Time += 999
		for _, f := range frames {
			testutil.Must(t, w.Write(f))
		}
		testutil.Must(t, w.Close())
		if zipped := file.Bytes()[0] == 0x1f; zipped != strings.HasSuffix(strings.ToLower(name), ".gz") {
			t.Errorf("%s: gzipped is %v", name, zipped)
		}
		var source gopacket.PacketDataSource
		var err error
		if strings.Contains(strings.ToLower(name), "ng") {
			source, err = pcapgo.NewNgReader(&file, pcapgo.DefaultNgReaderOptions)
		} else {
			source, err = pcapgo.NewReader(&file)
		}
		testutil.Must(t, err)
		for _, f := range frames {
			data, info, err := source.ReadPacketData()
			testutil.Must(t, err)
			if info.Timestamp.UnixNano() != int64(f.Time) || info.Length != len(f.Data) ||
				!bytes.Equal(data, f.Data[:len(f.Data)-f.Missing]) {
				t.Errorf("%s: read %+v for the frame at %d", name, info, f.Time)
			}
		}
	}
}

func FuzzReader(f *testing.F) {
	for _, file := range encodeAllFormats(f) {
		f.Add(file)
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		frames, _ := readAllFrames(file)
		for i, frame := range frames {
			if len(frame.Data)-frame.Missing < headerLength || len(frame.Data) > MaxLength ||
				frame.Time < frames[max(i-1, 0)].Time {
				t.Fatalf("frame %d: %d octets at %d", i+1, len(frame.Data), frame.Time)
			}
		}
	})
}
