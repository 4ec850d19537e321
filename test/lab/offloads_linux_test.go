package lab

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/safchain/ethtool"
	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/cli/client"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/daemontest"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
)

// startLabAgent starts an agent that limits all frames to the listener to an SDU of maxSDU octets.
func startLabAgent(t *testing.T, args []string, maxSDU int) *testutil.Agent {
	agent := testutil.StartAgent(t, args...)
	agent.WaitForReconcile()
	config := testutil.ReadFile(t, testutil.ResolvePath(t, "examples", "lab", "lab.xml"))
	path := testutil.WriteFile(t, t.TempDir(), "config.xml", strings.ReplaceAll(config, ">500<", fmt.Sprintf(">%d<", maxSDU)))
	agent.RunClient("apply", path)
	return agent
}

func transferTCP(t *testing.T, address string, data []byte) {
	server := openInNamespace(t, "listener", func() (net.Listener, error) { return net.Listen("tcp", address) })
	sender := openInNamespace(t, "talker", func() (net.Conn, error) { return net.DialTimeout("tcp", address, testutil.Timeout) })
	start := time.Now()
	go func() {
		_, _ = sender.Write(data) // The receiver detects a failure.
		_ = sender.Close()
	}()
	receiver, err := server.Accept()
	testutil.Must(t, err)
	testutil.Must(t, receiver.SetDeadline(time.Now().Add(testutil.Timeout)))
	got := make([]byte, len(data))
	length, err := io.ReadFull(receiver, got)
	t.Logf("TCP to %s: %.1f Mbit/s", address, 8e-6*float64(length)/time.Since(start).Seconds())
	if err != nil || !bytes.Equal(got, data) {
		t.Fatalf("TCP to %s transferred %d of %d octets, or changed them (%v)", address, length, len(data), err)
	}
}

func TestTCPIsForwardedWithDefaultOffloads(t *testing.T) {
	runOnBothDataPaths(t, func(t *testing.T, args []string) {
		const mtu, size = 1500, 16 << 20
		addHosts(t)
		for i, name := range []string{"talker", "listener"} {
			netnstest.RunIP(t, fmt.Sprintf("-n psfpd-%s link add tunnel type vxlan id 7 remote 192.0.2.%d dstport 4789", name, 2-i))
			netnstest.RunIP(t, fmt.Sprintf("-n psfpd-%s address add 198.51.100.%d/24 dev tunnel", name, i+1))
			netnstest.RunIP(t, fmt.Sprintf("-n psfpd-%s link set tunnel mtu %d up", name, mtu-50))
		}
		agent := startLabAgent(t, args, mtu+2)
		data := make([]byte, size)
		_, err := rand.NewChaCha8([32]byte{}).Read(data)
		testutil.Must(t, err)
		addresses := []string{"192.0.2.2:5001", "[2001:db8::2]:5001", "198.51.100.2:5001"}
		for _, address := range addresses {
			transferTCP(t, address, data)
		}
		status := daemontest.ReadStatus(t, agent)
		minFrames := uint64(len(addresses) * size / mtu)
		if got := *status.Streams[0].Frames; got.Passed < minFrames || got != (client.Frames{Passed: got.Passed}) {
			t.Errorf("the filter has counted %+v, expected at least %d passed frames and no other", got, minFrames)
		}
		if log := agent.Output(); strings.Contains(log, "GSO") {
			t.Errorf("the log mentions GSO:\n%s", log)
		}
	})
}

func setSegmentSize(t *testing.T, conn net.Conn, size int) {
	raw, err := conn.(syscall.Conn).SyscallConn()
	testutil.Must(t, err)
	testutil.Must(t, raw.Control(func(fd uintptr) {
		testutil.Must(t, unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_SEGMENT, size))
	}))
}

