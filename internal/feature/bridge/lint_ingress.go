package bridge

import (
	"cmp"
	"slices"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/translate/plan/diagnostics"
)

// checkIngressFiltering warns of the identities whose VLAN ingress filtering discards on one of their input ports.
func checkIngressFiltering(pass *diagnostics.Pass) {
	if pass.Config.Topology == nil {
		return
	}
	vlans := collectMembers(cmp.Or(pass.Config.Forwarding, &model.Forwarding{}))
	for _, config := range pass.Config.Topology.Interfaces {
		index := slices.IndexFunc(pass.Ports, func(p model.Port) bool { return p.Name == config.Name })
		if !config.IngressFiltering || index < 0 {
			continue
		}
		// One warning for each VLAN of a port is enough. VLAN 0 stands for any.
		isSkipped := map[uint16]bool{0: true, uint16(config.PVID): true}
		for _, id := range pass.Config.Identities {
			vid := id.Header.VLAN.Value
			if id.Up != nil {
				vid = cmp.Or(id.Up.VLAN.Value, vid)
			}
			isInputPort := slices.Contains(id.OutFacingInput, config.Name) || slices.Contains(id.InFacingOutput, config.Name)
			if isInputPort && !isSkipped[vid] && !slices.Contains(vlans[vid], pass.Ports[index].BridgePort()) {
				isSkipped[vid] = true
				pass.Warnf(id.Object(), "", "ingress filtering on %s discards all frames of VLAN %d; "+
					"make the port a member with a vlan-registration-entry", config.Name, vid)
			}
		}
	}
}
