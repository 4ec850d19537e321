package attach_test

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/softswitch/attach"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/kerneltest"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
	"github.com/psfpd/psfpd/internal/testutil/qemutest"
)

// A gsoCase is a packet as a virtual machine writes it to a tap.
type gsoCase struct {
	tags                     string
	ipv6, tcp                bool
	segmentSize, payloadSize int
}

// buildFrame returns the frame for payload, which starts at offset in the whole packet, and the
// offset of its transport header.
func (c gsoCase) buildFrame(t *testing.T, payload []byte, offset int) (frame []byte, transportStart int) {
	protocol, headerSize := layers.IPProtocolUDP, 8
	var transport interface {
		gopacket.SerializableLayer
		SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
	} = &layers.UDP{SrcPort: 1000, DstPort: 2000}
	if last := offset+len(payload) == c.payloadSize; c.tcp {
		protocol, headerSize = layers.IPProtocolTCP, 20
		transport = &layers.TCP{SrcPort: 1000, DstPort: 2000, Seq: 0xFFFFFF00 + uint32(offset), ACK: true, PSH: last, FIN: last}
	}
	ethernet := &layers.Ethernet{
		SrcMAC: net.HardwareAddr{2, 0, 0, 0, 0, 1}, DstMAC: net.HardwareAddr{2, 0, 0, 0, 0, 2}, EthernetType: layers.EthernetTypeIPv4,
	}
	var ip interface {
		gopacket.SerializableLayer
		gopacket.NetworkLayer
	} = &layers.IPv4{
		Version: 4, TTL: 9, Id: uint16(5 + offset/c.segmentSize), Protocol: protocol, SrcIP: net.IP{192, 0, 2, 1}, DstIP: net.IP{192, 0, 2, 2},
	}
	if c.ipv6 {
		ethernet.EthernetType = layers.EthernetTypeIPv6
		ip = &layers.IPv6{Version: 6, HopLimit: 9, NextHeader: protocol, SrcIP: net.ParseIP("2001:db8::1"), DstIP: net.ParseIP("2001:db8::2")}
	}
	testutil.Must(t, transport.SetNetworkLayerForChecksum(ip))
	buffer := gopacket.NewSerializeBuffer()
	testutil.Must(t, gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
		ethernet, ip, transport, gopacket.Payload(payload)))
	frame = slices.Insert(buffer.Bytes(), 12, []byte(c.tags)...)
	return frame, len(frame) - len(payload) - headerSize
}

// buildPacket returns a struct virtio_net_hdr and the whole packet, whose checksum field
// has the sum of the pseudo-header.
func (c gsoCase) buildPacket(t *testing.T, payload []byte) []byte {
	frame, start := c.buildFrame(t, payload, 0)
	gsoType, checksumOffset, protocol, addresses := byte(unix.VIRTIO_NET_HDR_GSO_UDP_L4), 6, unix.IPPROTO_UDP, frame[start-8:start]
	if c.tcp {
		gsoType, checksumOffset, protocol = unix.VIRTIO_NET_HDR_GSO_TCPV4, 16, unix.IPPROTO_TCP
	}
	if c.ipv6 {
		addresses = frame[start-32 : start]
	}
	if c.tcp && c.ipv6 {
		gsoType = unix.VIRTIO_NET_HDR_GSO_TCPV6
	}
	sum := protocol + len(frame) - start
	for word := range slices.Chunk(addresses, 2) {
		sum += int(binary.BigEndian.Uint16(word))
	}
	binary.BigEndian.PutUint16(frame[start+checksumOffset:], uint16(sum%0xFFFF))
	header := []byte{unix.VIRTIO_NET_HDR_F_NEEDS_CSUM, gsoType}
	for _, field := range []int{len(frame) - len(payload), c.segmentSize, start, checksumOffset} {
		header = binary.NativeEndian.AppendUint16(header, uint16(field))
	}
	return append(header, frame...)
}

func addTap(t *testing.T, name string) *os.File {
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0)
	testutil.Must(t, err)
	tap := os.NewFile(uintptr(fd), name)
	t.Cleanup(func() { _ = tap.Close() })
	request, err := unix.NewIfreq(name)
	testutil.Must(t, err)
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
	testutil.Must(t, unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
	netnstest.RunIP(t, "link set "+name+" up")
	return tap
}

