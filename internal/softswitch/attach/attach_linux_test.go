package attach_test

import (
	"bytes"
	"errors"
	"log/slog"
	"net"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
	"unsafe"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/softswitch/attach"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/kerneltest"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
	"github.com/psfpd/psfpd/internal/testutil/sample"
)

func expectError(t *testing.T, err error, substring string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), substring) {
		t.Errorf("got %v, want %q", err, substring)
	}
}

func receiveFrame(t *testing.T, s *attach.Socket) (attach.Frame, error) {
	t.Helper()
	defer time.AfterFunc(testutil.Timeout, s.Close).Stop()
	return s.Receive()
}

func expectFrame(t *testing.T, s *attach.Socket, want []byte) {
	t.Helper()
	if got, err := receiveFrame(t, s); err != nil || !bytes.Equal(got.Octets, want) {
		t.Fatalf("got %x (%v), want %x", got.Octets, err, want)
	}
}

// A fixture is the sample program between two veth pairs. It sends from port 0 to port 1.
type fixture struct {
	log       testutil.LogBuffer
	bridge    *attach.Bridge
	client    *p4rt.Client
	in, out   *attach.Socket
	sw        *softswitch.Switch
	packetIns chan table.Packet
}

func runOnBothPaths(t *testing.T, test func(*testing.T, *fixture)) {
	for _, path := range []attach.DataPath{attach.Kernel, attach.Interpreter} {
		t.Run(string(path), func(t *testing.T) {
			if path == attach.Kernel {
				kerneltest.RequireEBPF(t)
			}
			netnstest.Run(t, func(t *testing.T) {
				f := newFixture(t, path)
				testutil.Must(t, f.pushProgram(t, keepProgram))
				test(t, f)
			})
		})
	}
}

func newUnattachedFixture(t *testing.T) *fixture {
	return &fixture{in: netnstest.OpenVethPeer(t, "p0"), out: netnstest.OpenVethPeer(t, "p1")}
}

func newFixture(t *testing.T, path attach.DataPath) *fixture {
	f := newUnattachedFixture(t)
	testutil.Must(t, f.openBridge(path))
	return f
}

// openBridge attaches a new switch.
func (f *fixture) openBridge(path attach.DataPath) (err error) {
	f.sw = softswitch.New(softswitch.Options{})
	links := []attach.Link{{Port: 0, Interface: "p0"}, {Port: 1, Interface: "p1"}}
	log := slog.New(slog.NewTextHandler(&f.log, nil))
	f.bridge, err = attach.Open(f.sw, links, attach.Options{Path: path, Log: log})
	return err
}

// pushProgram pushes the sample program, as modified by edit.
func (f *fixture) pushProgram(t *testing.T, edit func(program []byte) []byte) error {
	if f.client != nil {
		testutil.Must(t, f.client.Close())
	}
	p4info, program := sample.LoadProgram()
	pipeline, err := p4rt.NewPipeline(p4info, edit(program))
	testutil.Must(t, err)
	f.packetIns = make(chan table.Packet, 1)
	o := p4rt.Options{Service: f.sw, OnPacket: func(p table.Packet) { f.packetIns <- p }}
	f.client, err = p4rt.Connect(t.Context(), pipeline, o)
	testutil.Must(t, err)
	_, err = f.client.EnsurePipeline(t.Context())
	return err
}

func (f *fixture) insertEntries(t *testing.T, entries ...*table.Entry) {
	t.Helper()
	for _, e := range entries {
		testutil.Must(t, f.client.Write(t.Context(), []table.Update{{New: e}}))
	}
}

func (f *fixture) startBridge(t *testing.T) {
	ended := make(chan error)
	go func() { ended <- f.bridge.Run(t.Context()) }()
	t.Cleanup(func() { testutil.Must(t, <-ended) })
}

func TestSocketPreservesVLANTags(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		far := netnstest.OpenVethPeer(t, "p0")
		near, err := attach.Listen("p0")
		testutil.Must(t, err)
		for _, tags := range []string{"", "\x81\x00\xB0\x0A", "\x81\x00\x00\x00", "\x88\xA8\x0F\xFE", "\x88\xA8\x00\x07\x81\x00\x20\x09"} {
			frame := slices.Insert(sample.BuildFrame(1, 2, 3), 12, []byte(tags)...)
			// A socket must not receive the frames that its own interface transmits.
			testutil.Must(t, near.Send(sample.BuildFrame(4, 5, 6), 7))
			testutil.Must(t, far.Send(frame, 0))
			expectFrame(t, near, frame)
		}
		near.Close()
		if _, err := near.Receive(); !errors.Is(err, os.ErrClosed) || !errors.Is(near.Send(nil, 0), os.ErrClosed) {
			t.Errorf("a closed socket gives %v", err)
		}
	})
}

