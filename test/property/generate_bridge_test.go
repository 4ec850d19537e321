package property

import "github.com/psfpd/psfpd/internal/model"

// drawLinkLocalAddress returns a reserved address, or one of the two beside them.
func (g *generator) drawLinkLocalAddress() model.MAC {
	const first model.MAC = 0x0180C2000000
	return pickOne(g, first, first, first+0xE, first+0xE, first+0xF, first+0x10, first-1)
}

func (g *generator) drawPriorityMap() (m model.PriorityMap) {
	if g.withProbability(40) {
		m.Set(g.drawPriority(), g.drawPriority())
		m.Set(uint8(g.IntN(8)), uint8(g.IntN(8)))
	}
	return m
}

func (g *generator) drawTopology() *model.Topology {
	t := &model.Topology{Components: []model.Component{{Bridge: "br", Name: "x"}, {Bridge: "br", Name: "y"}}}
	classes := g.drawPriorityMap()
	for _, p := range g.ports {
		if !g.sameClasses {
			classes = g.drawPriorityMap()
		}
		t.Interfaces = append(t.Interfaces, model.Interface{
			Name: p.Name, Enabled: g.withProbability(92), Component: g.drawComponent(),
			PVID: uint32(g.drawVID()), Priority: g.drawPriority(),
			Acceptable:       drawOptional(g, 15, pickOne(g, model.AdmitTagged, model.AdmitUntagged)).Value,
			IngressFiltering: g.withProbability(30), NoLearning: g.withProbability(20),
			Regeneration: g.drawPriorityMap(), TrafficClasses: classes,
		})
	}
	return t
}

func (g *generator) drawForwarding() *model.Forwarding {
	ranges := [][]model.VIDRange{{{First: 1, Last: 1}, {First: 4000, Last: 4094}}, {{First: 4, Last: 6}}}
	partitionPorts := func() (lists [4][]uint32) {
		for _, p := range g.ports {
			i := pickOne(g, 0, 0, 1, 2, 3)
			lists[i] = append(lists[i], p.BridgePort())
		}
		return lists
	}
	f := &model.Forwarding{VLANs: map[uint16]model.VLAN{g.drawVID(): {NoLearning: g.withProbability(50)}}}
	for _, vlans := range ranges {
		if lists := partitionPorts(); g.withProbability(50) {
			f.Registrations = append(f.Registrations,
				&model.Registration{VLANs: vlans, Tagged: lists[0], Untagged: lists[1], Forbidden: lists[2]})
		}
		for _, address := range []model.MAC{g.drawMAC(), g.drawLinkLocalAddress()} {
			if lists := partitionPorts(); g.withProbability(70) {
				f.Destinations = append(f.Destinations, &model.Destination{
					Address: address, VLANs: vlans, Forward: lists[0], Filter: lists[1], Flood: lists[2],
				})
			}
		}
	}
	return f
}
