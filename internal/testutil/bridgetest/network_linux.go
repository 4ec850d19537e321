package bridgetest

import (
	"encoding/binary"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/softswitch/attach"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
)

const (
	// Broadcast is the broadcast address.
	Broadcast model.MAC = 0xFFFFFFFFFFFF
	// Signature identifies a test's frames. SendFrame writes it before the serial number.
	Signature = "\xB2\x1D\x6E\x14"
)

// A Network is the stations around one or more bridges. A station is named by its index in Stations.
type Network struct {
	Stations []*attach.Socket

	t            testing.TB
	serialNumber uint32
}

// NewNetwork creates each of interfaces as one end of a veth pair, with a station on the other.
func NewNetwork(t testing.TB, interfaces ...string) *Network {
	t.Helper()
	n := &Network{t: t}
	for _, name := range interfaces {
		n.Stations = append(n.Stations, netnstest.OpenVethPeer(t, name))
	}
	return n
}

// MakeMarkerAddress returns the source address of the broadcasts with which DeliverFrames ends.
func MakeMarkerAddress(station int) model.MAC { return 0x0E0000000000 + model.MAC(station) }

// SendFrame replaces the last 8 octets of frame with Signature and a serial number, sends the
// result from sender, and returns it.
func (n *Network) SendFrame(sender int, frame []byte) []byte {
	n.t.Helper()
	n.serialNumber++
	frame = binary.BigEndian.AppendUint32(slices.Concat(frame[:len(frame)-8], []byte(Signature)), n.serialNumber)
	testutil.Must(n.t, n.Stations[sender].Send(frame, 0))
	return frame
}

// DeliverFrames sends frames, and returns those that each station receives. An untagged broadcast
// follows them on every path as a marker, so a drop is detected without a timeout.
func (n *Network) DeliverFrames(sender int, frames ...[]byte) map[int][]string {
	n.t.Helper()
	for _, frame := range frames {
		n.SendFrame(sender, frame)
	}
	marker := n.SendFrame(sender, agenttest.MakeStationFrame(Broadcast, MakeMarkerAddress(sender), 0))
	received := map[int][]string{}
	for station := range n.Stations {
		if station == sender {
			continue
		}
		if frames := n.ReceiveUntil(station, marker); len(frames) > 0 {
			received[station] = frames
		}
	}
	return received
}

// ReceiveUntil returns the frames with Signature that station receives before marker.
func (n *Network) ReceiveUntil(station int, marker []byte) (frames []string) {
	n.t.Helper()
	defer time.AfterFunc(testutil.Timeout, n.Stations[station].Close).Stop()
	for {
		frame, err := n.Stations[station].Receive()
		testutil.Must(n.t, err)
		if slices.Equal(frame.Octets, marker) {
			return frames
		}
		// Bridges also originate frames.
		if strings.Contains(string(frame.Octets), Signature) {
			frames = append(frames, string(frame.Octets))
		}
	}
}

// ExpectDelivery sends frames, and checks that receivers get all of them and other stations none.
func (n *Network) ExpectDelivery(description string, sender int, frames [][]byte, receivers ...int) {
	n.t.Helper()
	// A batch must fit a socket's receive buffer.
	for batch := range slices.Chunk(frames, 50) {
		got, want := map[int]int{}, map[int]int{}
		for station, frames := range n.DeliverFrames(sender, batch...) {
			got[station] = len(frames)
		}
		for _, station := range receivers {
			want[station] = len(batch)
		}
		if !maps.Equal(got, want) {
			n.t.Fatalf("%s: the frame counts by station are %v, want %v", description, got, want)
		}
	}
}
