// Package driver constructs the target and the dialer for a switch from the operator's
// settings. It is the only package that knows how each kind of switch is reached.
package driver

import (
	"context"
	"crypto/tls"
	"log/slog"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/softswitch/attach"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/p4"
)

// Embedded is the address of the switch in this process.
const Embedded = "embedded"

// Config selects the switch.
type Config struct {
	// Address is Embedded, or the HOST:PORT of a P4Runtime server.
	Address string
	Ports   []model.Port

	// These are for the embedded switch. InterpreterReason is why DataPath is the interpreter,
	// if the operator has not requested that.
	Links             []attach.Link
	DataPath          attach.DataPath
	InterpreterReason string
	Shaping           attach.Shaping
	// KeepAttached is as in attach.Options.
	KeepAttached func(inherited bool) bool

	// These are for a switch in another process. TLS is nil for plain text.
	DeviceID, ElectionID uint64
	TLS                  *tls.Config

	Tofino Tofino
}

// Switch is the dialer of a switch, and the switch itself if it is embedded.
type Switch struct {
	Target pipeline.Target
	Dial   device.Dialer
	// Pipeline identifies the program.
	Pipeline string
	// Embedded is nil for a switch in another process.
	Embedded *softswitch.Switch

	bridge *attach.Bridge
}

// Open creates the embedded switch, or prepares to dial another.
func Open(c Config, log *slog.Logger) (*Switch, error) {
	switch {
	case c.Tofino.PipelineDir != "":
		return openTofino(c)
	case c.Address == Embedded:
		return openEmbedded(c, log)
	}
	return openSoftware(pipeline.Software, c.Ports, c.remoteOptions())
}

func (c Config) remoteOptions() p4rt.Options {
	return p4rt.Options{Address: c.Address, TLS: c.TLS, DeviceID: c.DeviceID, ElectionID: c.ElectionID}
}

func openSoftware(kind pipeline.Kind, ports []model.Port, options p4rt.Options) (*Switch, error) {
	program, err := p4rt.NewPipeline(p4.Software())
	if err != nil {
		return nil, err
	}
	options.Staged = true
	return &Switch{
		Target: pipeline.NewTarget(kind, program.Layout(), ports), Dial: p4rt.Dialer(program, options),
		Pipeline: p4.Hash(),
	}, nil
}

func openEmbedded(c Config, log *slog.Logger) (*Switch, error) {
	// It gets no socket, since P4Runtime would let anyone on the host in.
	embedded := softswitch.New(softswitch.Options{})
	s, err := openSoftware(pipeline.Embedded, c.Ports, p4rt.Options{Service: embedded})
	if err != nil {
		return nil, err
	}
	s.Embedded = embedded
	options := attach.Options{Path: c.DataPath, Reason: c.InterpreterReason, Shaping: c.Shaping, Log: log}
	options.KeepAttached = c.KeepAttached
	s.bridge, err = attach.Open(embedded, c.Links, options)
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Run forwards the frames of the attached interfaces until ctx ends. It returns
// immediately if the switch is not embedded.
func (s *Switch) Run(ctx context.Context) error {
	if s.bridge == nil {
		return nil
	}
	return s.bridge.Run(ctx)
}

// Close detaches the attached interfaces.
func (s *Switch) Close() {
	if s.bridge != nil {
		s.bridge.Close()
	}
}
