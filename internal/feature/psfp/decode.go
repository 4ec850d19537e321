package psfp

import (
	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/translate/plan"
	"github.com/psfpd/psfpd/translate/plan/bind"
)

// DecodeChange implements plan.Feature.
func (Feature) DecodeChange(d *plan.Decoder) {
	decodeIdentities(d)
	decodeInstances(d)
}

// instanceLists holds the three instance tables of a component.
type instanceLists struct {
	filters map[uint32]*gen.StreamFilter
	gates   map[uint32]*gen.StreamGate
	meters  map[uint32]*gen.FlowMeter
}

func getInstanceLists(c *gen.Component) (lists instanceLists) {
	if filters := c.GetStreamFilters(); filters != nil {
		lists.filters = filters.StreamFilterInstanceTable
	}
	if gates := c.GetStreamGates(); gates != nil {
		lists.gates = gates.StreamGateInstanceTable
	}
	if meters := c.GetFlowMeters(); meters != nil {
		lists.meters = meters.FlowMeterInstanceTable
	}
	return lists
}

// decodeInstances decodes the stream filters, stream gates and flow meters that differ.
func decodeInstances(d *plan.Decoder) {
	change := d.Change
	for _, c := range d.ListChangedComponents() {
		before, after := getInstanceLists(c.Before), getInstanceLists(c.After)
		change.RemovedFilters = appendRefs(change.RemovedFilters, c.Component, bind.ListRemovedKeys(before.filters, after.filters))
		change.RemovedGates = appendRefs(change.RemovedGates, c.Component, bind.ListRemovedKeys(before.gates, after.gates))
		change.RemovedMeters = appendRefs(change.RemovedMeters, c.Component, bind.ListRemovedKeys(before.meters, after.meters))
		for id, f := range bind.IterateSorted(after.filters) {
			change.Filters = append(change.Filters, decodeFilter(d, changedInstance{c.Component, id, before.filters[id] != nil}, f))
		}
		for id, g := range bind.IterateSorted(after.gates) {
			change.Gates = append(change.Gates, decodeGate(d, changedInstance{c.Component, id, before.gates[id] != nil}, g))
		}
		for id, m := range bind.IterateSorted(after.meters) {
			change.Meters = append(change.Meters, decodeMeter(d, changedInstance{c.Component, id, before.meters[id] != nil}, m))
		}
	}
}

func appendRefs(refs []model.Ref, c model.Component, ids []uint32) []model.Ref {
	for _, id := range ids {
		refs = append(refs, model.Ref{Component: c, ID: id})
	}
	return refs
}

// changedInstance is a new or changed entry of an instance table.
type changedInstance struct {
	component model.Component
	id        uint32
	existed   bool
}

func (i changedInstance) getRef() model.Ref { return model.Ref{Component: i.component, ID: i.id} }

// decodeLatch decodes the two leaves of a latch. Setting the latch to false is an action, which
// clears it and is not stored.
func decodeLatch(d *plan.Decoder, instance changedInstance, kind model.LatchKind, enabled bool, set *bool) model.Latch {
	if bind.IsFalse(set) {
		ref := model.LatchRef{Ref: instance.getRef(), Kind: kind}
		d.MarkTransient(ref.Owner(), kind.String())
		if instance.existed {
			d.Change.Cleared = append(d.Change.Cleared, ref)
		}
	}
	return model.Latch{Enabled: enabled, IsSet: bind.ToOptional(set).Value}
}

// decodePriority returns no value for the wildcard.
func decodePriority(p gen.Priority) model.Optional[uint8] {
	if p < gen.PriorityZero || p > gen.PrioritySeven {
		return model.Optional[uint8]{}
	}
	return model.Some(uint8(p - gen.PriorityZero))
}

