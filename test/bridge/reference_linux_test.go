package bridge

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"reflect"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/testutil"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/bridgetest"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
)

var (
	seed       = flag.Uint64("seed", 1, "the seed of the traffic")
	frameCount = flag.Int("frames", 400, "the number of random frames")
)

const (
	portCount    = 4
	stationCount = 12
)

func listInterfaceNames(prefix string) (list []string) {
	for i := range portCount {
		list = append(list, fmt.Sprint(prefix, i))
	}
	return list
}

// newLinuxBridge returns the stations around a VLAN-unaware Linux bridge.
func newLinuxBridge(t *testing.T) *bridgetest.Network {
	netnstest.RunIP(t, "link add name reference type bridge mcast_snooping 0")
	n := bridgetest.NewNetwork(t, listInterfaceNames("linux")...)
	for _, name := range listInterfaceNames("linux") {
		netnstest.RunIP(t, "link set "+name+" master reference")
	}
	netnstest.RunIP(t, "link set reference up")
	return n
}

// pickDestination returns a station's address, or a group address. It omits that of PAUSE frames, from
// which Linux does not learn.
func pickDestination(r *rand.Rand) model.MAC {
	switch r.IntN(12) {
	case 0:
		return bridgetest.Broadcast
	case 1:
		return 0x01005E000001 + model.MAC(r.IntN(3))
	case 2:
		// The last two of these are not reserved.
		return model.FirstReserved + model.MAC(2+r.IntN(16))
	case 3:
		return model.BridgeGroup
	}
	// The last two of these never send.
	return makeHostAddress(r.IntN(stationCount + 2))
}

func requireLinuxBridge(t *testing.T) {
	const probe = "PATH=$PATH:/usr/sbin:/sbin ip link add name probe type bridge"
	out, err := exec.Command("unshare", "-rn", "sh", "-c", probe).CombinedOutput()
	if err != nil {
		testutil.SkipMissing(t, "the Linux bridge ("+strings.TrimSpace(string(out))+")")
	}
}

func TestRandomTrafficMatchesLinuxBridge(t *testing.T) {
	requireLinuxBridge(t)
	bridgetest.Run(t, func(t *testing.T) {
		linux, psfpd := newLinuxBridge(t), bridgetest.NewNetwork(t, listInterfaceNames("ours")...)
		b := bridgetest.StartBridge(t, nil, listInterfaceNames("ours")...)
		r := rand.New(rand.NewPCG(*seed, 8021))
		portByStation, copies, moves := map[int]int{}, map[int]int{}, 0
		for i := range *frameCount {
			station := r.IntN(stationCount)
			previousPort, known := portByStation[station]
			if !known || r.IntN(10) == 0 {
				portByStation[station] = r.IntN(portCount)
			}
			port := portByStation[station]
			to := pickDestination(r)
			if to == makeHostAddress(station) && (!known || port != previousPort) {
				// Linux learns from a frame before it forwards it, and psfpd after.
				to = bridgetest.Broadcast
			}
			frame := append(MakeStationFrame(to, makeHostAddress(station), 0), make([]byte, r.IntN(1400))...)
			want, got := linux.DeliverFrames(port, frame), psfpd.DeliverFrames(port, frame)
			if !reflect.DeepEqual(got, want) {
				t.Fatalf("frame %d, %x from port %d:\n got %.12x\nwant %.12x", i, frame[:12], port, got, want)
			}
			copies[len(got)]++
			if known && port != previousPort {
				moves++
			}
			if !known || port != previousPort {
				waitUntilLearned(b, makeHostAddress(station), port)
			}
		}
		t.Logf("%d moves; frames by their number of copies: %v", moves, copies)
		if moves == 0 || copies[0] == 0 || copies[1] == 0 || copies[portCount-1] == 0 {
			t.Error("the traffic does not cover every case")
		}
	})
}
