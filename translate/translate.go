// Package translate turns a change of configuration into ordered writes for
// psfpd's P4 program, or into validation errors. It does no I/O and reads no clock.
//
// [New] plans the factory configuration for an empty switch, and [State.Change] each later
// one. Package agent does the same for each commit, and also writes the switch and maintains Δ.
package translate

import (
	"errors"
	"fmt"
	"time"

	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/translate/plan"
	"github.com/psfpd/psfpd/translate/plan/bind"
)

// maxUnixSeconds keeps a time, with the largest offset, within an int64 of nanoseconds.
const maxUnixSeconds = 1 << 32

// State is a configuration with its entries in a switch's tables. It is immutable,
// but only one goroutine at a time may call its Change.
type State struct {
	ports   []model.Port
	config  datastore.Tree
	planned *plan.State
}

// Plan is the transition from one State to the next.
type Plan struct {
	// Next is the State once all batches are written.
	Next *State
	// Batches are in order. Each must be complete before the next begins.
	Batches []Batch
	// Due is zero unless a schedule change is pending. Call Next.Change with
	// Next.Config soon after that network time. It writes a change that was too far
	// ahead for the switch's 48-bit clock, or removes the schedule that has ended, which
	// would be reinstated when that clock wraps.
	Due time.Time
}

// New returns the plan that gives an empty switch the factory configuration: an
// interface for each port, and the bridge br0 with the component c0.
func New(target Target) (*Plan, error) {
	resolved, err := target.buildPipelineTarget()
	if err != nil {
		return nil, err
	}
	// With no agent there are no old latches in the switch, so any seed will do.
	empty, err := plan.New(Features(), resolved, 0)
	if err != nil {
		return nil, err
	}
	initial, err := (&State{ports: resolved.Ports, planned: empty}).planChange(bind.NewFactoryConfig(resolved.Ports), 0)
	if err != nil {
		return nil, err
	}
	initial.Batches = convertSteps(initial.Next.planned.Reconcile(nil).Steps)
	return initial, nil
}

// Config returns a copy of the configuration, to be changed and given to Change.
func (s *State) Config() *gen.Device { return bind.DecodeDevice(s.config) }

// Change plans the transition to a whole configuration. The error names each node that is
// invalid, or that the switch can't enforce.
//
// now is network time, whose Unix seconds count on the PTP timescale. A new schedule may
// start at any time from then on, so give the time by which the writes will be done.
func (s *State) Change(to *gen.Device, now time.Time) (*Plan, error) {
	switch {
	case s.planned == nil:
		return nil, errors.New("the State is not from a Plan; start with New")
	case to == nil:
		return nil, errors.New("the configuration is nil")
	case now.Before(time.Unix(0, 0)) || now.Unix() > maxUnixSeconds:
		return nil, fmt.Errorf("%v is not a valid network time, which runs from 1970 to 2106", now)
	}
	config, err := bind.NewConfig(to)
	if err != nil {
		return nil, err
	}
	return s.planChange(config, model.NetworkTime(now.UnixNano()))
}

func (s *State) planChange(config datastore.Tree, now model.NetworkTime) (*Plan, error) {
	if err := config.Validate(s.config); err != nil {
		return nil, err
	}
	stored, change, err := plan.Decode(Features(), s.config, config, s.ports)
	if err != nil {
		return nil, bind.ConvertError(err)
	}
	offset := model.NetworkTime(bind.ReadTimeOffset(stored))
	now += offset
	transition, err := s.planned.Plan(plan.Request{Change: change, Now: now})
	if err != nil {
		return nil, bind.ConvertError(err)
	}
	result := &Plan{Next: &State{s.ports, stored, transition.Next}, Batches: convertSteps(transition.Steps)}
	if due, pending := transition.Next.NextDeadline(now); pending {
		result.Due = time.Unix(0, int64(due-offset))
	}
	return result, nil
}
