package attach

import (
	"bytes"
	"testing"
)

func TestChecksums(t *testing.T) {
	for name, c := range map[string]struct {
		segment, want []byte
		offset        int
	}{
		"RFC 1071, section 3": {[]byte{0, 1, 0xF2, 3, 0xF4, 0xF5, 0xF6, 0xF7}, []byte{0x22, 0x0D}, 6},
		"never zero":          {[]byte{0xFF, 0xFF, 0, 0}, []byte{0xFF, 0xFF}, 2},
		"RFC 3720, B.4":       {make([]byte, 32), []byte{0xAA, 0x36, 0x91, 0x8A}, 8},
		"beyond the end":      {[]byte{1, 2, 3}, []byte{3}, 2},
	} {
		if completeChecksum(c.segment, c.offset); !bytes.HasPrefix(c.segment[c.offset:], c.want) {
			t.Errorf("%s: got %x", name, c.segment)
		}
	}
}
