package bridge

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/testutil"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/bridgetest"
	"github.com/psfpd/psfpd/internal/testutil/frametest"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
)

const deniedPort, allowedPort = 5000, 5001

// formatUDPDenyRule returns a configuration that drops UDP datagrams to deniedPort on eth0.
func formatUDPDenyRule() string {
	return `<stream-identity xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification">` +
		"<index>1</index><handle>1</handle><out-facing><input-port>eth0</input-port></out-facing>" +
		fmt.Sprintf("<ip-stream-identification><next-protocol>udp</next-protocol><destination-port>%d</destination-port>", deniedPort) +
		"</ip-stream-identification></stream-identity>" + formatDenyFilter("<stream-handle>1</stream-handle>")
}

// sendDatagram sends size octets through the Linux IP stack. Each of options is an IPv6 socket option that
// adds an extension header of padding.
func sendDatagram(t *testing.T, to netip.AddrPort, size int, options ...int) {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to))
	testutil.Must(t, err)
	defer func() { testutil.Must(t, conn.Close()) }()
	raw, err := conn.SyscallConn()
	testutil.Must(t, err)
	for _, option := range options {
		testutil.Must(t, raw.Control(func(fd uintptr) {
			testutil.Must(t, unix.SetsockoptString(int(fd), unix.IPPROTO_IPV6, option, "\x00\x00\x01\x04\x00\x00\x00\x00"))
		}))
	}
	_, err = conn.Write([]byte(strings.Repeat(bridgetest.Signature, size/len(bridgetest.Signature))))
	testutil.Must(t, err)
}

func TestLinuxDatagramsAreIdentifiedByPort(t *testing.T) {
	runOnEachDataPath(t, func(t *testing.T, args []string) {
		n := bridgetest.NewNetwork(t, "p0", "p1")
		b := bridgetest.StartBridge(t, args, "p0", "p1")
		b.Commit(formatUDPDenyRule())
		testutil.Must(t, os.WriteFile("/proc/sys/net/ipv6/conf/p0-far/disable_ipv6", []byte("0"), 0))
		ipv4, ipv6 := netip.MustParseAddr("192.0.2.2"), netip.MustParseAddr("2001:db8::2")
		netnstest.RunIP(t, "address add 192.0.2.1/24 dev p0-far")
		netnstest.RunIP(t, "address add 2001:db8::1/64 dev p0-far nodad")
		for _, to := range []netip.Addr{ipv4, ipv6} {
			netnstest.RunIP(t, "neighbour add "+to.String()+" lladdr 0a:00:00:00:00:01 dev p0-far")
		}
		for _, c := range []struct {
			to               netip.Addr
			size, frameCount int
			options          []int
		}{
			{ipv4, 100, 1, nil},
			{ipv4, 4000, 3, nil},
			{ipv6, 2000, 2, nil},
			{ipv6, 100, 1, []int{unix.IPV6_DSTOPTS}},
			{ipv6, 4000, 3, []int{unix.IPV6_HOPOPTS, unix.IPV6_DSTOPTS}},
		} {
			for port, expected := range map[uint16]int{deniedPort: 0, allowedPort: c.frameCount} {
				sendDatagram(t, netip.AddrPortFrom(c.to, port), c.size, c.options...)
				if got := len(n.DeliverFrames(0)[1]); got != expected {
					t.Errorf("%+v to port %d: %d frames passed, expected %d", c, port, got, expected)
				}
			}
		}
		// The filter has counted every fragment.
		expectStatus(t, b, `(?m)^br0/c0 +1 +1 +1 +- +0 +0 +10 +0 `)
	})
}

func encodeFrame(p frametest.Packet, destinationPort uint16) [][]byte {
	const addressesSize, size = 12, 600
	p.Destination, p.Protocol, p.DestinationPort = p.Source, frametest.UDP, destinationPort
	frame := p.AppendHeaders(MakeStationFrame(bridgetest.Broadcast, makeHostAddress(0), 0)[:addressesSize], size)
	return [][]byte{append(frame, make([]byte, addressesSize+size-len(frame))...)}
}

func TestDeepHeadersAreParsedOrDropped(t *testing.T) {
	type extensions = []frametest.Extension
	var (
		ipv4, ipv6     = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")
		options        = frametest.Extension{Protocol: frametest.DestinationOptions, Size: 8}
		fragment       = frametest.Extension{Protocol: frametest.FragmentHeader, Size: 8}
		authentication = frametest.Extension{Protocol: frametest.Authentication, Size: 24}
	)
	parsed := map[string]frametest.Packet{
		"two priority tags": {Source: ipv4, Tags: []uint16{frametest.CTag, frametest.CTag}},
		"an S-tag":          {Source: ipv4, Tags: []uint16{frametest.STag}},
		"mixed tags":        {Source: ipv6, Tags: []uint16{frametest.RTag, frametest.CTag, frametest.STag, frametest.RTag}},
		"AH on IPv4":        {Source: ipv4, OptionWords: 2, Extensions: extensions{authentication}},
		"the deepest headers": {
			Source: ipv6, Tags: slices.Repeat([]uint16{frametest.RTag}, 8),
			Extensions: append(slices.Repeat(extensions{options}, 7), frametest.Extension{Protocol: frametest.Routing, Size: 264}),
		},
	}
	unclassifiable := map[string]frametest.Packet{
		"too many tags":          {Source: ipv4, Tags: slices.Repeat([]uint16{frametest.STag}, 9)},
		"too many extensions":    {Source: ipv6, Extensions: slices.Repeat(extensions{options}, 9)},
		"too long an extension":  {Source: ipv6, Extensions: extensions{{Protocol: frametest.Routing, Size: 272}}},
		"two fragment headers":   {Source: ipv6, Extensions: extensions{fragment, fragment}},
		"a fragment alone":       {Source: ipv4, Fragment: frametest.LaterFragment, DatagramID: 9},
		"a short first fragment": {Source: ipv6, Extensions: extensions{fragment, options}, Fragment: frametest.ShortFirstFragment},
	}
	runOnEachDataPath(t, func(t *testing.T, args []string) {
		c := bridgetest.NewNetwork(t, "p0", "p1")
		b := bridgetest.StartBridge(t, args, "p0", "p1")
		for name, p := range unclassifiable {
			c.ExpectDelivery(name+", with no IP identity", 0, encodeFrame(p, deniedPort), 1)
		}
		b.Commit(formatUDPDenyRule())
		for name, p := range parsed {
			c.ExpectDelivery(name+", to the denied port", 0, encodeFrame(p, deniedPort))
			c.ExpectDelivery(name+", to another port", 0, encodeFrame(p, allowedPort), 1)
		}
		for name, p := range unclassifiable {
			c.ExpectDelivery(name, 0, encodeFrame(p, allowedPort))
			c.ExpectDelivery(name+", where no IP identity receives", 1, encodeFrame(p, deniedPort), 0)
		}
		expectStatus(t, b, fmt.Sprintf(`(?m)^eth0 +0 +0 +0 +%d$`, len(unclassifiable)))
	})
}
