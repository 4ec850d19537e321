package bridge

import (
	"context"
	"iter"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/feature"
	"github.com/psfpd/psfpd/internal/feature/bridge/learning"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline/device"
)

// StateFiller fills the state of bridges, components and bridge ports.
type StateFiller struct {
	// Stations yields the learned addresses. They are omitted while the switch can't be read.
	Stations iter.Seq[learning.Station]
	// DatabaseSize is the maximum number of static and dynamic entries together.
	DatabaseSize int
	// Assigner may be nil, in which case no component lists a port.
	Assigner PortAssigner
}

// FillState implements feature.StateFiller.
func (f StateFiller) FillState(ctx context.Context, request *feature.StateRequest, root *datastore.Builder) error {
	if err := fillBridgePortState(ctx, request, root); err != nil {
		return err
	}
	c := &componentFiller{StateFiller: f, request: request, state: StateOf(request.State)}
	c.getPorts = sync.OnceValue(func() map[model.Component][]string {
		if f.Assigner == nil {
			return nil
		}
		return f.Assigner.ListComponentPorts(request.State)
	})
	c.getDynamicEntries = sync.OnceValue(c.groupDynamicEntries)
	feature.FillContainer(root, request.Scope, "bridges", func(builder *datastore.Builder, scope datastore.Scope) {
		builder.UpdateEntries("bridge", scope, c.fillBridge)
	})
	request.FillComponents(root, c.fillComponent)
	return nil
}

func fillBridgePortState(ctx context.Context, request *feature.StateRequest, root *datastore.Builder) error {
	scope := request.InterfaceScope().Child("bridge-port")
	detail := feature.CachedLinks
	switch {
	case scope.Includes("statistics"):
		detail = feature.LinksAndCounters
	case scope.Includes("address"):
		detail = feature.CurrentLinks
	}
	links := request.ReadPorts(detail)
	var selected []model.Port
	if request.Switch != nil && scope.Includes("discards") {
		selected = request.ListSelectedPorts()
	}
	discards, err := feature.ReadKeyed(selected, "the ports' discards", func() ([]Discards, error) {
		return readDiscards(ctx, request.Switch, selected)
	})
	if err != nil {
		return err
	}
	request.FillBridgePorts(root, func(builder *datastore.Builder, _ datastore.Scope, port model.Port) {
		node := gen.BridgePort{PortNumber: new(port.BridgePort())}
		if counts, ok := discards[port]; ok {
			leaves := node.GetOrCreateDiscards()
			leaves.UnacceptableFrame, leaves.IngressFiltering = &counts.Unacceptable, &counts.IngressFiltered
			leaves.NoEgressPort, leaves.Unclassifiable = &counts.NoEgressPort, &counts.Unclassifiable
		}
		if index := slices.IndexFunc(links, func(p feature.Port) bool { return p.Name == port.Name }); index >= 0 {
			setLinkState(&node, links[index])
		}
		node.ΛEncode(builder)
	})
	return nil
}

// setLinkState sets the leaves that the switch has reported for port.
func setLinkState(node *gen.BridgePort, port feature.Port) {
	const macLength = 6
	if len(port.Address) == macLength {
		node.Address = new(strings.ToUpper(strings.ReplaceAll(port.Address.String(), ":", "-")))
	}
	if count, ok := port.Traffic[device.InFrames]; ok {
		node.GetOrCreateStatistics().FrameRx = &count
	}
	if count, ok := port.Traffic[device.OutFrames]; ok {
		node.GetOrCreateStatistics().FrameTx = &count
	}
}

// componentFiller fills the bridges of one request.
type componentFiller struct {
	StateFiller
	request *feature.StateRequest
	state   *State
	// These compute their results on first use.
	getPorts          func() map[model.Component][]string
	getDynamicEntries func() map[model.Component][]learning.Station
}

// newPortCountLeaf returns the leaf "ports", whose range starts at 1.
func newPortCountLeaf(portCount int) *uint16 {
	return feature.OmitUnset(model.Optional[uint16]{Value: uint16(portCount), Set: portCount > 0})
}

func (c *componentFiller) fillBridge(builder *datastore.Builder, scope datastore.Scope) {
	bridge := builder.Before()
	node := gen.Bridge{Components: new(uint32(bridge.Len("component")))}
	if scope.Includes("ports") {
		portCount := 0
		for component := range bridge.Entries("component") {
			portCount += len(c.getPorts()[feature.ComponentOf(bridge, component)])
		}
		node.Ports = newPortCountLeaf(portCount)
	}
	node.ΛEncode(builder)
}

