package tofino

import (
	"context"
	"maps"
	"slices"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/southbound/tofino/bfrt"
)

// ReadLinks implements device.PortReader. A port of the ASIC has no address.
func (s *Switch) ReadLinks(ctx context.Context, ports []uint16) ([]device.Link, error) {
	links := make([]device.Link, len(ports))
	if !s.isDriverReachable(ctx) {
		return links, nil
	}
	found, err := s.readPorts(ctx, ports)
	if err != nil {
		return nil, err
	}
	for i, number := range ports {
		switch state, added := found[number]; {
		case !added:
			links[i].Status = device.LinkAbsent
		case state.up:
			links[i] = device.Link{Status: device.LinkUp, Speed: state.bitsPerSecond()}
		default:
			links[i] = device.Link{Status: device.LinkDown, Speed: state.bitsPerSecond()}
		}
	}
	return links, nil
}

// macCounters maps each counter of a port's MAC to its statistic.
func macCounters() map[string]device.Statistic {
	return map[string]device.Statistic{
		"$FramesReceivedOK":                     device.InFrames,
		"$OctetsReceived":                       device.InOctets,
		"$FramesReceivedwithUnicastAddresses":   device.InUnicast,
		"$FramesReceivedwithMulticastAddresses": device.InMulticast,
		"$FramesReceivedwithBroadcastAddresses": device.InBroadcast,
		"$FrameswithanyError":                   device.InErrors,
		"$FramesDroppedBufferFull":              device.InDiscards,
		"$FramesTransmittedOK":                  device.OutFrames,
		"$OctetsTransmittedTotal":               device.OutOctets,
		"$FramesTransmittedUnicast":             device.OutUnicast,
		"$FramesTransmittedMulticast":           device.OutMulticast,
		"$FramesTransmittedBroadcast":           device.OutBroadcast,
		"$FramesTransmittedwithError":           device.OutErrors,
	}
}

// ReadTraffic implements device.PortReader. The MAC's counters are those that the
// driver last polled. The discards include those of the traffic manager.
func (s *Switch) ReadTraffic(ctx context.Context, ports []uint16) ([]device.Traffic, error) {
	traffic := make([]device.Traffic, len(ports))
	if !s.isDriverReachable(ctx) {
		return traffic, nil
	}
	const drops = "drop_count_packets"
	counters := macCounters()
	var queries []bfrt.Query
	for _, port := range ports {
		queries = append(queries,
			bfrt.Query{Entry: newPortEntry("$PORT_STAT", port), Fields: slices.Sorted(maps.Keys(counters))},
			bfrt.Query{Entry: newTrafficManagerEntry("tf1.tm.counter.ig_port", port), Fields: []string{drops}},
			bfrt.Query{Entry: newTrafficManagerEntry("tf1.tm.counter.eg_port", port), Fields: []string{drops}})
	}
	results, err := s.driver.Read(ctx, queries...)
	if err != nil {
		return nil, err
	}
	for i := range ports {
		mac, ingress, egress := results[3*i], results[3*i+1], results[3*i+2]
		t := device.Traffic{}
		for counter, value := range mac.Data {
			t[counters[counter]] = value.Number()
		}
		if dropped, known := ingress.Data[drops]; known && mac.Err == nil {
			t[device.InDiscards] += dropped.Number()
		} else {
			delete(t, device.InDiscards)
		}
		if dropped, known := egress.Data[drops]; known {
			t[device.OutDiscards] = dropped.Number()
		}
		traffic[i] = t
	}
	return traffic, nil
}
