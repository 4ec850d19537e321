package capture

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"hash/crc32"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/psfpd/psfpd/internal/testutil"
)

// readFrameLengths returns the length of each frame that is read, and the warnings.
func readFrameLengths(t *testing.T, file []byte, outbound bool) ([]int, string) {
	t.Helper()
	r, err := NewReader("in", bytes.NewReader(file))
	testutil.Must(t, err)
	r.Outbound = outbound
	var lengths []int
	for {
		f, err := r.Next()
		if errors.Is(err, io.EOF) {
			return lengths, strings.Join(r.Warnings(), "\n")
		}
		testutil.Must(t, err)
		lengths = append(lengths, len(f.Data))
	}
}

func appendFCS(data []byte) []byte {
	return binary.LittleEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
}

func TestReaderReturnsOnlyReceivedFrames(t *testing.T) {
	b := fileBuilder{binary.LittleEndian}
	frame := func(n int) Frame { return Frame{Data: newEthernetData(n)} }
	flags := func(value int) []byte { return b.encodeOption(optionFlags, b.packFields(value)...) }
	// The skipped frames are also out of order, as with a host's timestamps.
	bothWays := slices.Concat(b.encodeSection(), b.encodeInterface(1),
		b.encodePacket(0, 5, frame(61), flags(1)), b.encodePacket(0, 4, frame(62), flags(2)), b.encodePacket(0, 6, frame(63)))
	for name, c := range map[string]struct {
		file     []byte
		outbound bool
		lengths  []int
		warning  string
	}{
		"at the port":   {bothWays, false, []int{61, 63}, "in: warning: 1 of 3 frames are marked outbound"},
		"at the talker": {bothWays, true, []int{62, 63}, "in: warning: 1 of 3 frames are marked inbound"},
		"other links": {
			slices.Concat(b.encodeSection(), b.encodeInterface(0), b.encodeInterface(1), b.encodeInterface(227),
				b.encodePacket(0, 9, frame(8)), b.encodePacket(1, 1, frame(70)), b.encodePacket(2, 0, frame(16))),
			false, []int{70}, "2 of 3 frames are not Ethernet, and are skipped: link type 0, loopback; 227, CAN",
		},
		"unmarked FCS": {
			b.encodePcap([]Frame{{Data: appendFCS(newEthernetData(100))}, frame(104), {Data: appendFCS(newEthernetData(42))}}),
			false, []int{100, 104, 60}, "in: note: 2 of 3 frames end in an FCS",
		},
		"a marked FCS goes once": {
			slices.Concat(b.encodeSection(), b.encodeInterface(1, b.encodeOption(optionFCSLength, 4)),
				b.encodePacket(0, 0, Frame{Data: appendFCS(appendFCS(newEthernetData(100)))})),
			false, []int{104}, "",
		},
		"unpadded": {b.encodePcap([]Frame{frame(14), frame(59), frame(60), frame(61)}), false, []int{60, 60, 60, 61}, ""},
	} {
		lengths, warnings := readFrameLengths(t, c.file, c.outbound)
		one := strings.Contains(warnings, c.warning) && !strings.Contains(warnings, "\n")
		if !slices.Equal(lengths, c.lengths) || !one || c.warning == "" && warnings != "" {
			t.Errorf("%s: got %v and %q", name, lengths, warnings)
		}
	}
}

func TestPaddingIsZero(t *testing.T) {
	b := fileBuilder{binary.BigEndian}
	got, err := readAllFrames(b.encodePcap([]Frame{{Data: appendFCS(newEthernetData(42))}, {Data: newEthernetData(42), Missing: 22}}))
	testutil.Must(t, err)
	want := []Frame{
		{Data: append(newEthernetData(42), make([]byte, 18)...)},
		{Data: append(newEthernetData(20), make([]byte, 40)...), Missing: 40},
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestErrorFrameNumbersIncludeSkippedFrames(t *testing.T) {
	b, f := fileBuilder{binary.LittleEndian}, Frame{Data: newEthernetData(60)}
	_, err := readAllFrames(slices.Concat(b.encodeSection(), b.encodeInterface(0), b.encodeInterface(1),
		b.encodePacket(1, 9, f), b.encodePacket(0, 9, f), b.encodePacket(1, 8, f)))
	if err == nil || !strings.Contains(err.Error(), "frame 3: out of order: 1000 ns earlier than frame 1") {
		t.Errorf("got %v", err)
	}
}

func TestFindIPEncapsulation(t *testing.T) {
	ipv6 := func(next string) string { return "86dd 60000000 0010" + next + "40" + strings.Repeat("00", 32) }
	for after, want := range map[string]string{
		"0800 45":                                    "",
		"8100 000a 0800 45":                          "",
		"8100 000a f1c1 0000 0001 0800 45":           "",
		"8100 000a 8100 000b 88f7":                   "",
		"8100 000a 8100 000b 0800 45":                "",
		"88a8 000a 8100 000b 86dd 60":                "",
		"892f 0000 0001 0800 45":                     "an HSR tag",
		"8847 00001040 00002140 45":                  "an MPLS label",
		"88a8 000a 892f 0000 0001 8100 000b 0800 45": "an HSR tag",
		"8847 00002140 00":                           "",
		"8864 1100 0001 0020 0021 45":                "PPPoE",
		"8864 1100 0001 0020 c021":                   "",
		"8100 000a 88e5":                             "MACsec",
		"0040 aaaa03 000000 0800 45":                 "an LLC and SNAP header",
		"0026 424203":                                "",
		ipv6("11"):                                   "",
		ipv6("00") + "1100 000000000000 1388":        "",
		ipv6("00") + "3a00 000000000000 8f00":        "",
	} {
		rest, err := hex.DecodeString(strings.ReplaceAll(after, " ", ""))
		testutil.Must(t, err)
		frame := slices.Concat(newEthernetData(12), rest, make([]byte, 40))
		if got := (Frame{Data: frame}).FindIPEncapsulation(); got != want {
			t.Errorf("%s: got %q, want %q", after, got, want)
		}
		// A frame may be truncated at any offset.
		for n := headerLength; n < len(frame); n++ {
			if got := (Frame{Data: frame[:n]}).FindIPEncapsulation(); got != "" && got != want {
				t.Errorf("%s cut at %d: got %q", after, n, got)
			}
		}
	}
}