// Frames that are queued in the kernel must be metered at their arrival times.
func TestPolicingUsesKernelTimestamps(t *testing.T) {
	runOnBothPaths(t, func(t *testing.T, f *fixture) {
		const green, gap = 0, 50 * time.Millisecond
		bucket := sample.NewTables().NewBucketEntry(1, table.Meter{Rate: 2 * sample.FrameSize * uint64(time.Second/gap), Burst: sample.FrameSize})
		testutil.Must(t, f.client.Write(t.Context(), []table.Update{{New: bucket}}))
		for range 5 {
			time.Sleep(gap)
			testutil.Must(t, f.in.Send(sample.BuildFrame(sample.Lookup, 0, 1), 0))
		}
		f.startBridge(t)
		for i := range 5 {
			frame, err := receiveFrame(t, f.out)
			if testutil.Must(t, err); sample.ParseResult(frame.Octets) != green {
				t.Errorf("frame %d found the bucket empty", i)
			}
		}
	})
}

// A meter with a burst of three minimum-size frames passes exactly three shorter frames.
func TestShortFramesArePadded(t *testing.T) {
	runOnBothPaths(t, func(t *testing.T, f *fixture) {
		const green, short = 0, 40
		bucket := sample.NewTables().NewBucketEntry(1, table.Meter{Rate: 1, Burst: 3 * model.MinFrameLength})
		testutil.Must(t, f.client.Write(t.Context(), []table.Update{{New: bucket}}))
		f.startBridge(t)
		for i := range 4 {
			testutil.Must(t, f.in.Send(sample.BuildFrame(sample.Lookup, 0, 1)[:short], 0))
			frame, err := receiveFrame(t, f.out)
			testutil.Must(t, err)
			passed := sample.ParseResult(frame.Octets) == green
			if len(frame.Octets) != model.MinFrameLength || passed != (i < 3) {
				t.Errorf("frame %d has %d octets, and is green: %v", i, len(frame.Octets), passed)
			}
		}
	})
}

func TestBurstOrderIsPreservedAcrossQueues(t *testing.T) {
	runOnBothPaths(t, func(t *testing.T, f *fixture) {
		testutil.Must(t, f.client.Write(t.Context(), []table.Update{{New: sample.NewTables().NewForwardEntry(1, 1, 5)}}))
		frame := func(i uint64) []byte { return append(sample.BuildFrame(sample.Lookup, i/40%2, i), make([]byte, i)...) }
		for i := range uint64(100) {
			testutil.Must(t, f.in.Enqueue(frame(i), 0))
		}
		testutil.Must(t, f.in.Flush())
		f.startBridge(t)
		for i := range uint64(100) {
			expectFrame(t, f.out, frame(i))
		}
	})
}

func expectValidUDP(t *testing.T, frame []byte) {
	t.Helper()
	packet := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default)
	udp := packet.TransportLayer().(*layers.UDP)
	testutil.Must(t, udp.SetNetworkLayerForChecksum(packet.NetworkLayer()))
	if err, result := udp.VerifyChecksum(); err != nil || !result.Valid || udp.Checksum == 0 {
		t.Errorf("%q has the checksum %+v (%v)", udp.Payload, result, err)
	}
}

// sendGSOPacket sends three segments as one.
func sendGSOPacket(t *testing.T, conn *net.UDPConn) {
	raw, err := conn.SyscallConn()
	testutil.Must(t, err)
	testutil.Must(t, raw.Control(func(fd uintptr) {
		testutil.Must(t, unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_SEGMENT, 1000))
	}))
	_, err = conn.Write(make([]byte, 3000))
	testutil.Must(t, err)
}

// expectSegments receives the segments of sendGSOPacket.
func expectSegments(t *testing.T, from *attach.Socket) {
	t.Helper()
	for range 3 {
		frame, err := receiveFrame(t, from)
		if testutil.Must(t, err); len(frame.Octets) != 1042 {
			t.Errorf("a segment has %d octets, want 1042", len(frame.Octets))
		}
		expectValidUDP(t, frame.Octets)
	}
}

