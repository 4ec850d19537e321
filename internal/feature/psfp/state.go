package psfp

import (
	"cmp"
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/feature"
	"github.com/psfpd/psfpd/internal/feature/psfp/traffic"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
)

type (
	activityNode         = gen.Ieee802Dot1QBridge_Bridges_Bridge_Component_StreamFilters_StreamFilterInstanceTable_Activity
	operMeterNode        = gen.Ieee802Dot1QBridge_Bridges_Bridge_Component_FlowMeters_FlowMeterInstanceTable_InForce
	operControlEntryNode = gen.Ieee802Dot1QBridge_Bridges_Bridge_Component_StreamGates_StreamGateInstanceTable_OperControlList_GateControlEntry
	streamStatisticsNode = gen.IETFInterfaces_Interfaces_Interface_Statistics_StreamId
	streamCountersNode   = gen.IETFInterfaces_Interfaces_Interface_Statistics_StreamId_PerPortPerStreamCounters
)

// StateFiller fills the state of stream filters, stream gates, flow meters and stream identification.
type StateFiller struct {
	// Reader is nil while the switch can't be read. Counters and latches are then omitted.
	Reader Reader
	// Traffic is nil while the rates are unknown.
	Traffic *traffic.Snapshot
}

// FillState implements feature.StateFiller.
func (f StateFiller) FillState(ctx context.Context, request *feature.StateRequest, root *datastore.Builder) (err error) {
	instances := instanceFiller{state: StateOf(request.State), now: request.Now, traffic: f.Traffic}
	// The ports' counters are the slowest to read, and the components don't need them.
	var portRead errgroup.Group
	var portCounts map[model.Port]PortCounts
	if f.Reader != nil {
		portRead.Go(func() (err error) {
			portCounts, err = readPortCounts(ctx, request, f.Reader)
			return err
		})
		instances.switchValues, err = readSwitchValues(ctx, request, f.Reader)
	}
	if err == nil {
		request.FillComponents(root, instances.fillComponent)
	}
	if err = cmp.Or(err, portRead.Wait()); err != nil || len(portCounts) == 0 {
		return err
	}
	request.FillInterfaces(root, func(builder *datastore.Builder, scope datastore.Scope, name string) {
		if port, ok := request.FindPort(name); ok {
			feature.FillContainer(builder, scope, "statistics", func(builder *datastore.Builder, scope datastore.Scope) {
				feature.FillContainer(builder, scope, "stream-id", portCounts[port].fillStatistics)
			})
		}
	})
	return nil
}

func (c PortCounts) fillStatistics(builder *datastore.Builder, scope datastore.Scope) {
	var node streamStatisticsNode
	totals := node.GetOrCreatePerPortCounters()
	totals.InputPkts, totals.OutputPkts = &c.In, &c.Out
	node.ΛEncode(builder)
	if !scope.Includes("per-port-per-stream-counters") {
		return
	}
	// A port can have too many streams to collect them in the struct's map first.
	for _, stream := range c.Streams {
		entry := streamCountersNode{
			DirectionOutFacing: &stream.OutFacing, Handle: &stream.Handle, InputPkts: &stream.In, OutputPkts: &stream.Out,
		}
		entry.ΛInsert(builder)
	}
}

// instanceFiller fills the filter, gate and meter instances of one request.
type instanceFiller struct {
	switchValues
	state   *State
	now     model.NetworkTime
	traffic *traffic.Snapshot
}

func (f *instanceFiller) fillComponent(builder *datastore.Builder, scope datastore.Scope, component model.Component) {
	fillList := func(container, list string, fillEntry func(*datastore.Builder, datastore.Scope, model.Ref)) {
		feature.FillContainer(builder, scope, container, func(builder *datastore.Builder, scope datastore.Scope) {
			builder.UpdateEntries(list, scope, func(builder *datastore.Builder, scope datastore.Scope) {
				fillEntry(builder, scope, model.Ref{Component: component, ID: uint32(builder.Before().Key().Num)})
			})
		})
	}
	fillList(filterContainer, filterList, f.fillFilter)
	fillList(meterContainer, meterList, f.fillMeter)
	fillList(gateContainer, gateList, f.fillGate)
	f.fillLimits(builder)
}

// fillLimits sets the target's limits, whatever a client wrote to their leaves.
func (f *instanceFiller) fillLimits(builder *datastore.Builder) {
	var node gen.Component
	limits := f.state.Limits()
	node.GetOrCreateStreamFilters().MaxStreamFilterInstances = new(uint32(limits.Filters))
	node.GetOrCreateFlowMeters().MaxFlowMeterInstances = new(uint32(limits.Meters))
	gates := node.GetOrCreateStreamGates()
	gates.MaxStreamGateInstances = new(uint32(limits.Gates))
	gates.SupportedListMax = new(uint32(limits.ListMax))
	gates.SupportedIntervalMax = &limits.IntervalMax
	maxCycle := gates.GetOrCreateSupportedCycleMax()
	maxCycle.Numerator, maxCycle.Denominator = &limits.CycleMax.Numerator, &limits.CycleMax.Denominator
	node.ΛEncode(builder)
}

// getLatch returns the value of a latch, if it was read from the switch.
func (f *instanceFiller) getLatch(ref model.Ref, kind model.LatchKind) model.Optional[bool] {
	isSet, wasRead := f.latches[model.LatchRef{Ref: ref, Kind: kind}]
	return model.Optional[bool]{Value: isSet, Set: wasRead}
}

