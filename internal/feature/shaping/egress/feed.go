package egress

import (
	"slices"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/model/timeline"
)

// Source is a stream filter whose frames can leave on a port.
type Source struct {
	Filter *model.Filter
	// Queues are the queues that its frames are known to use. AnyPriority is true if some frames
	// are queued by a priority that the configuration does not determine.
	Queues      Queues
	AnyPriority bool
	// Floods is true if no static filtering entry covers the frames, so that they are flooded to
	// the port until their listener is learned on another.
	Floods bool
}

// ListShapedPorts returns the ports that shape their traffic, in the order of ports.
func ListShapedPorts(config *model.Change, ports []model.Port) (shaped []*Port) {
	if len(config.Shapings) == 0 {
		return nil
	}
	r := newForwardingIndex(config, ports)
	for _, port := range ports {
		i := slices.IndexFunc(config.Shapings, func(s *model.Shaping) bool { return s.Port == port.Name })
		if i < 0 || !config.Shapings[i].IsActive() {
			continue
		}
		p := &Port{Shaping: config.Shapings[i], Sources: r.findSources(port)}
		if p.Enabled {
			p.Cycle = timeline.NewCycle(p.Schedule)
		}
		shaped = append(shaped, p)
	}
	return shaped
}

// forwardingIndex indexes the objects of a configuration that determine where frames go.
type forwardingIndex struct {
	config *model.Change
	ports  []model.Port
	// policed holds the names of the ports that each component polices.
	policed      map[model.Component][]string
	identities   map[uint32][]*model.Identity
	destinations map[model.MAC][]*model.Destination
	gates        map[model.Ref]openStates
}

// openStates describes the open states of a stream gate: the IPVs that they set, and whether one
// sets none.
type openStates struct {
	ipvs  [model.Priorities]bool
	noIPV bool
}

func newForwardingIndex(config *model.Change, ports []model.Port) *forwardingIndex {
	r := &forwardingIndex{
		config: config, ports: ports, policed: map[model.Component][]string{},
		identities: map[uint32][]*model.Identity{}, destinations: map[model.MAC][]*model.Destination{},
		gates: map[model.Ref]openStates{},
	}
	// A port with an ambiguous policing component is rejected elsewhere, and has none here.
	policers, _ := config.FindPolicers(ports)
	for i, c := range policers {
		r.policed[c] = append(r.policed[c], ports[i].Name)
	}
	for _, i := range config.Identities {
		r.identities[i.Handle] = append(r.identities[i.Handle], i)
	}
	if config.Forwarding != nil {
		for _, d := range config.Forwarding.Destinations {
			r.destinations[d.Address] = append(r.destinations[d.Address], d)
		}
	}
	for _, g := range config.Gates {
		r.gates[g.Ref] = collectOpenStates(g)
	}
	return r
}

func collectOpenStates(g *model.Gate) (p openStates) {
	add := func(s model.GateState) {
		if s.Open && s.IPV.Set {
			p.ipvs[s.IPV.Value] = true
		}
		p.noIPV = p.noIPV || s.Open && !s.IPV.Set
	}
	cycle := timeline.NewCycle(g.Schedule)
	if !g.Enabled || len(cycle.Slices) == 0 {
		add(g.Admin)
		return p
	}
	for _, s := range cycle.Slices {
		add(s.GateState)
	}
	return p
}

func (r *forwardingIndex) findSources(out model.Port) (sources []Source) {
	var classes model.PriorityMap
	if r.config.Topology != nil {
		for _, i := range r.config.Topology.Interfaces {
			if i.Name == out.Name {
				classes = i.TrafficClasses
			}
		}
	}
	nonMemberVLANs := r.findNonMemberVLANs(out)
	for _, f := range r.config.Filters {
		reach := r.getFilterReachability(f, out, nonMemberVLANs)
		if f.Disabled || reach == unreachable {
			continue
		}
		source, states := Source{Filter: f, Floods: reach == flooded}, r.gates[model.Ref{Component: f.Component, ID: f.Gate}]
		if states.noIPV {
			priority := r.findPriority(f)
			source.AnyPriority = !priority.Set
			states.ipvs[priority.Value] = states.ipvs[priority.Value] || priority.Set
		}
		for priority, used := range states.ipvs {
			if used {
				source.Queues |= 1 << classes.Get(uint8(priority))
			}
		}
		if source.Queues != 0 || source.AnyPriority {
			sources = append(sources, source)
		}
	}
	return sources
}

