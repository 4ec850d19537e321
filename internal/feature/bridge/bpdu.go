package bridge

import (
	"slices"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
)

// bpduRoute holds the ports to which a static entry forwards the Bridge Group Address.
type bpduRoute struct {
	vlans model.VIDRange
	ports []uint64
}

// addBPDUEntries adds the entries by which BPDUs bypass the VLAN rules and the stream
// filters, so that other bridges' spanning tree detects a loop through this one.
// Nothing else limits that path, so each entry has a meter.
func (b *relayBuilder) addBPDUEntries() {
	const networkControl = model.Priorities - 1
	limit := rateLimit{portRate: 100, switchRate: 8000, burst: 256}
	forms := []uint64{pipeline.Untagged, pipeline.PriorityTagged}
	if len(b.bpduRoutes) == 0 {
		// Static entries are keyed by VID, and this table is not. If there are any, tagged BPDUs go through the relay.
		forms = append(forms, pipeline.VLANTagged)
	}
	for _, port := range b.enabledPorts {
		config := b.interfaces[port]
		group, queue := b.selectBPDUGroup(uint16(config.PVID)), uint64(networkControl)
		if !b.target.PerPortTrafficClasses {
			queue = uint64(config.TrafficClasses.Get(networkControl))
		}
		action, args := pipeline.FloodAndCopy, []uint64{uint64(pipeline.PacketInBPDU), group, queue}
		if group == 0 {
			action, args = pipeline.Trap, args[:1]
		}
		for _, form := range forms {
			match := pipeline.Exact(uint64(port), form, uint64(model.BridgeGroup), pipeline.LinkBPDU)
			b.addMeteredEntry(pipeline.NewEntry(pipeline.LinkProtocols, match, action, args...), limit)
		}
	}
}

// selectBPDUGroup returns the multicast group for the BPDUs of a port with pvid, or 0
// if a static entry filters them on all ports.
func (b *relayBuilder) selectBPDUGroup(pvid uint16) uint64 {
	if i := slices.IndexFunc(b.bpduRoutes, func(route bpduRoute) bool { return route.vlans.Contains(pvid) }); i >= 0 {
		return b.allocateGroup(b.bpduRoutes[i].ports)
	}
	return pipeline.AllPortsGroup
}
