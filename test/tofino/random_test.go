package tofino

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/psfpd/psfpd/internal/cli/client"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/testutil/frametest"
)

const (
	handles = 6
	gates   = 4
	meters  = 4
)

// A generator draws from small sets of values, so that frames and identities meet.
type generator struct {
	*rand.Rand
	// timed makes gates cyclic, and then leaves out the latches: a frame whose
	// time is in doubt would put all later ones in doubt.
	timed bool
	// known holds a frame for each identity.
	known []frame
	// latches gives the latch that a filter's drops set, by their verdict.
	latches map[drop]client.Latch
	// firstFragment is the last one that was drawn, and lastDatagramID the last ID that was given out.
	firstFragment  frame
	lastDatagramID uint16
}

type drop struct{ filter, verdict string }

func newGenerator(seed int, timed bool) *generator {
	return &generator{Rand: rand.New(rand.NewPCG(uint64(seed), 802)), timed: timed, latches: map[drop]client.Latch{}}
}

func pickOne[T any](g *generator, from ...T) T { return from[g.IntN(len(from))] }

func (g *generator) withProbability(percent int) bool { return g.IntN(100) < percent }

func (g *generator) drawOptional(percent int, text string) string {
	if g.withProbability(percent) {
		return text
	}
	return ""
}

func (g *generator) drawDestination() model.MAC {
	return pickOne[model.MAC](g, 0x02_00_00_00_00_00, 0x91_E0_F0_00_FE_00) + model.MAC(g.IntN(4))
}

func (g *generator) drawHeader(ip bool) frame {
	f := frame{
		destination: g.drawDestination(), source: talker + model.MAC(g.IntN(4)), tagged: g.withProbability(80),
		vid: pickOne(g, 0, 1, 10, 10, 20, 4094),
	}
	if ip {
		addresses := pickOne(g, []string{"192.0.2.1", "198.51.100.200"}, []string{"2001:db8::1", "2001:db8:ff::c000:201"})
		f.from, f.to = netip.MustParseAddr(pickOne(g, addresses...)), netip.MustParseAddr(pickOne(g, addresses...))
		f.dscp, f.fromPort, f.toPort = pickOne(g, 0, 46), pickOne(g, 7, 65535), pickOne(g, 7, 319)
	}
	return f
}

func (g *generator) drawFrame() frame {
	if f := g.firstFragment; f.from.IsValid() && g.withProbability(15) {
		f.fragment, f.toPort = frametest.LaterFragment, pickOne(g, 7, 319)
		return f
	}
	f := g.drawHeader(g.withProbability(50))
	if g.withProbability(75) {
		f = pickOne(g, g.known...)
	}
	f.priority, f.dei = pickOne(g, 0, 3, 7), g.withProbability(25)
	f.optionWords = pickOne(g, 0, 0, g.IntN(11))
	// The limits are SDUs of 200 and 900 octets.
	f.size = pickOne(g, 68, 68, 100, 211, 212, 212, 213, 500, 912, pickOne(g, 913, 1514))
	if f.size > 200 {
		g.addHeaders(&f)
	}
	return f
}

// addHeaders stays within what Tofino parses, since replay parses deeper.
func (g *generator) addHeaders(f *frame) {
	for range pickOne(g, 0, 0, 1, 2, 3) {
		f.innerTags = append(f.innerTags, pickOne(g, frametest.CTag, frametest.STag, frametest.RTag))
	}
	if !f.tagged && len(f.innerTags) > 0 {
		f.innerTags[0] = frametest.RTag
	}
	if f.from.IsValid() && g.withProbability(30) {
		f.extensions = []frametest.Extension{{Protocol: frametest.Authentication, Size: pickOne(g, 24, 28, 32)}}
	}
	if f.from.IsValid() && g.withProbability(35) {
		g.lastDatagramID++
		f.fragment = pickOne(g, frametest.FirstFragment, frametest.FirstFragment, frametest.LaterFragment)
		f.datagramID = g.lastDatagramID
	}
	if f.from.Is6() {
		if f.fragment != frametest.Unfragmented {
			f.extensions = slices.Insert(f.extensions, 0, frametest.Extension{Protocol: frametest.FragmentHeader, Size: 8})
		}
		for range g.IntN(3) {
			protocol := pickOne(g, frametest.HopByHop, frametest.Routing, frametest.DestinationOptions)
			f.extensions = slices.Insert(f.extensions, 0, frametest.Extension{Protocol: protocol, Size: pickOne(g, 8, 16, 24, 32)})
		}
	}
	if f.fragment == frametest.FirstFragment {
		g.firstFragment = *f
	}
}

// drawLayer2Match returns the leaves that match a frame. Each is present with that chance.
func (g *generator) drawLayer2Match(f frame, present int, address string) string {
	tagging, vid := "tagged", f.vid
	if !f.tagged || f.vid == 0 {
		tagging, vid = "priority", 1
	}
	return g.drawOptional(present, address) + formatLeaf("tagged", pickOne(g, tagging, tagging, "all")) +
		g.drawOptional(present, formatLeaf("vlan", vid))
}

func (g *generator) drawRewriting() string {
	return formatLeaf("destination-mac", g.drawDestination()) + g.drawOptional(60, formatLeaf("vlan", pickOne(g, 10, 20))) +
		g.drawOptional(60, formatLeaf("priority", pickOne(g, 0, 3, 7)))
}

