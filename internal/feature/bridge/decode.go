package bridge

import (
	"slices"

	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/translate/plan"
	"github.com/psfpd/psfpd/translate/plan/bind"
)

// DecodeChange implements plan.Feature.
func (Feature) DecodeChange(d *plan.Decoder) {
	decodeTopology(d)
	decodeForwarding(d)
}

// decodeTopology decodes all interfaces and components, if an interface has changed or
// a component has been added or removed.
func decodeTopology(d *plan.Decoder) {
	isAddedOrRemoved := func(c bind.ComponentChange) bool { return c.Before == nil || c.After == nil }
	changesInterfaces := d.Before.Interfaces != nil || d.After.Interfaces != nil
	if !d.IsInitial && !changesInterfaces && !slices.ContainsFunc(d.ListChangedComponents(), isAddedOrRemoved) {
		return
	}
	t, device := new(model.Topology), d.DecodeBridges()
	if device.Interfaces != nil {
		for _, i := range bind.IterateSorted(device.Interfaces.Interface) {
			t.Interfaces = append(t.Interfaces, decodeInterface(d, i))
		}
	}
	for c := range bind.IterateComponents(device) {
		t.Components = append(t.Components, c)
	}
	d.Change.Topology = t
}

func decodeInterface(d *plan.Decoder, from *gen.Interface) model.Interface {
	port := from.GetBridgePort()
	i := model.Interface{Name: from.GetName(), Enabled: from.GetEnabled(), PVID: 1, Priority: port.GetDefaultPriority()}
	if port != nil && port.Pvid != nil {
		i.PVID = *port.Pvid
	}
	if port != nil && port.ComponentName != nil {
		i.Component = model.Component{Bridge: port.GetBridgeName(), Name: *port.ComponentName}
	}
	decodePortRules(d, port, &i)
	if !slices.ContainsFunc(d.Ports, func(p model.Port) bool { return p.Name == i.Name }) {
		d.Rejectf(model.Object{Kind: model.InterfaceObject, Name: i.Name}, "",
			"it is no port of the switch, which has %s; ports are named at start, with --port", plan.FormatPortNames(d.Ports))
	}
	return i
}
