package bridge

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/psfpd/psfpd/internal/model"
)

// portControl is the control element of one port in a filtering entry or a VLAN registration.
type portControl byte

const (
	controlForward   portControl = 'F'
	controlFilter    portControl = 'X'
	controlFlood     portControl = 'U'
	controlTagged    portControl = 'T'
	controlUntagged  portControl = 'N'
	controlForbidden portControl = 'O'
	// controlAbsent is for a port that is not in the port map.
	controlAbsent portControl = 0
)

// portMap is keyed by the switch's port numbers.
type portMap map[uint16]portControl

// databaseEntry is a filtering entry or a VLAN registration.
type databaseEntry struct {
	object model.Object
	vlans  []model.VIDRange
	// ports holds bridge port numbers.
	ports map[portControl][]uint32
}

// vlanRange is a range of VLANs that have the same merged port map.
type vlanRange struct {
	model.VIDRange
	ports portMap
}

// selectPorts returns the ports that have one of controls in ports, sorted.
func (b *relayBuilder) selectPorts(ports portMap, controls ...portControl) (selected []uint64) {
	for _, port := range b.target.Ports {
		if slices.Contains(controls, ports[port.Number]) {
			selected = append(selected, uint64(port.Number))
		}
	}
	slices.Sort(selected)
	return selected
}

// mergePortMaps merges entries whose VLANs overlap, as they do with a component for each
// port. It rejects entries that contradict each other.
func (b *relayBuilder) mergePortMaps(entries []databaseEntry) (ranges []vlanRange) {
	boundaries := listBoundaries(entries)
	merged := make([]portMap, len(boundaries))
	for _, entry := range entries {
		b.tx.Subject = entry.object
		ports := b.resolvePorts(entry)
		var conflictVID uint16
		for _, v := range entry.vlans {
			for i, _ := slices.BinarySearch(boundaries, v.First); boundaries[i] <= v.Last; i++ {
				if merged[i] == nil {
					merged[i] = portMap{}
				}
				if hasConflict := merged[i].mergeFrom(ports); hasConflict {
					conflictVID = cmp.Or(conflictVID, boundaries[i])
				}
			}
		}
		if conflictVID != 0 {
			b.tx.Rejectf("port-map", "another entry has a different control for one of its ports in VLAN %d, "+
				"and all components share one filtering database", conflictVID)
		}
	}
	for i, ports := range merged {
		if ports != nil {
			ranges = append(ranges, vlanRange{model.VIDRange{First: boundaries[i], Last: boundaries[i+1] - 1}, ports})
		}
	}
	return ranges
}

// listBoundaries returns the first VID of each range in entries, and the VID after its last, sorted.
func listBoundaries(entries []databaseEntry) (boundaries []uint16) {
	for _, entry := range entries {
		for _, v := range entry.vlans {
			boundaries = append(boundaries, v.First, v.Last+1)
		}
	}
	slices.Sort(boundaries)
	return slices.Compact(boundaries)
}

// mergeFrom copies other into m, and reports whether that overwrites a different control.
func (m portMap) mergeFrom(other portMap) (hasConflict bool) {
	for port, control := range other {
		old, ok := m[port]
		hasConflict = hasConflict || ok && old != control
		m[port] = control
	}
	return hasConflict
}

// resolvePorts converts the bridge port numbers of entry to the switch's.
func (b *relayBuilder) resolvePorts(entry databaseEntry) portMap {
	ports := portMap{}
	for _, control := range slices.Sorted(maps.Keys(entry.ports)) {
		for _, ref := range entry.ports[control] {
			if i := slices.IndexFunc(b.ports, func(p model.Port) bool { return p.BridgePort() == ref }); i >= 0 {
				ports[b.ports[i].Number] = control
				continue
			}
			var known []string
			for _, p := range b.ports {
				known = append(known, fmt.Sprintf("%d (%s)", p.BridgePort(), p.Name))
			}
			b.tx.Rejectf("port-map", "there is no port %d; the bridge has %s", ref, strings.Join(known, ", "))
		}
	}
	return ports
}