// addRandomIdentity adds the method of that number, so that a configuration has all four.
func (g *generator) addRandomIdentity(c *config, index int) {
	method, present := index%4, pickOne(g, 100, 100, 70)
	f := g.drawHeader(method == 3 || g.withProbability(30))
	g.known = append(g.known, f)
	to := formatLeaf("destination-mac", f.destination)
	var match string
	switch method {
	case 0:
		match = formatElement("null-stream-identification", g.drawLayer2Match(f, 100, to))
	case 1:
		match = formatElement("smac-vlan-stream-identification", g.drawLayer2Match(f, present, formatLeaf("source-mac", f.source)))
	case 2:
		match = formatElement("dmac-vlan-stream-identification",
			formatElement("down", g.drawLayer2Match(f, 100, to)), formatElement("up", g.drawRewriting()))
	case 3:
		match = formatElement("ip-stream-identification", g.drawLayer2Match(f, present, to),
			g.drawOptional(present, formatLeaf("ip-source", f.from)), formatLeaf("ip-destination", f.to), g.drawOptional(present, formatLeaf("dscp", f.dscp)),
			formatLeaf("next-protocol", "udp"), g.drawOptional(present, formatLeaf("source-port", f.fromPort)), formatLeaf("destination-port", f.toPort))
	}
	c.addIdentity(index, 1+g.IntN(handles), g.drawOptional(50, formatPorts("input-port", 0, 1+g.IntN(2))), match)
}

// drawSlices returns four entries, on the grid, that make a cycle of 1 s or 2 s.
func (g *generator) drawSlices() []slice {
	lengths := pickOne(g, []int{1, 1, 1, 1}, []int{1, 4, 2, 1}, []int{3, 1, 1, 3})
	list, open := make([]slice, len(lengths)), g.withProbability(50)
	for i, cells := range lengths {
		list[i] = slice{length: time.Duration(cells) * cell, open: open, octetMax: model.Some(pickOne(g, 100_000, 100_000, 600))}
		open = !open
	}
	return list
}

func (g *generator) drawConfig() *config {
	c := newConfig()
	for index := 1; index <= 16; index++ {
		g.addRandomIdentity(c, index)
	}
	c.addIdentity(100, 1+g.IntN(handles), formatPorts("output-port", g.IntN(3)),
		formatElement("dmac-vlan-stream-identification", formatElement("down", g.drawRewriting())))
	c.addRegistration(20, g.IntN(3))
	c.addFilteringEntry(g.drawDestination(), 10, g.IntN(3))
	c.addFilteringEntry(g.drawDestination(), 20, 0, 2)

	gateLatch := map[int]string{}
	for id := 1; id <= gates; id++ {
		switch {
		case g.timed:
			base := model.NetworkTime(g.IntN(8)) * model.NetworkTime(cell)
			c.addGate(id, formatLeaf("admin-gate-states", "open"), formatSchedule(base, g.drawSlices()...))
		case id > 1:
			c.addGate(id, formatLeaf("admin-gate-states", "open"), g.drawOptional(50, formatLeaf("admin-ipv", formatPriority(g.IntN(8)))))
		case g.withProbability(50):
			c.addGate(id, formatLeaf("admin-gate-states", "closed"), formatLeaf("gate-closed-due-to-invalid-rx-enable", true))
			gateLatch[id] = "gate-closed-due-to-invalid-rx"
		default:
			c.addGate(id, formatSchedule(0, slice{time.Second, true, model.Some(0)}),
				formatLeaf("gate-closed-due-octets-exceeded-enable", true))
			gateLatch[id] = "gate-closed-due-octets-exceeded"
		}
	}

	// A bucket is absent or never runs dry, since the chip and replay charge a frame differently.
	meterLatch := map[int]bool{}
	for id := 1; id <= meters; id++ {
		meterLatch[id] = !g.timed && g.withProbability(40)
		c.addMeter(id, model.Meter{
			CIR: 1e9, CBS: pickOne[uint32](g, 0, 1e6, 1e6), EIR: 1e9, EBS: pickOne[uint32](g, 0, 1e6, 1e6), Coupled: g.withProbability(50),
			ColorAware: g.withProbability(60), DropOnYellow: g.withProbability(30), AllRed: model.Latch{Enabled: meterLatch[id]},
		})
	}

	for id := 1; id <= 12; id++ {
		gate, meter, latching := 1+g.IntN(gates), g.IntN(meters+1), !g.timed && g.withProbability(25)
		leaves := formatLeaf("stream-handle", 1+g.IntN(handles))
		if id > 10 {
			leaves = formatElement("wildcard")
		}
		leaves += formatLeaf("priority-spec", pickOne(g, "wildcard", "wildcard", "zero", "three", "seven"))
		if meter != 0 {
			leaves += formatLeaf("flow-meter-ref", meter)
		}
		c.addFilter(id, gate, pickOne(g, 0, 200, 900), leaves, formatLeaf("stream-blocked-due-to-oversize-frame-enabled", latching))
		if latching {
			g.recordLatch(id, "drop-sdu", "filter", id, "stream-blocked-due-to-oversize-frame")
		}
		if gateLatch[gate] != "" {
			g.recordLatch(id, "drop-gate", "gate", gate, gateLatch[gate])
		}
		if meterLatch[meter] {
			g.recordLatch(id, "drop-meter", "meter", meter, "mark-all-frames-red")
		}
	}
	return c
}

func (g *generator) recordLatch(filter int, verdict, object string, id int, name string) {
	g.latches[drop{fmt.Sprint(filter), verdict}] = client.Latch{
		Bridge: "br0", Component: "c0", Object: object, ID: uint32(id), Name: name,
	}
}

// drawScheduleChange returns an edit that gives all gates a new schedule from a time on.
func (g *generator) drawScheduleChange(at model.NetworkTime) *config {
	c := &config{}
	for id := 1; id <= gates; id++ {
		c.addGate(id, formatSchedule(at, g.drawSlices()...))
	}
	return c
}
