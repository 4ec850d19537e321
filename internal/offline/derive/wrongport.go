package derive

import (
	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/data/configfile"
)

// addWrongPortFilters drops and counts the frames that have the destination and VLAN of
// a row but arrive on another port. Each such destination gets an identity for all
// ports, and these share two filters, so that a row takes no second filter.
func (b *builder) addWrongPortFilters(hops []*hop) {
	var identities []identity
	for _, h := range hops {
		m := getMatch(h)
		if m.port == "" || !m.Destination.Set || m.isIP() {
			continue
		}
		m.port = ""
		i := identity{match: m, handle: configfile.WrongPortUnicastID, indices: b.layout.wrongPortExact, first: h}
		_, i.key = m.encode()
		if m.Destination.Value.IsGroup() {
			i.handle = configfile.WrongPortMulticastID
		}
		if m.VLAN.Value == 0 {
			i.indices = b.layout.wrongPortWildcard
		}
		identities = append(identities, i)
		if b.component.GetStreamFilters().GetStreamFilterInstanceTable(i.handle) == nil {
			b.addWrongPortFilter(i.handle)
		}
	}
	b.writeIdentities(identities)
}

func (b *builder) addWrongPortFilter(id uint32) {
	gateSpec{alwaysClosed: true}.fillGate(b.component.GetOrCreateStreamGates().GetOrCreateStreamGateInstanceTable(id))
	f := b.newFilter(id, id, id)
	f.Description = new("wrong port (multicast)")
	if id == configfile.WrongPortUnicastID {
		f.Description = new("wrong port (unicast)")
		f.PrioritySpec, f.UnmatchedPriorities = gen.PriorityOne, gen.UnmatchedPrioritiesNonZero
	}
}
