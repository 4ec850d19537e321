package state

import (
	"slices"
	"time"

	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/feature"
	"github.com/psfpd/psfpd/internal/pipeline/device"
)

// fillInterfaces fills the leaves of ietf-interfaces, and psfpd's leaves about links.
func fillInterfaces(request *feature.StateRequest, root *datastore.Builder, discontinuityTime time.Time) {
	detail := feature.CachedLinks
	switch scope := request.InterfaceScope(); {
	case scope.Includes("statistics"):
		detail = feature.LinksAndCounters
	case scope.Includes("oper-status", "last-change", "speed", "phys-address", "timestamp-source", "timestamp-source-reason", "attach-error"):
		detail = feature.CurrentLinks
	}
	ports := request.ReadPorts(detail)
	request.FillInterfaces(root, func(builder *datastore.Builder, _ datastore.Scope, name string) {
		node := gen.Interface{AdminStatus: gen.AdminStatusDown, OperStatus: gen.OperStatusUnknown}
		if feature.IsPortEnabled(request.Tree, name) {
			node.AdminStatus = gen.AdminStatusUp
		}
		if port, ok := request.FindPort(name); ok {
			node.IfIndex = new(int32(port.BridgePort()))
		}
		if index := slices.IndexFunc(ports, func(p feature.Port) bool { return p.Name == name }); index >= 0 {
			setLinkLeaves(&node, ports[index])
			setCounterLeaves(&node, ports[index].Traffic)
		}
		node.GetOrCreateStatistics().DiscontinuityTime = new(discontinuityTime.UTC().Format(time.RFC3339))
		node.ΛEncode(builder)
	})
}

// setLinkLeaves omits the values that the switch has not reported.
func setLinkLeaves(node *gen.Interface, port feature.Port) {
	switch port.Status {
	case device.LinkUp:
		node.OperStatus = gen.OperStatusUp
	case device.LinkDown:
		node.OperStatus = gen.OperStatusDown
	case device.LinkAbsent:
		node.OperStatus = gen.OperStatusNotPresent
	}
	if !port.Changed.IsZero() {
		node.LastChange = new(port.Changed.UTC().Format(time.RFC3339Nano))
	}
	if port.Speed != 0 {
		node.Speed = &port.Speed
	}
	node.PhysAddress = feature.OmitEmpty(port.Address.String())
	node.TimestampSource = feature.OmitEmpty(port.Timestamps.Source)
	node.TimestampSourceReason = feature.OmitEmpty(port.Timestamps.Reason)
	node.AttachError = feature.OmitEmpty(port.AttachError)
}

func setCounterLeaves(node *gen.Interface, traffic device.Traffic) {
	s := node.GetOrCreateStatistics()
	s.InOctets, s.OutOctets = getCounterPair[uint64](traffic, device.InOctets, device.OutOctets)
	s.InUnicastPkts, s.OutUnicastPkts = getCounterPair[uint64](traffic, device.InUnicast, device.OutUnicast)
	s.InMulticastPkts, s.OutMulticastPkts = getCounterPair[uint64](traffic, device.InMulticast, device.OutMulticast)
	s.InBroadcastPkts, s.OutBroadcastPkts = getCounterPair[uint64](traffic, device.InBroadcast, device.OutBroadcast)
	s.InDiscards, s.OutDiscards = getCounterPair[uint32](traffic, device.InDiscards, device.OutDiscards)
	s.InErrors, s.OutErrors = getCounterPair[uint32](traffic, device.InErrors, device.OutErrors)
}

// getCounterPair returns two counters as leaves, which wrap at the width of T. An unknown one is nil.
func getCounterPair[T uint32 | uint64](traffic device.Traffic, in, out device.Statistic) (received, sent *T) {
	if count, ok := traffic[in]; ok {
		received = new(T(count))
	}
	if count, ok := traffic[out]; ok {
		sent = new(T(count))
	}
	return received, sent
}
