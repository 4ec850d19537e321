package dryrun

import (
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/builtin"
	"github.com/psfpd/psfpd/internal/southbound/tofino"
	"github.com/psfpd/psfpd/translate"
	"github.com/psfpd/psfpd/translate/plan"
)

// Target is a switch against which a configuration is checked.
type Target struct {
	// Name is a noun phrase for messages.
	Name string
	// empty is the state of the switch without a configuration.
	empty *plan.State
}

// Embedded returns the embedded switch.
func Embedded(ports []model.Port) (Target, error) { return newSoftwareTarget(pipeline.Embedded, ports) }

// BMv2 returns simple_switch_grpc.
func BMv2(ports []model.Port) (Target, error) { return newSoftwareTarget(pipeline.BMv2, ports) }

func newSoftwareTarget(kind pipeline.Kind, ports []model.Port) (Target, error) {
	target, err := builtin.NewTarget(kind, "", ports)
	if err != nil {
		return Target{}, err
	}
	return newTarget(kind.String(), target)
}

// Tofino returns Tofino with one of the committed profiles. setup.Ports must have
// their recirculation ports.
func Tofino(profile string, setup tofino.Setup) (Target, error) {
	target, err := builtin.NewTarget(pipeline.Tofino, profile, setup.Ports)
	if err != nil {
		return Target{}, err
	}
	setup.LimitTimers(&target)
	return newTarget("Tofino with the profile "+profile, target)
}

// CompiledTofino returns Tofino with the compiler's output in directory dir.
func CompiledTofino(dir string, setup tofino.Setup) (Target, error) {
	program, err := tofino.Load(dir)
	if err != nil {
		return Target{}, err
	}
	return newTarget("Tofino with the pipeline "+dir, tofino.Options{Setup: setup}.Target(program))
}

func newTarget(name string, t pipeline.Target) (Target, error) {
	// A fixed seed makes the latch generations of a plan deterministic.
	empty, err := plan.New(translate.Features(), t, 0)
	return Target{name, empty}, err
}
