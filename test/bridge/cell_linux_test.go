package bridge

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/testutil"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/bridgetest"
	"github.com/psfpd/psfpd/internal/testutil/daemontest"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
)

// The hosts of the cell. The second bridge has the drive, and a spare port.
const (
	plc = iota
	camera
	laptop
	drive
	spare
)

const streamAddress model.MAC = 0x91E0F0000001

const motionVLAN = 10

// cell is two bridges that both run examples/cell.xml. The first has the PLC on
// eth0, the second on eth1, the camera and the laptop. The second has the first on
// eth0, and the drive.
type cell struct {
	*bridgetest.Network
	first, second *daemontest.Daemon
}

func newCell(t *testing.T) *cell {
	c := &cell{Network: bridgetest.NewNetwork(t, "plc", "camera", "laptop", "drive", "spare")}
	netnstest.RunIP(t, "link add name trunk1 type veth peer name trunk2")
	netnstest.RunIP(t, "link add name unused1 type veth peer name unused2")
	for _, name := range []string{"trunk1", "trunk2", "unused1"} {
		netnstest.RunIP(t, "link set "+name+" up")
	}
	config := testutil.ReadFile(t, testutil.ResolvePath(t, "examples", "cell.xml"))
	c.first = bridgetest.StartBridge(t, nil, "plc", "trunk1", "camera", "laptop")
	c.second = bridgetest.StartBridge(t, nil, "trunk2", "drive", "unused1", "spare")
	c.first.Commit(config)
	c.second.Commit(config)
	return c
}

func makeLinkLocalFrames(source model.MAC) (frames [][]byte) {
	// These are the EtherTypes of a BPDU's length, PAUSE, gPTP and LLDP.
	for _, etherType := range []uint16{0x0026, 0x8808, 0x88F7, 0x88CC} {
		for to := model.BridgeGroup + 1; to <= model.LastReserved; to++ {
			frame := MakeStationFrame(to, source, 0)
			binary.BigEndian.PutUint16(frame[12:], etherType)
			frames = append(frames, frame, MakeStationFrame(to, source, motionVLAN))
		}
	}
	return frames
}

func TestMachineCellForwarding(t *testing.T) {
	bridgetest.Run(t, func(t *testing.T) {
		c := newCell(t)
		for host := range c.Stations {
			c.ExpectDelivery("link-local frames", host, makeLinkLocalFrames(bridgetest.MakeMarkerAddress(host)))
		}

		// If a long frame reached the stream filter, it would set the latch and block the stream.
		forged := MakeStationFrame(streamAddress, makeHostAddress(plc), motionVLAN)
		long := append(slices.Clone(forged), make([]byte, 200)...)
		c.ExpectDelivery("forged frames", laptop, slices.Repeat([][]byte{forged, long}, 500))
		c.ExpectDelivery("forged frames", camera, [][]byte{forged, long})
		c.ExpectDelivery("the stream", plc, slices.Repeat([][]byte{forged}, 100), drive)

		toDrive := [][]byte{MakeStationFrame(makeHostAddress(drive), makeHostAddress(laptop), 0)}
		c.ExpectDelivery("an unknown unicast", laptop, toDrive, plc, camera, drive, spare)
		waitUntilLearned(c.first, makeHostAddress(laptop), 3)
		waitUntilLearned(c.second, makeHostAddress(laptop), 0)
		c.ExpectDelivery("a known unicast", drive, [][]byte{MakeStationFrame(makeHostAddress(laptop), makeHostAddress(drive), 0)}, laptop)
		waitUntilLearned(c.first, makeHostAddress(drive), 1)
		waitUntilLearned(c.second, makeHostAddress(drive), 1)
		c.ExpectDelivery("a known unicast", laptop, toDrive, drive)

		// The laptop moves to the other bridge.
		c.ExpectDelivery("a unicast after a move", spare, toDrive, drive)
		waitUntilLearned(c.second, makeHostAddress(laptop), 3)
		c.ExpectDelivery("a unicast after a move", drive, [][]byte{MakeStationFrame(makeHostAddress(laptop), makeHostAddress(drive), 0)}, spare)

		c.ExpectDelivery("a unicast to the sender's own port", drive, [][]byte{MakeStationFrame(makeHostAddress(drive), bridgetest.MakeMarkerAddress(drive), 0)})
		expectStatus(t, c.first, `(?m)^eth3 +0 +1060 +0 +0$`, `(?m)^eth2 +0 +0 +62 +0$`,
			`(?m)^br0/c0 +1 +1 +1 +- +100 +0 +0 +0 +any `)
		expectStatus(t, c.second, `(?m)^eth1 +1 +0 +0 +0$`, `(?m)^learned addresses +\d+ +16384$`)
	})
}

func TestLinkDownFlushesLearnedAddresses(t *testing.T) {
	bridgetest.Run(t, func(t *testing.T) {
		c := bridgetest.NewNetwork(t, "p0", "p1", "p2", "p3")
		b := bridgetest.StartBridge(t, nil, "p0", "p1", "p2", "p3")
		for _, host := range []int{1, 3} {
			c.DeliverFrames(host, MakeStationFrame(bridgetest.Broadcast, makeHostAddress(host), 0))
			waitUntilLearned(b, makeHostAddress(host), host)
		}
		netnstest.RunIP(t, "link set p3-far down")
		c.Stations = c.Stations[:3]
		b.WaitForNoState(formatEntryFilter(makeHostAddress(3)), "learned")
		c.ExpectDelivery("a unicast to the lost port", 0, [][]byte{MakeStationFrame(makeHostAddress(3), makeHostAddress(0), 0)}, 1, 2)
		c.ExpectDelivery("a unicast to another", 0, [][]byte{MakeStationFrame(makeHostAddress(1), makeHostAddress(0), 0)}, 1)
	})
}
