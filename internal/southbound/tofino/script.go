package tofino

import (
	_ "embed"
	"fmt"
	"io"
	"text/template"

	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/device"
)

//go:embed script.py.tmpl
var script string

// WriteScript writes a script for bfshell's Python that applies the configuration which the agent would.
func (s Setup) WriteScript(w io.Writer) error {
	if err := s.Check(); err != nil {
		return err
	}
	ports, err := s.listFrontPorts(func(uint16) Link { return newDefaultLink() })
	if err != nil {
		return err
	}
	var calls []string
	for _, p := range ports {
		calls = append(calls, fmt.Sprintf("bring_up(%d, %q, %q, %q, %q)  # %s",
			p.number, p.speed, p.fec, p.negotiation, p.loopback, p.name))
	}
	for _, p := range s.Ports {
		calls = append(calls, fmt.Sprintf("rank_queues(%d)", p.Number))
	}
	for _, pipe := range s.listPolicingPipes() {
		calls = append(calls, fmt.Sprintf("start_ticks(%d)", pipe))
	}
	return template.Must(template.New("script").Parse(script)).Execute(w, struct {
		Command                                               string
		Tick                                                  int64
		Timers, Queues, PortsInPipe, GeneratorPort, EtherType int
		Calls                                                 []string
	}{
		device.SetupScriptCommand, s.tick().Nanoseconds(),
		s.timers(), trafficClasses, pipeline.PortsPerPipe, pipeline.GeneratorPort, pipeline.TickEtherType, calls,
	})
}