func TestEachGSOSegmentIsPolicedAndCounted(t *testing.T) {
	runOnBothDataPaths(t, func(t *testing.T, args []string) {
		const address, maxPayload, tail, headers, fcs = "192.0.2.2:5001", 500 - 30, 100, 42, 4
		addHosts(t)
		agent := startLabAgent(t, args, 500)
		listener := openInNamespace(t, "listener", func() (net.PacketConn, error) { return net.ListenPacket("udp4", address) })
		talker := openInNamespace(t, "talker", func() (net.Conn, error) { return net.Dial("udp4", address) })
		testutil.Must(t, listener.SetDeadline(time.Now().Add(testutil.Timeout)))
		before := daemontest.ReadStatus(t, agent).Ports[0]
		for _, size := range []int{maxPayload + 1, maxPayload} {
			setSegmentSize(t, talker, size)
			_, err := talker.Write(make([]byte, 10*size+tail))
			testutil.Must(t, err)
		}
		for i := range 12 {
			expected := maxPayload
			if i == 0 || i == 11 {
				expected = tail
			}
			if got, _, err := listener.ReadFrom(make([]byte, 1<<16)); got != expected {
				t.Fatalf("datagram %d has %d octets (%v), expected %d", i, got, err, expected)
			}
		}
		status := daemontest.ReadStatus(t, agent)
		if got, expected := *status.Streams[0].Frames, (client.Frames{Passed: 12, DropSDU: 10}); got != expected {
			t.Errorf("the filter has counted %+v, expected %+v", got, expected)
		}
		// The talker may also have sent a few multicast listener reports.
		frames, octets := *status.Ports[0].InFrames-*before.InFrames, *status.Ports[0].InOctets-*before.InOctets
		wantOctets := uint64(20*maxPayload + 10 + 2*tail + 22*(headers+fcs))
		if frames < 22 || octets < wantOctets || octets > wantOctets+(frames-22)*200 {
			t.Errorf("the port has counted %d frames with %d octets, expected 22 with %d", frames, octets, wantOctets)
		}
	})
}

// describeInterfaces returns all interface settings that psfpd might change.
func describeInterfaces(t *testing.T, ethtoolClient *ethtool.Ethtool) string {
	features, err := ethtoolClient.Features("p0")
	testutil.Must(t, err)
	return fmt.Sprint(features, testutil.RunCommand(t, "ip", "-details", "link"), testutil.RunCommand(t, "tc", "qdisc"))
}

func TestCleanStopRestoresInterfacesAfterCrash(t *testing.T) {
	runOnBothDataPaths(t, func(t *testing.T, args []string) {
		addHosts(t)
		ethtoolClient, err := ethtool.NewEthtool()
		testutil.Must(t, err)
		defer ethtoolClient.Close()
		testutil.Must(t, ethtoolClient.Change("p0", map[string]bool{"rx-gro": true}))
		testutil.WaitUntil(t, "the links", func() bool { return strings.Count(testutil.RunCommand(t, "ip", "link"), "state UP") == 2 })
		expected := describeInterfaces(t, ethtoolClient)
		for name, end := range map[string]func(*testutil.Agent){
			"a restart and SIGTERM": func(a *testutil.Agent) { a.Restart().Stop() },
			"psfpd detach":          func(*testutil.Agent) { testutil.RunCommand(t, testutil.BuildBinary(t), "detach") },
		} {
			agent := testutil.StartAgent(t, args...)
			agent.Dial().Commit(formatEnabled(false))
			// This does not change the interfaces of a running switch.
			testutil.RunCommand(t, testutil.BuildBinary(t), "detach")
			if features, err := ethtoolClient.Features("p0"); err != nil || features["rx-gro"] {
				t.Errorf("GRO is still on (%v)", err)
			}
			agent.Kill()
			end(agent)
			if got := describeInterfaces(t, ethtoolClient); got != expected {
				t.Errorf("after %s the interfaces are\n%s\nwant\n%s", name, got, expected)
			}
		}
	})
}
