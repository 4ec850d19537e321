package translate

import (
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/builtin"
)

// Target is the switch that writes are made for. The zero Target is the embedded
// switch, with its default ports.
type Target struct {
	// Profile makes it a Tofino. It is one of those that "psfpd check --profile" takes.
	Profile string
	// Ports is nil for eth0 to eth7, with the numbers 0 to 7.
	Ports []Port
}

// Port is a port of the switch.
type Port struct {
	// Name is that of its interface in the configuration.
	Name string
	// Number is the switch's port number: on Tofino, the device port.
	Number uint16
}

func (t Target) buildPipelineTarget() (pipeline.Target, error) {
	ports, err := t.convertPorts()
	if err != nil {
		return pipeline.Target{}, err
	}
	kind := pipeline.Embedded
	if t.Profile != "" {
		kind = pipeline.Tofino
	}
	return builtin.NewTarget(kind, t.Profile, ports)
}

func (t Target) convertPorts() (ports []model.Port, err error) {
	for _, p := range t.Ports {
		if err := model.CheckPortName(p.Name); err != nil {
			return nil, err
		}
		ports = append(ports, model.Port{Name: p.Name, Number: p.Number})
	}
	if ports == nil {
		ports = model.DefaultPorts()
	}
	if t.Profile == "" {
		return ports, nil
	}
	return pipeline.AssignRecirculationPorts(ports, nil)
}
