package state

import (
	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/feature"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/translate/plan"
)

// SwitchStatus holds the values of /switch.
type SwitchStatus struct {
	Target, Pipeline           string
	Connected, Primary, InSync bool
	// Reason is the leaf "problem", which is absent if it is empty.
	Reason   string
	DataPath device.DataPath
	Usage    []plan.Usage
}

func newSwitchNode(status SwitchStatus, request *feature.StateRequest) *gen.Switch {
	node := &gen.Switch{
		Target:         &status.Target,
		Connected:      &status.Connected,
		Primary:        &status.Primary,
		InSync:         &status.InSync,
		Readable:       new(request.Switch != nil),
		Pipeline:       &status.Pipeline,
		Problem:        feature.OmitEmpty(status.Reason),
		DataPath:       feature.OmitEmpty(status.DataPath.Name),
		DataPathReason: feature.OmitEmpty(status.DataPath.Reason),
	}
	for _, usage := range status.Usage {
		table := node.GetOrCreateTable(usage.Name)
		table.Used, table.Size = new(uint32(usage.Used)), new(uint32(usage.Size))
	}
	for _, port := range request.Target.Ports {
		node.GetOrCreatePort(port.Name).Number = &port.Number
	}
	return node
}