func TestSocketCompletesChecksumAndGSOOffloads(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		far := netnstest.OpenVethPeer(t, "p0")
		netnstest.RunIP(t, "address add 192.0.2.1/24 dev p0")
		netnstest.RunIP(t, "neighbour add 192.0.2.2 lladdr 02:00:00:00:00:02 dev p0")
		conn, err := net.DialUDP("udp4", nil, &net.UDPAddr{IP: net.IPv4(192, 0, 2, 2), Port: 5001})
		testutil.Must(t, err)
		for _, payload := range []string{"odd", "even"} {
			_, err = conn.Write([]byte(payload))
			testutil.Must(t, err)
			frame, err := receiveFrame(t, far)
			testutil.Must(t, err)
			expectValidUDP(t, frame.Octets)
		}

		sendGSOPacket(t, conn)
		expectSegments(t, far)
	})
}

func TestTransientErrorsAreLoggedOnce(t *testing.T) {
	runOnBothPaths(t, func(t *testing.T, f *fixture) {
		frame := sample.BuildFrame(sample.Lookup, 0, 0)
		f.startBridge(t)
		netnstest.RunIP(t, "link set p1 mtu 100")
		testutil.Must(t, f.bridge.RefreshInterfaces())
		// Each round is a separate batch, so the error occurs twice.
		const tooLong = "longer than the MTU of p1"
		for range 2 {
			for _, octets := range [][]byte{make([]byte, 200), make([]byte, 300), frame} {
				testutil.Must(t, f.in.Enqueue(octets, 0))
			}
			testutil.Must(t, f.in.Flush())
			expectFrame(t, f.out, frame)
			f.log.WaitForText(t, tooLong)
		}

		// One goroutine logs both errors, so the first is complete once the second appears.
		netnstest.RunIP(t, "link delete p0")
		f.log.WaitForText(t, "p0 is down or deleted")
		if log := f.log.String(); strings.Count(log, tooLong) != 1 || strings.Count(log, "p0 is down or deleted") != 1 {
			t.Errorf("the log has:\n%s", log)
		}
		f.in = netnstest.OpenVethPeer(t, "p0")
		testutil.WaitUntil(t, "the new interface", func() bool {
			testutil.Must(t, f.in.Send(frame, 0))
			counts, err := f.client.ReadCounter(t.Context(), "arrivals")
			return err != nil || counts[0].Packets > 6
		})
		expectFrame(t, f.out, frame)
	})
}

func TestOverrunIsReported(t *testing.T) {
	runOnBothPaths(t, func(t *testing.T, f *fixture) {
		// On the kernel path only diverted frames are queued.
		f.bridge.Divert(1, func(softswitch.Output) {})
		for range 20_000 {
			testutil.Must(t, f.in.Send(make([]byte, 1500), 0))
		}
		f.startBridge(t)
		testutil.WaitUntil(t, "the warning", func() bool {
			testutil.Must(t, f.in.Send(make([]byte, 60), 0))
			return strings.Count(f.log.String(), "faster than they are read") == 1
		})
	})
}

func TestOpenReportsInterfaceErrors(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		netnstest.OpenVethPeer(t, "p0")
		open := func(links ...attach.Link) error {
			_, err := attach.Open(softswitch.New(softswitch.Options{}), links, attach.Options{})
			return err
		}
		expectError(t, open(attach.Link{Interface: "p0"}, attach.Link{Port: 1, Interface: "p9"}), "attach port 1: p9 is not an Ethernet interface; this network namespace has p0")
		expectError(t, open(attach.Link{Interface: "lo"}), "lo is not an Ethernet interface")
		expectError(t, open(attach.Link{Port: softswitch.CPUPort, Interface: "p0"}), "reserved")
		expectError(t, open(attach.Link{Interface: "p0"}, attach.Link{Port: 1, Interface: "p0"}), "an interface of its own")
		expectError(t, open(attach.Link{}), "no interface")

		// Capabilities belong to a thread, and this one ends with the test.
		runtime.LockOSThread()
		var none [2]unix.CapUserData
		testutil.Must(t, unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0]))
		expectError(t, open(attach.Link{Interface: "p0"}), "needs the capability CAP_NET_RAW")
		denySocketCalls(t)
		expectError(t, open(attach.Link{Interface: "p0"}), "RestrictAddressFamilies=AF_PACKET AF_NETLINK")
	})
}

// denySocketCalls makes socket(2) fail on this thread, as systemd's RestrictAddressFamilies does.
func denySocketCalls(t *testing.T) {
	t.Helper()
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: unix.SYS_SOCKET, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ERRNO | uint32(unix.EAFNOSUPPORT)},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	testutil.Must(t, unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
	if _, _, errno := unix.Syscall(unix.SYS_PRCTL, unix.PR_SET_SECCOMP, unix.SECCOMP_MODE_FILTER, uintptr(unsafe.Pointer(&program))); errno != 0 {
		t.Skipf("this kernel does not support seccomp filters: %v", errno)
	}
}
