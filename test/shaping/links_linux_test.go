package shaping

import (
	"fmt"
	"os"
	"testing"

	"github.com/safchain/ethtool"
	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/softswitch/attach"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
)

// unknownSpeed is SPEED_UNKNOWN of linux/ethtool.h.
const unknownSpeed = 0xFFFFFFFF

// openTap returns a file for each queue of a new tap interface, which ends with the test.
func openTap(t *testing.T, name string, queueCount int) (queues []*os.File) {
	request, err := unix.NewIfreq(name)
	testutil.Must(t, err)
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI | unix.IFF_MULTI_QUEUE)
	for range queueCount {
		fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
		testutil.Must(t, err)
		testutil.Must(t, unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
		queue := os.NewFile(uintptr(fd), name)
		t.Cleanup(func() { _ = queue.Close() })
		queues = append(queues, queue)
	}
	netnstest.RunIP(t, "link set "+name+" up")
	return queues
}

// addVeth makes p2 a veth interface, which reports 10 Gb/s.
func (fx *fixture) addVeth(queueCount int) {
	netnstest.RunIP(fx.t, fmt.Sprintf("link add name p2 numtxqueues %d type veth peer name p2-far numrxqueues %[1]d", queueCount))
	fx.openFarEnd()
}

// addMacvlan makes p2 an interface with eight queues that reports any speed, in Mb/s. A
// macvlan reports that of its lower device, and a tap's can be set.
func (fx *fixture) addMacvlan(speed uint32) {
	openTap(fx.t, "lower", 1)
	tool, err := ethtool.NewEthtool()
	testutil.Must(fx.t, err)
	defer tool.Close()
	_, err = tool.CmdSet(&ethtool.EthtoolCmd{Speed: uint16(speed), Speed_hi: uint16(speed >> 16), Duplex: 1}, "lower")
	testutil.Must(fx.t, err)
	netnstest.RunIP(fx.t, "link add link lower name p2 numtxqueues 8 type macvlan mode bridge")
	netnstest.RunIP(fx.t, "link add link lower name p2-far address 02:00:00:00:00:02 type macvlan mode bridge")
	fx.openFarEnd()
}

// openFarEnd brings the link up until the end of the test.
func (fx *fixture) openFarEnd() {
	t := fx.t
	netnstest.RunIP(t, "link set p2-far up")
	netnstest.RunIP(t, "link set p2 up")
	out, err := attach.Listen("p2-far")
	testutil.Must(t, err)
	fx.egress = out
	t.Cleanup(func() {
		out.Close()
		netnstest.RunIP(t, "link del p2")
	})
}
