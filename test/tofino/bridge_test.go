package tofino

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/cli/client"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/agenttest"
)

// The cell has a PLC on eth0, a drive on eth1 and a laptop on eth2.
const (
	plcAddress, driveAddress, laptopAddress model.MAC = 0x0A0000000000, 0x0A0000000001, 0x0A0000000002

	// officeVLAN has all ports, and streamVLAN those of the PLC and the drive.
	officeVLAN = 77
)

func wrapInDatabase(content string) string {
	return agenttest.WrapInComponent("<filtering-database>" + content + "</filtering-database>")
}

func buildBridgeConfig() string {
	c := newConfig()
	c.addStream(1, 200)
	c.addGate(1, formatLeaf("admin-gate-states", "open"))
	// The stream floods in its VLAN.
	c.forwarding = nil
	const component = "<bridge-name>br0</bridge-name><component-name>c0</component-name>"
	withAllPorts := func(vid int) string {
		return wrapInDatabase("<vlan-registration-entry>" + formatLeaf("database-id", 1) + formatLeaf("vids", vid) +
			"<port-map><port-ref>1</port-ref></port-map><port-map><port-ref>5</port-ref></port-map>" +
			"<port-map><port-ref>129</port-ref></port-map></vlan-registration-entry>")
	}
	return c.encodeXML() + withAllPorts(officeVLAN) + withAllPorts(markerVLAN) +
		wrapInDatabase("<vlan-registration-entry>"+formatLeaf("database-id", 1)+formatLeaf("vids", streamVLAN)+
			"<port-map><port-ref>1</port-ref></port-map><port-map><port-ref>5</port-ref></port-map>"+
			"</vlan-registration-entry>") +
		agenttest.WrapInBridgePort("eth1", component+formatLeaf("acceptable-frame", "admit-only-VLAN-tagged-frames")) +
		agenttest.WrapInBridgePort("eth2", component+formatLeaf("enable-ingress-filtering", true)+
			"<priority-regeneration><priority7>1</priority7></priority-regeneration>")
}

func newUnicastFrame(source, destination model.MAC, vid int) frame {
	return frame{destination: destination, source: source, tagged: vid != 0, vid: vid, size: 80}
}

// expectEgressPorts sends a frame, and checks on which ports it leaves.
func (r *tester) expectEgressPorts(what string, port int, f frame, want ...int) []output {
	r.t.Helper()
	in := r.send(port, f)
	var got []int
	for _, out := range r.getOutputs(in) {
		got = append(got, out.Port)
	}
	if !slices.Equal(got, want) {
		r.t.Errorf("%s to %s leaves on %v, want %v", what, f.destination, got, want)
	}
	return r.getOutputs(in)
}

func (c *controller) getFilteringEntry(station model.MAC) string {
	return c.Get(wrapInDatabase("<filtering-entry>" + formatLeaf("address", station) + "</filtering-entry>"))
}

func (c *controller) waitForLearnedEntry(station model.MAC, port int) {
	c.t.Helper()
	testutil.WaitUntil(c.t, fmt.Sprintf("%s to be learned on eth%d", station, port), func() bool {
		time.Sleep(100 * time.Millisecond)
		return strings.Contains(c.getFilteringEntry(station), formatLeaf("port-ref", listDevicePorts()[port]+1))
	})
}

func TestBridgeLearnsAgesAndRunsLLDP(t *testing.T) {
	runOnEachProfile(t, func(t *testing.T, s *simulator) {
		c, r := s.startAgent(), s.newTester()
		c.Commit(buildBridgeConfig())
		checkAdmission(r)
		checkLearning(c, r)
		checkLLDP(c, r)
		want := []client.Discards{
			{Port: "eth0", NoEgressPort: 2}, {Port: "eth1", Unacceptable: 2}, {Port: "eth2", IngressFiltered: 2},
		}
		if got := c.getStatus().Discards; !slices.Equal(got, want) {
			t.Errorf("discarded %+v, want %+v", got, want)
		}
		checkAgeing(c, r)
	})
}

