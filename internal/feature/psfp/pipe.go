package psfp

import (
	"slices"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
)

// assignPipes finds the pipe of each filter, gate and meter. Each pipe has its own registers
// and meters, so an instance can't serve two.
func (e *editor) assignPipes() {
	if !e.target.Recirculation || len(e.target.Pipes()) < 2 {
		return
	}
	policedPorts, isRejected := e.groupEnabledPorts(), map[model.Object]bool{}
	e.pipePorts = map[model.Object]model.Port{}
	e.filters.Scan(func(_ instanceKey, f *filter) bool {
		c := f.config
		if c.Disabled || e.dropsStatelessly(f) {
			return true
		}
		for _, port := range policedPorts[c.Component] {
			assign := func(kind model.ObjectKind, id uint32) bool {
				return e.assignPipe(model.Object{Kind: kind, Ref: model.Ref{Component: c.Component, ID: id}}, port, isRejected)
			}
			stream, _ := e.streams.Get(makeStreamKey(port.Number, c.Handle.Value))
			if c.Handle.Set && !stream.isIdentified(inputDirection) || !assign(model.FilterObject, c.ID) {
				continue
			}
			assign(model.GateObject, c.Gate)
			if c.Meter.Set {
				assign(model.MeterObject, c.Meter.Value)
			}
		}
		return true
	})
}

// groupEnabledPorts returns the enabled ports that each component polices.
func (s *State) groupEnabledPorts() map[model.Component][]model.Port {
	groups := map[model.Component][]model.Port{}
	for _, port := range s.target.Ports {
		isDisabled := slices.ContainsFunc(s.topology.Interfaces, func(i model.Interface) bool { return i.Name == port.Name && !i.Enabled })
		if name, err := s.findPolicer(port.Name); err == nil && !isDisabled {
			groups[name] = append(groups[name], port)
		}
	}
	return groups
}

// assignPipe assigns o to the pipe of port. If o has another pipe, it rejects o, unless that
// is in isRejected already, and reports false.
func (e *editor) assignPipe(o model.Object, port model.Port, isRejected map[model.Object]bool) bool {
	first, ok := e.pipePorts[o]
	if !ok {
		e.pipePorts[o] = port
	}
	if !ok || pipeline.IsSamePipe(first.Recirculation, port.Recirculation) {
		return true
	}
	if !isRejected[o] {
		isRejected[o], e.tx.Subject = true, o
		e.tx.Rejectf("", "%s and %s share it, but recirculate into different pipes, through ports %d and %d; "+
			"give them recirculation ports of one pipe", first.Name, port.Name, first.Recirculation, port.Recirculation)
	}
	return false
}

// dropsStatelessly reports whether f drops every frame at a gate that never opens, and has
// no latch. It then uses no register or meter, and can serve all pipes.
func (s *State) dropsStatelessly(f *filter) bool {
	g, ok := s.gates.Get(f.component.makeKey(f.config.Gate))
	return ok && !g.config.Enabled && !g.config.Admin.Open &&
		!f.config.Oversize.Enabled && !g.config.InvalidRx.Enabled && !g.config.OctetsExceeded.Enabled
}
