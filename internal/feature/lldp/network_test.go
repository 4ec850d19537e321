package lldp_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/feature/bridge"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/model/clock"
	"github.com/psfpd/psfpd/internal/model/metric"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/enginetest"
	"github.com/psfpd/psfpd/internal/testutil/frametest"
)

const lldpFilter = `<lldp xmlns="urn:ieee:std:802.1AB:yang:ieee802-dot1ab-lldp"/>`

// endpoint is a port of the bridge at an index of network.bridges.
type endpoint struct {
	bridge int
	port   uint16
}

// network is a line of bridges on one virtual clock, which is also their switches' clock.
// Port 1 of each is linked to port 0 of the next.
type network struct {
	t       *testing.T
	clock   *clock.Manual
	bridges []*enginetest.Fixture
	// peers maps each end of a link to the other.
	peers    map[endpoint]endpoint
	inFlight []transmission
}

type transmission struct {
	source endpoint
	frame  []byte
}

func newNetwork(t *testing.T, bridgeCount int) *network {
	n := &network{t: t, clock: clock.NewManual(enginetest.Epoch), peers: map[endpoint]endpoint{}}
	for index := range bridgeCount {
		n.bridges = append(n.bridges, enginetest.New(t, func(f *enginetest.Fixture) {
			f.Clock, f.SwitchClock, f.Config.Clock = n.clock, n.clock, n.clock
			f.Config.Hostname, f.Config.DiscardProtocolFrames = fmt.Sprint("bridge-", index), false
			f.Switch.OnTransmit(func(out softswitch.Output) {
				n.inFlight = append(n.inFlight, transmission{endpoint{index, out.Port}, slices.Clone(out.Frame)})
			})
		}))
		if index > 0 {
			n.peers[endpoint{index - 1, 1}], n.peers[endpoint{index, 0}] = endpoint{index, 0}, endpoint{index - 1, 1}
		}
	}
	return n
}

// injectFrame passes frame into a port, and on through the network. It returns the ports
// without a link on which the frame leaves.
func (n *network) injectFrame(ingress endpoint, frame []byte) (egress []endpoint) {
	var result softswitch.Result
	sw := n.bridges[ingress.bridge].Switch
	testutil.Must(n.t, sw.Process(ingress.port, frame, sw.Now(), &result))
	for _, out := range result.Outputs {
		source := endpoint{ingress.bridge, out.Port}
		if peer, ok := n.peers[source]; ok {
			egress = append(egress, n.injectFrame(peer, out.Frame)...)
		} else {
			egress = append(egress, source)
		}
	}
	return egress
}

// runFor moves the clock from one protocol deadline to the next, until duration has passed.
func (n *network) runFor(duration time.Duration) {
	for end := n.clock.Now() + model.NetworkTime(duration); ; {
		for _, f := range n.bridges {
			f.Step(n.t.Context())
		}
		for _, sent := range n.inFlight {
			if peer, ok := n.peers[sent.source]; ok {
				n.injectFrame(peer, sent.frame)
			}
		}
		n.inFlight = nil
		next := end + 1
		for _, f := range n.bridges {
			if due, ok := f.NextProtocolDeadline(); ok {
				next = min(next, due)
			}
		}
		if n.clock.Set(min(next, end)); next > end {
			return
		}
	}
}

// expectCounts checks the number of neighbours and of learned addresses of each bridge.
func (n *network) expectCounts(wantNeighbors, wantAddresses []int) {
	n.t.Helper()
	var neighbors, addresses []int
	for _, f := range n.bridges {
		count := 0
		f.CollectMetrics(func(family *metric.Family, value float64, _ ...string) {
			if family.Name == "lldp_neighbors" {
				count += int(value)
			}
		})
		neighbors, addresses = append(neighbors, count), append(addresses, bridge.RuntimeOf(f).Len())
	}
	if !slices.Equal(neighbors, wantNeighbors) || !slices.Equal(addresses, wantAddresses) {
		n.t.Fatalf("after %v: %v neighbours and %v addresses, want %v and %v",
			time.Duration(n.clock.Now()-enginetest.Epoch), neighbors, addresses, wantNeighbors, wantAddresses)
	}
}

func TestAgentsOnOneVirtualClockDiscoverLearnAndAge(t *testing.T) {
	const talker, listener, broadcast model.MAC = 0x0A0000000001, 0x0A0000000002, 0xFFFFFFFFFFFF
	n := newNetwork(t, 3)
	n.runFor(5 * time.Second)
	n.expectCounts([]int{1, 2, 1}, []int{0, 0, 0})
	testutil.ExpectContains(t, n.bridges[1].GetState(lldpFilter), "<system-name>bridge-0<", "<system-name>bridge-2<")

	talkerPort, listenerPort := endpoint{0, 5}, endpoint{2, 6}
	n.injectFrame(talkerPort, agenttest.MakeStationFrame(broadcast, talker, 5))
	n.runFor(0)
	if got := n.injectFrame(listenerPort, agenttest.MakeStationFrame(talker, listener, 5)); !slices.Equal(got, []endpoint{talkerPort}) {
		t.Errorf("a frame to the learned address leaves on %v, want %v", got, talkerPort)
	}

	// The last LLDPDUs were sent between 2 s and 3 s, with a time to live of 121 s.
	delete(n.peers, endpoint{1, 1})
	delete(n.peers, endpoint{2, 0})
	n.runFor(118 * time.Second)
	n.expectCounts([]int{1, 2, 1}, []int{2, 2, 2})
	n.runFor(time.Second)
	n.expectCounts([]int{1, 1, 0}, []int{2, 2, 2})
	testutil.ExpectContains(t, n.bridges[2].GetState(lldpFilter), "<remote-ageouts>1<")

	// The addresses were learned at 5 s, and last for 9/8 of the ageing time.
	removalTime := enginetest.Epoch + model.NetworkTime(5*time.Second+model.DefaultAgingTime*9/8)
	n.runFor(time.Duration(removalTime-n.clock.Now()) - 1)
	n.expectCounts([]int{1, 1, 0}, []int{2, 2, 2})
	n.runFor(1)
	n.expectCounts([]int{1, 1, 0}, []int{0, 0, 0})
}

func TestLLDPDUIsReceivedOnEnabledPortsAndNotForwarded(t *testing.T) {
	n := newNetwork(t, 1)
	f := n.bridges[0]
	f.MergeXML(agenttest.WrapInBridgePort("eth2", "<bridge-name>br0</bridge-name><component-name>c0</component-name>"+
		"<acceptable-frame>admit-only-VLAN-tagged-frames</acceptable-frame>") +
		agenttest.WrapInInterface("eth3", "<enabled>false</enabled>"))
	frame := []byte(frametest.LLDPHeader + frametest.FullLLDPDU)
	if egress := append(n.injectFrame(endpoint{0, 3}, frame), n.injectFrame(endpoint{0, 2}, frame)...); len(egress) > 0 {
		t.Errorf("the LLDPDU left on %v", egress)
	}
	n.runFor(0)
	n.expectCounts([]int{1}, []int{0})
	_, eth2, _ := strings.Cut(f.GetState(lldpFilter), "<name>eth2<")
	eth2, _, _ = strings.Cut(eth2, "<name>eth3<")
	testutil.ExpectContains(t, eth2, "<chassis-id>192.0.2.1<")
}