func decodeFilter(d *plan.Decoder, i changedInstance, from *gen.StreamFilter) *model.Filter {
	f := &model.Filter{
		Ref:         i.getRef(),
		Description: from.GetDescription(),
		Handle:      bind.ToOptional(from.StreamHandle),
		Priority:    decodePriority(from.GetPrioritySpec()),
		MaxSDU:      from.GetMaxSduSize(),
		Gate:        from.GetStreamGateRef(),
		Oversize: decodeLatch(d, i, model.Oversize,
			from.GetStreamBlockedDueToOversizeFrameEnabled(), from.StreamBlockedDueToOversizeFrame),
		Disabled: !from.GetEnabled(),
	}
	switch from.UnmatchedPriorities {
	case gen.UnmatchedPrioritiesNonZero:
		f.Unmatched = model.UnmatchedNonZero
	case gen.UnmatchedPrioritiesAll:
		f.Unmatched = model.UnmatchedAll
	}
	if !bind.IsFalse(from.FlowMeterEnable) {
		f.Meter = bind.ToOptional(from.FlowMeterRef)
	}
	return f
}

func decodeMeter(d *plan.Decoder, i changedInstance, from *gen.FlowMeter) *model.Meter {
	return &model.Meter{
		Ref:          i.getRef(),
		Description:  from.GetDescription(),
		CIR:          from.GetCommittedInformationRate(),
		CBS:          from.GetCommittedBurstSize(),
		EIR:          from.GetExcessInformationRate(),
		EBS:          from.GetExcessBurstSize(),
		Coupled:      from.GetCouplingFlag() == gen.CouplingOne,
		ColorAware:   from.GetColorMode() == gen.ColorAware,
		DropOnYellow: from.GetDropOnYellow(),
		AllRed:       decodeLatch(d, i, model.AllRed, from.GetMarkAllFramesRedEnable(), from.MarkAllFramesRed),
		Disabled:     !from.GetEnabled(),
	}
}

func decodeGateState(state gen.GateState, ipv gen.IPV) model.GateState {
	s := model.GateState{Open: state == gen.GateStateOpen}
	if gen.IPVZero <= ipv && ipv <= gen.IPVSeven {
		s.IPV = model.Some(uint8(ipv - gen.IPVZero))
	}
	return s
}

func decodeGate(d *plan.Decoder, i changedInstance, from *gen.StreamGate) *model.Gate {
	return &model.Gate{
		Ref:         i.getRef(),
		Description: from.GetDescription(),
		Enabled:     from.GetGateEnable(),
		Admin:       decodeGateState(from.GetAdminGateStates(), from.GetAdminIpv()),
		Schedule:    decodeGateSchedule(d, makeGateOwner(i.getRef()), from),
		Staged:      bind.IsFalse(from.ConfigChange),
		InvalidRx: decodeLatch(d, i, model.InvalidRx,
			from.GetGateClosedDueToInvalidRxEnable(), from.GateClosedDueToInvalidRx),
		OctetsExceeded: decodeLatch(d, i, model.OctetsExceeded,
			from.GetGateClosedDueOctetsExceededEnable(), from.GateClosedDueOctetsExceeded),
	}
}

func decodeGateSchedule(d *plan.Decoder, o model.Object, from *gen.StreamGate) model.Schedule {
	s := model.Schedule{Extension: from.GetAdminCycleTimeExtension()}
	if cycle := from.AdminCycleTime; cycle != nil {
		s.Cycle = d.DecodeCycleTime(o, "admin-cycle-time", cycle.Numerator, cycle.Denominator)
	}
	s.Base = d.DecodeBaseTime(o, "admin-base-time", from.AdminBaseTime.GetSeconds(), from.AdminBaseTime.GetNanoseconds())
	if from.AdminControlList == nil {
		return s
	}
	for index, e := range bind.IterateSorted(from.AdminControlList.GateControlEntry) {
		s.Entries = append(s.Entries, model.ControlEntry{
			Index:     index,
			GateState: decodeGateState(e.GetGateStateValue(), e.GetIpvSpec()),
			Interval:  bind.ToOptional(e.TimeIntervalValue),
			OctetMax:  bind.ToOptional(e.IntervalOctetMax),
		})
	}
	return s
}