// findPriority returns the priority of all frames of f, if the configuration determines it.
func (r *forwardingIndex) findPriority(f *model.Filter) model.Optional[uint8] {
	if f.Priority.Set || !f.Handle.Set {
		return f.Priority
	}
	if identities := r.identities[f.Handle.Value]; len(identities) == 1 && identities[0].Up != nil {
		return identities[0].Up.Priority
	}
	return model.Optional[uint8]{}
}

// findNonMemberVLANs returns the registered VLANs of which port is not a member.
func (r *forwardingIndex) findNonMemberVLANs(port model.Port) map[uint16]bool {
	nonMemberVLANs := map[uint16]bool{}
	if r.config.Forwarding == nil {
		return nonMemberVLANs
	}
	for _, reg := range r.config.Forwarding.Registrations {
		member := slices.Contains(reg.Tagged, port.BridgePort()) || slices.Contains(reg.Untagged, port.BridgePort())
		for _, vlans := range reg.VLANs {
			for vid := vlans.First; vid <= vlans.Last; vid++ {
				wasNonMember, registered := nonMemberVLANs[vid]
				nonMemberVLANs[vid] = !member && (wasNonMember || !registered)
			}
		}
	}
	return nonMemberVLANs
}

// reachability is how frames reach a port.
type reachability int

const (
	unreachable reachability = iota
	flooded
	forwarded
)

func (r *forwardingIndex) getFilterReachability(f *model.Filter, out model.Port, nonMemberVLANs map[uint16]bool) (best reachability) {
	isOtherIngress := func(in string) bool { return in != out.Name && slices.Contains(r.policed[f.Component], in) }
	if !slices.ContainsFunc(r.policed[f.Component], isOtherIngress) {
		return unreachable
	}
	if !f.Handle.Set {
		return flooded
	}
	for _, i := range r.identities[f.Handle.Value] {
		received := i.AppliesToAllPorts() || slices.ContainsFunc(i.OutFacingInput, isOtherIngress) ||
			slices.ContainsFunc(i.InFacingOutput, isOtherIngress)
		if address, vlan := getDestination(i); received && !nonMemberVLANs[vlan] {
			best = max(best, r.getDestinationReachability(address, vlan, out))
		}
	}
	return best
}

// getDestination returns the address and VLAN by which the frames of i are forwarded. vlan is 0 if
// it is unknown.
func getDestination(i *model.Identity) (address model.Optional[model.MAC], vlan uint16) {
	if i.Method != model.SourceMAC {
		address = i.Header.MAC
	}
	vlan = i.Header.VLAN.Value
	if i.Up != nil && i.Up.MAC.Set {
		address = i.Up.MAC
	}
	if i.Up != nil && i.Up.VLAN.Value != 0 {
		vlan = i.Up.VLAN.Value
	}
	return address, vlan
}

func (r *forwardingIndex) getDestinationReachability(address model.Optional[model.MAC], vlan uint16, out model.Port) reachability {
	reach, port := flooded, out.BridgePort()
	if !address.Set {
		return reach
	}
	for _, d := range r.destinations[address.Value] {
		switch {
		case vlan != 0 && !slices.ContainsFunc(d.VLANs, func(r model.VIDRange) bool { return r.Contains(vlan) }):
		case slices.Contains(d.Forward, port), slices.Contains(d.Flood, port):
			return forwarded
		case len(d.Forward) > 0, slices.Contains(d.Filter, port):
			reach = unreachable
		}
	}
	return reach
}
