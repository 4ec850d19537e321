package bridge

import (
	"context"

	"github.com/psfpd/psfpd/internal/feature"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/model/metric"
	"github.com/psfpd/psfpd/internal/pipeline"
)

// Discards counts, by cause, the frames of one ingress port that forwarding has discarded.
type Discards struct {
	Port                          string
	Unacceptable, IngressFiltered uint64
	// NoEgressPort counts the frames that passed policing and had no egress port.
	NoEgressPort uint64
	// Unclassifiable counts the frames that an IP identity might match, and whose IP header or ports are unknown.
	Unclassifiable uint64
}

// readDiscards returns the counters of each of ports.
func readDiscards(ctx context.Context, sw feature.Switch, ports []model.Port) ([]Discards, error) {
	portCount := len(ports)
	indices := make([]uint32, portCount)
	for i, port := range ports {
		indices[i] = uint32(port.Number)
	}
	cells, err := sw.ReadCounters(ctx, indices, pipeline.CounterUnacceptable, pipeline.CounterIngressFiltered,
		pipeline.CounterNoEgressPort, pipeline.CounterUnclassifiable)
	if err != nil {
		return nil, err
	}
	discards := make([]Discards, portCount)
	for i, port := range ports {
		discards[i] = Discards{
			Port: port.Name, Unacceptable: cells[i].Packets, IngressFiltered: cells[portCount+i].Packets,
			NoEgressPort: cells[2*portCount+i].Packets, Unclassifiable: cells[3*portCount+i].Packets,
		}
	}
	return discards, nil
}

// CollectMetrics emits a sample for each cause.
func (d Discards) CollectMetrics(emit metric.Sink) {
	family := metric.NewCounter("forwarding_discards",
		"Frames that forwarding discarded, by ingress port and cause.", "port", "cause")
	emit(family, float64(d.Unacceptable), d.Port, "unacceptable-frame")
	emit(family, float64(d.IngressFiltered), d.Port, "ingress-filtering")
	emit(family, float64(d.NoEgressPort), d.Port, "no-egress-port")
	emit(family, float64(d.Unclassifiable), d.Port, "unclassifiable")
}