func checkAdmission(r *tester) {
	for _, last := range []model.MAC{1, 0xE, 0xF} {
		r.expectEgressPorts("a link-local frame", 0, newUnicastFrame(talker, model.FirstReserved+last, 0))
	}
	r.expectEgressPorts("a frame just past them", 0, newUnicastFrame(talker, model.LastReserved+1, officeVLAN), 1, 2)
	r.expectEgressPorts("an untagged frame", 1, newUnicastFrame(talker, plcAddress, 0))
	r.expectEgressPorts("a forged frame", 2, newStreamFrame(1, 100))
	r.expectEgressPorts("a frame of an unregistered VLAN", 2, newUnicastFrame(talker, plcAddress, officeVLAN+1))
	r.expectEgressPorts("a frame of the PVID", 2, newUnicastFrame(talker, plcAddress, 0), 0, 1)
	r.expectEgressPorts("VID 4095", 1, newUnicastFrame(talker, plcAddress, 4095))
	r.expectEgressPorts("the stream", 0, newStreamFrame(1, 100), 1)

	urgent := newUnicastFrame(talker, plcAddress, officeVLAN)
	urgent.priority = 7
	for _, out := range r.expectEgressPorts("the laptop's frame", 2, urgent, 0, 1) {
		if priority := out.Octets[14] >> 5; priority != 1 {
			r.t.Errorf("priority 7 was regenerated as %d", priority)
		}
	}
}

func checkLearning(c *controller, r *tester) {
	toDrive := newUnicastFrame(laptopAddress, driveAddress, officeVLAN)
	toLaptop := newUnicastFrame(driveAddress, laptopAddress, officeVLAN)
	r.expectEgressPorts("an unknown unicast", 2, toDrive, 0, 1)
	c.waitForLearnedEntry(laptopAddress, 2)
	r.expectEgressPorts("a known unicast", 1, toLaptop, 2)
	c.waitForLearnedEntry(driveAddress, 1)
	r.expectEgressPorts("a known unicast", 2, toDrive, 1)
	r.expectEgressPorts("a unicast after a move", 0, toDrive, 1)
	c.waitForLearnedEntry(laptopAddress, 0)
	r.expectEgressPorts("a unicast after a move", 1, toLaptop, 0)
	r.expectEgressPorts("a unicast to the sender's own port", 0, newUnicastFrame(talker, laptopAddress, officeVLAN))

	// The second sender's copy would reach the agent after the first's.
	dropped, passed := newStreamFrame(1, 213), newStreamFrame(1, 212)
	dropped.source, passed.source = plcAddress+0x10, plcAddress
	r.expectEgressPorts("a frame that is too long", 0, dropped)
	r.expectEgressPorts("the stream", 0, passed, 1)
	c.waitForLearnedEntry(passed.source, 0)
	if state := c.getFilteringEntry(dropped.source); strings.Contains(state, "learned") {
		r.t.Errorf("a dropped frame has taught:\n%s", state)
	}

	static := func(vid int, address model.MAC) string {
		return "<filtering-entry>" + formatLeaf("database-id", 1) + formatLeaf("vids", vid) + formatLeaf("address", address) +
			"<port-map><port-ref>129</port-ref></port-map></filtering-entry>"
	}
	c.Commit(wrapInDatabase(static(officeVLAN, laptopAddress) + static(1, model.FirstReserved) +
		static(streamVLAN, passed.destination)))
	r.expectEgressPorts("a unicast with a static entry", 1, toLaptop, 2)
	r.expectEgressPorts("a BPDU with a static entry", 0, newUnicastFrame(talker, model.FirstReserved, 0), 2)
	r.expectEgressPorts("a policed frame for a port outside its VLAN", 0, passed)
}

// checkLLDP has a neighbour speak on a port that admits no untagged frame.
func checkLLDP(c *controller, r *tester) {
	const (
		chassisAndPort = "\x02\x08\x07drive-7\x04\x03\x07X1"
		twoMinutes     = "\x06\x02\x00\x78"
	)
	lldpdu := agenttest.MakeStationFrame(model.NearestBridge, driveAddress, 0)
	binary.BigEndian.PutUint16(lldpdu[12:], 0x88CC)
	copy(lldpdu[14:], chassisAndPort+twoMinutes)
	testutil.Must(r.t, r.cables[1].Send(lldpdu, 0))
	testutil.WaitUntil(r.t, "the neighbour", func() bool {
		time.Sleep(100 * time.Millisecond)
		return strings.Contains(c.Get(`<lldp xmlns="urn:ieee:std:802.1AB:yang:ieee802-dot1ab-lldp"/>`), "drive-7")
	})
}

func checkAgeing(c *controller, r *tester) {
	toDrive := newUnicastFrame(talker, driveAddress, officeVLAN)
	r.expectEgressPorts("a known unicast", 0, toDrive, 1)
	c.Commit(wrapInDatabase(formatLeaf("aging-time", 10)))
	c.waitUntil("the drive to age out", func() bool { return !strings.Contains(c.getFilteringEntry(driveAddress), "learned") })
	r.expectEgressPorts("a unicast to an aged station", 0, toDrive, 1, 2)
}
