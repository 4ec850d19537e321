package bridge

import (
	"fmt"
	"slices"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/translate/plan/diagnostics"
)

var _ diagnostics.Linter = Feature{}

// LintConfig implements diagnostics.Linter.
func (Feature) LintConfig(pass *diagnostics.Pass) {
	checkForwardPorts(pass)
	checkNormalPorts(pass)
	checkIngressFiltering(pass)
}

// collectMembers returns the bridge ports of each VLAN that has a registration.
func collectMembers(f *model.Forwarding) map[uint16][]uint32 {
	ports := map[uint16][]uint32{}
	for _, r := range f.Registrations {
		for _, vlans := range r.VLANs {
			for vid := vlans.First; vid <= vlans.Last; vid++ {
				ports[vid] = slices.Concat(ports[vid], r.Tagged, r.Untagged)
			}
		}
	}
	return ports
}

// checkForwardPorts warns of the entries that forward to a port outside their VLAN.
func checkForwardPorts(pass *diagnostics.Pass) {
	f := pass.Config.Forwarding
	if f == nil || len(f.Registrations) == 0 {
		return
	}
	vlans := collectMembers(f)
	for _, d := range f.Destinations {
		for _, port := range pass.Ports {
			ref := port.BridgePort()
			if !slices.Contains(d.Forward, ref) {
				continue
			}
			if vid, ok := findVLANWithoutPort(vlans, d.VLANs, ref); ok {
				pass.Warnf(d.Object(model.DestinationObject, d.Address), fmt.Sprintf("port-map[port-ref=%d]", ref),
					"it forwards to port %d (%s), which is no member of VLAN %d, so no such frame leaves there", ref, port.Name, vid)
			}
		}
	}
}

// findVLANWithoutPort returns the first VLAN in ranges that is registered, and of which port is not a member.
func findVLANWithoutPort(vlans map[uint16][]uint32, ranges []model.VIDRange, port uint32) (uint16, bool) {
	for _, r := range ranges {
		for vid := r.First; vid <= r.Last; vid++ {
			if ports, isRegistered := vlans[vid]; isRegistered && !slices.Contains(ports, port) {
				return vid, true
			}
		}
	}
	return 0, false
}

// checkNormalPorts warns of the ports that a registration delegates to MVRP.
func checkNormalPorts(pass *diagnostics.Pass) {
	if pass.Config.Forwarding == nil {
		return
	}
	for _, r := range pass.Config.Forwarding.Registrations {
		for _, port := range r.AwaitingMVRP {
			pass.Warnf(r.Object(model.RegistrationObject, 0), fmt.Sprintf("port-map[port-ref=%d]", port),
				"port %d is no member of VLAN %d: beside a fixed port, normal leaves it to MVRP, which does not run; "+
					"write fixed-new-ignored to make it one", port, r.VLANs[0].First)
		}
	}
}
