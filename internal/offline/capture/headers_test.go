package capture

import (
	"net/netip"
	"testing"

	"github.com/psfpd/psfpd/internal/testutil/frametest"
)

func TestFindHeadersEndSkipsTagsAndExtensions(t *testing.T) {
	authentication := frametest.Extension{Protocol: frametest.Authentication, Size: 24}
	for address, extensions := range map[string][]frametest.Extension{
		"192.0.2.1": {authentication},
		"2001:db8::1": {
			{Protocol: frametest.Routing, Size: 40}, {Protocol: frametest.FragmentHeader, Size: 8}, authentication,
		},
	} {
		frame := frametest.Packet{
			Tags: []uint16{frametest.STag, frametest.RTag, frametest.CTag}, Extensions: extensions, Protocol: frametest.UDP,
			Source: netip.MustParseAddr(address), Destination: netip.MustParseAddr(address),
		}.AppendHeaders(make([]byte, 12), 200)
		if got := findHeadersEnd(frame); got != len(frame) {
			t.Errorf("%s: the headers end at %d, expected %d", address, got, len(frame))
		}
		for size := headerLength; size < len(frame); size++ {
			if got := findHeadersEnd(frame[:size]); got <= size {
				t.Errorf("%s cut at %d: the headers end at %d", address, size, got)
			}
		}
	}
}