func (f *instanceFiller) fillFilter(builder *datastore.Builder, _ datastore.Scope, ref model.Ref) {
	node := gen.StreamFilter{StreamBlockedDueToOversizeFrame: feature.OmitUnset(f.getLatch(ref, model.Oversize))}
	node.Activity = f.newActivityNode(ref)
	if counts, ok := f.filters[ref]; ok {
		passedGate := counts.Passed + counts.MeterDrops
		passedSDU := passedGate + counts.GateDrops
		node.MatchingFramesCount = new(passedSDU + counts.SDUDrops)
		node.PassingSduCount, node.NotPassingSduCount = &passedSDU, &counts.SDUDrops
		node.PassingFramesCount, node.NotPassingFramesCount = &passedGate, &counts.GateDrops
		node.RedFramesCount = &counts.MeterDrops
	}
	node.ΛEncode(builder)
}

// newActivityNode returns nil for a stream filter with no recent frames.
func (f *instanceFiller) newActivityNode(filter model.Ref) *activityNode {
	if f.traffic == nil {
		return nil
	}
	found, isActive := f.traffic.Active[filter]
	if !isActive {
		return nil
	}
	activity := new(found)
	return &activityNode{
		Passed:    &activity.Rates[pipeline.Pass],
		DropSdu:   &activity.Rates[pipeline.DropSDU],
		DropGate:  &activity.Rates[pipeline.DropGate],
		DropMeter: &activity.Rates[pipeline.DropMeter],
		Dropping:  &activity.Dropping,
	}
}

func (f *instanceFiller) fillMeter(builder *datastore.Builder, scope datastore.Scope, ref model.Ref) {
	node := gen.FlowMeter{MarkAllFramesRed: feature.OmitUnset(f.getLatch(ref, model.AllRed))}
	if status, ok := f.state.Meter(ref); ok && scope.Includes("in-force") {
		node.InForce = &operMeterNode{
			CommittedInformationRate: &status.CIR, CommittedBurstSize: &status.CBS,
			ExcessInformationRate: &status.EIR, ExcessBurstSize: &status.EBS,
		}
	}
	node.ΛEncode(builder)
}

func (f *instanceFiller) fillGate(builder *datastore.Builder, scope datastore.Scope, ref model.Ref) {
	status, ok := f.state.Gate(ref, f.now)
	if !ok {
		return
	}
	node := gen.StreamGate{
		// TickGranularity is in tenths of a nanosecond (802.1Q, 8.6.9.4.16).
		TickGranularity:             new(10 * uint32(status.Step)),
		ConfigPending:               &status.Pending,
		ConfigChangeError:           &status.ChangeErrors,
		GateClosedDueToInvalidRx:    feature.OmitUnset(f.getLatch(ref, model.InvalidRx)),
		GateClosedDueOctetsExceeded: feature.OmitUnset(f.getLatch(ref, model.OctetsExceeded)),
	}
	currentTime := node.GetOrCreateCurrentTime()
	currentTime.Seconds, currentTime.Nanoseconds = feature.SplitTimestamp(f.now)
	node.OperGateState, node.OperIpv = encodeGateState(status.State)
	if builder.Before().Bool("config-change") {
		// The commit that wrote true has accepted the change (802.1Q, 8.6.9.4.7).
		node.ConfigChange = new(false)
	}
	if status.Running || status.Pending {
		changeTime := node.GetOrCreateConfigChangeTime()
		changeTime.Seconds, changeTime.Nanoseconds = feature.SplitTimestamp(status.ChangeTime)
	}
	if status.Running {
		baseTime := node.GetOrCreateOperBaseTime()
		baseTime.Seconds, baseTime.Nanoseconds = feature.SplitTimestamp(status.Oper.Base)
		node.OperCycleTimeExtension = &status.Oper.Extension
	}
	if cycle := status.Oper.Cycle.Value; status.Running && status.Oper.Cycle.Set {
		cycleTime := node.GetOrCreateOperCycleTime()
		cycleTime.Numerator, cycleTime.Denominator = &cycle.Numerator, &cycle.Denominator
	}
	node.ΛEncode(builder)
	if entries := status.Oper.Entries; status.Running {
		feature.FillContainer(builder, scope, "oper-control-list", func(builder *datastore.Builder, _ datastore.Scope) {
			fillControlList(builder, entries)
		})
	}
}

func fillControlList(builder *datastore.Builder, entries []model.ControlEntry) {
	for _, entry := range entries {
		node := operControlEntryNode{
			Index:             &entry.Index,
			OperationName:     gen.OperationSetGateAndIPV,
			TimeIntervalValue: feature.OmitUnset(entry.Interval),
			IntervalOctetMax:  feature.OmitUnset(entry.OctetMax),
		}
		node.GateStateValue, node.IpvSpec = encodeGateState(entry.GateState)
		node.ΛInsert(builder)
	}
}

func encodeGateState(state model.GateState) (gen.GateState, gen.IPV) {
	gateState, ipv := gen.GateStateClosed, gen.IPVNull
	if state.Open {
		gateState = gen.GateStateOpen
	}
	if state.IPV.Set {
		ipv = gen.IPVZero + gen.IPV(state.IPV.Value)
	}
	return gateState, ipv
}