func (f *fixture) checkTapSegments(t *testing.T, tap *os.File) {
	random := rand.NewChaCha8([32]byte{})
	var frames, octets uint64
	// The sample program finds no operation code in the first octet after the EtherType.
	for _, tags := range []string{"", "\x81\x00\x60\x0A", "\x88\xA8\x40\x07\x81\x00\x20\x09"} {
		for _, c := range []gsoCase{
			{tags, false, true, 1400, 64000}, {tags, true, true, 1400, 5000},
			{tags, false, false, 1000, 3000}, {tags, true, false, 999, 2501}, {tags, false, false, 30, 90},
		} {
			payload := make([]byte, c.payloadSize)
			_, err := random.Read(payload)
			testutil.Must(t, err)
			if _, err := tap.Write(c.buildPacket(t, payload)); err != nil {
				t.Fatalf("%#v: %v", c, err)
			}
			for offset := 0; offset < len(payload); offset += c.segmentSize {
				expected, _ := c.buildFrame(t, payload[offset:min(offset+c.segmentSize, len(payload))], offset)
				expectFrame(t, f.out, expected)
				frames, octets = frames+1, octets+uint64(len(expected))
			}
		}
	}
	cells, err := f.client.ReadCounter(t.Context(), "arrivals")
	testutil.Must(t, err)
	traffic, err := f.client.ReadTraffic(t.Context(), []uint16{0})
	testutil.Must(t, err)
	if got := traffic[0]; cells[0] != (device.Count{Packets: frames, Octets: octets}) ||
		got[device.InFrames] != frames || got[device.InUnicast] != frames {
		t.Errorf("of %d frames with %d octets the program has counted %+v, and the port %v", frames, octets, cells[0], got)
	}
}

func startWithTap(t *testing.T, path attach.DataPath, prepare func(*testing.T)) (*fixture, *os.File) {
	tap, f := addTap(t, "p0"), &fixture{out: netnstest.OpenVethPeer(t, "p1")}
	prepare(t)
	testutil.Must(t, f.openBridge(path))
	testutil.Must(t, f.pushProgram(t, keepProgram))
	f.startBridge(t)
	return f, tap
}

func runWithTap(t *testing.T, path attach.DataPath, prepare func(*testing.T), wantLog string) {
	if path == attach.Kernel {
		kerneltest.RequireEBPF(t)
	}
	netnstest.Run(t, func(t *testing.T) {
		f, tap := startWithTap(t, path, prepare)
		f.log.WaitForText(t, wantLog)
		f.checkTapSegments(t, tap)
	})
}

// Linux 6.12 does not count the segments of a tap's packet, so the shortest reach the process.
func TestTapGSOPacketsAreSegmentedInAGuest(t *testing.T) {
	qemutest.Guest{Cores: 1, MemoryMiB: 1024, Timeout: 9 * time.Minute, Modules: []string{
		"drivers/net/veth", "drivers/net/tun", "drivers/net/macvlan", "net/ipv4/udp_tunnel", "net/ipv6/ip6_udp_tunnel",
		"drivers/net/vxlan/vxlan", "net/sched/sch_ingress", "net/sched/cls_bpf",
	}}.Run(t, func(t *testing.T) {
		f, tap := startWithTap(t, attach.Kernel, func(*testing.T) {})
		f.checkTapSegments(t, tap)
		if log := f.log.String(); strings.Contains(log, "WARN") {
			t.Errorf("the log has:\n%s", log)
		}
	})
}

func TestTapGSOPacketsAreSegmented(t *testing.T) {
	for _, path := range []attach.DataPath{attach.Kernel, attach.Interpreter} {
		t.Run(string(path), func(t *testing.T) { runWithTap(t, path, func(*testing.T) {}, "frames are switched") })
	}
	t.Run("kernel without a segmenter", func(t *testing.T) {
		runWithTap(t, attach.Kernel, func(t *testing.T) {
			// This occupies the VNI of the segmenter.
			tap, err := net.InterfaceByName("p0")
			testutil.Must(t, err)
			netnstest.RunIP(t, fmt.Sprintf("link add other type vxlan id %d dstport 0", 1<<24-1-tap.Index))
		}, "GSO packets are segmented by this process")
	})
}