func (c *componentFiller) fillComponent(builder *datastore.Builder, scope datastore.Scope, component model.Component) {
	if scope.Includes("ports", "bridge-port") {
		ports := c.getPorts()[component]
		node := gen.Component{Ports: newPortCountLeaf(len(ports)), BridgePort: ports}
		node.ΛEncode(builder)
	}
	feature.FillContainer(builder, scope, "filtering-database", func(builder *datastore.Builder, scope datastore.Scope) {
		c.fillDatabase(builder, scope, component)
	})
	feature.FillContainer(builder, scope, "bridge-vlan", c.fillVLANs)
}

// mapPortsToDatabases returns the component whose filtering database shows each port's
// dynamic entries: the one that the port belongs to, or else the first.
func (c *componentFiller) mapPortsToDatabases() map[uint16]model.Component {
	owners := map[uint16]model.Component{}
	for bridge := range c.request.Tree.Root().Child("bridges").Entries("bridge") {
		// This is the "when" of filtering-database.
		if bridge.Text("bridge-type") == "ieee802-dot1q-bridge:two-port-mac-relay-bridge" {
			continue
		}
		for entry := range bridge.Entries("component") {
			component := feature.ComponentOf(bridge, entry)
			if len(owners) == 0 {
				for _, port := range c.request.Target.Ports {
					owners[port.Number] = component
				}
			}
			for _, name := range c.getPorts()[component] {
				if port, ok := c.request.FindPort(name); ok {
					owners[port.Number] = component
				}
			}
		}
	}
	return owners
}

// groupDynamicEntries returns, by component, the learned addresses that forwarding uses.
func (c *componentFiller) groupDynamicEntries() map[model.Component][]learning.Station {
	entries, owners := map[model.Component][]learning.Station{}, c.mapPortsToDatabases()
	for station := range c.Stations {
		if c.state.Learns(station.VID, station.Port) && !c.state.IsStatic(station.VID, station.Address) {
			entries[owners[station.Port]] = append(entries[owners[station.Port]], station)
		}
	}
	return entries
}

func (c *componentFiller) fillDatabase(builder *datastore.Builder, scope datastore.Scope, component model.Component) {
	node := gen.FilteringDatabase{
		Size:                          new(uint32(c.DatabaseSize)),
		StaticEntries:                 new(uint32(builder.Before().Len("filtering-entry"))),
		StaticVlanRegistrationEntries: new(uint32(builder.Before().Len("vlan-registration-entry"))),
	}
	isConnected := c.request.Switch != nil
	if isConnected && scope.Includes("dynamic-entries") {
		node.DynamicEntries = new(uint32(len(c.getDynamicEntries()[component])))
	}
	node.ΛEncode(builder)
	if isConnected && scope.Includes("filtering-entry") {
		builder.WithLearnedOrigin(func() { c.fillDynamicEntries(builder, component) })
	}
}

func (c *componentFiller) fillDynamicEntries(builder *datastore.Builder, component model.Component) {
	for _, station := range c.getDynamicEntries()[component] {
		databaseID, _ := c.state.Database(station.VID)
		entry := gen.FilteringEntry{
			DatabaseId: &databaseID,
			Vids:       new(strconv.Itoa(int(station.VID))),
			Address:    new(station.Address.String()),
			EntryType:  gen.EntryTypeDynamic,
			Status:     gen.EntryStatusLearned,
		}
		portMap := entry.GetOrCreatePortMap(model.Port{Number: station.Port}.BridgePort())
		portMap.GetOrCreateDynamicFilteringEntries().ControlElement = gen.DynamicControlForward
		entry.ΛInsert(builder)
	}
}

func (c *componentFiller) fillVLANs(builder *datastore.Builder, scope datastore.Scope) {
	interfaces := c.request.Tree.Root().Child("interfaces")
	// The leaves refer to interfaces, and a port need not have one.
	listInterfaces := func(ports []model.Port) (names []string) {
		for _, port := range ports {
			if interfaces.Entry("interface", port.Name).Has("name") {
				names = append(names, port.Name)
			}
		}
		return names
	}
	builder.UpdateEntries("vlan", scope, func(builder *datastore.Builder, _ datastore.Scope) {
		members, untagged := c.state.Members(uint16(builder.Before().Key().Num))
		node := gen.VLAN{EgressPorts: listInterfaces(members), UntaggedPorts: listInterfaces(untagged)}
		node.ΛEncode(builder)
	})
}
