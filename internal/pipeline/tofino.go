package pipeline

import (
	"fmt"
	"slices"

	"github.com/psfpd/psfpd/internal/model"
)

const (
	// TofinoCPUPort is the CPU's PCIe port on an ASIC with two pipes, and fourPipeCPUPort
	// on one with four.
	TofinoCPUPort   = 192
	fourPipeCPUPort = 320
)

// A device port is its pipe times PortsPerPipe, plus its number within the pipe.
// The numbers below macsPerPipe have a MAC. In pipe 0 the next four have one too,
// which leads to the CPU's Ethernet card.
const (
	maxPipes     = 4
	PortsPerPipe = 128
	macsPerPipe  = 64
	// GeneratorPort is the number of the packet generator's port within each pipe.
	GeneratorPort = 68
)

// HasMAC reports whether a Tofino device port has a MAC.
func HasMAC(port uint16) bool {
	return port < GeneratorPort || PipeOf(port) < maxPipes && port%PortsPerPipe < macsPerPipe
}

// CheckTofinoCPUPort rejects a port that is not the CPU port of any Tofino 1.
func CheckTofinoCPUPort(port uint16) error {
	if port != TofinoCPUPort && port != fourPipeCPUPort {
		return fmt.Errorf("no Tofino 1 has its CPU at port %d; it is %d with two pipes, and %d with four",
			port, TofinoCPUPort, fourPipeCPUPort)
	}
	return nil
}

func isGeneratorPort(port uint16) bool {
	return PipeOf(port) < maxPipes && port%PortsPerPipe == GeneratorPort
}

// AssignRecirculationPorts returns ports with the recirculation port that via maps each name
// to. A port that via lacks gets the generator's port in the pipe of the first port, so that
// by default all ports may share stream filters, stream gates and flow meters.
func AssignRecirculationPorts(ports []model.Port, via map[string]uint16) ([]model.Port, error) {
	ports = slices.Clone(ports)
	for i := range ports {
		p := &ports[i]
		if !HasMAC(p.Number) {
			return nil, fmt.Errorf("port %s: Tofino has no front port %d; give the D_P that `pm show` prints", p.Name,
				p.Number)
		}
		var isExplicit bool
		if p.Recirculation, isExplicit = via[p.Name]; !isExplicit {
			p.Recirculation = PipeOf(ports[0].Number)*PortsPerPipe + GeneratorPort
		}
		if CheckTofinoCPUPort(p.Recirculation) == nil {
			return nil, fmt.Errorf("port %s can't recirculate through %d, which is a CPU port; "+
				"use port %d of a pipe, or a spare front port", p.Name, p.Recirculation, GeneratorPort)
		}
		if !HasMAC(p.Recirculation) && !isGeneratorPort(p.Recirculation) {
			return nil, fmt.Errorf("port %s can't recirculate through %d; use port %d of a pipe, or a spare "+
				"front port",
				p.Name, p.Recirculation, GeneratorPort)
		}
		if j := slices.IndexFunc(ports, func(o model.Port) bool { return o.Number == p.Recirculation }); j >= 0 {
			return nil, fmt.Errorf("port %s can't recirculate through %d, which is port %s; use a spare front port",
				p.Name, p.Recirculation, ports[j].Name)
		}
	}
	return ports, nil
}

// IsSamePipe reports whether two Tofino ports share their registers and meters.
func IsSamePipe(a, b uint16) bool { return PipeOf(a) == PipeOf(b) }

// PipeOf returns the number of a Tofino port's pipe.
func PipeOf(port uint16) uint16 { return port / PortsPerPipe }
