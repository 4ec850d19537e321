package softswitch

import (
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/psfpd/psfpd/internal/softswitch/interp"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/p4v1"
)

// An AdoptedEngine is an Engine that an earlier process has populated, and that is processing
// frames.
type AdoptedEngine interface {
	Engine
	// RecoverEntries passes each entry of a table to insert, and RecoverGroups returns the
	// multicast groups. Each must be called once before the first change.
	RecoverEntries(table string, insert func(*interp.Entry) error) error
	RecoverGroups() map[uint16][]interp.Replica
}

// Adopt restores the pipeline of a new switch from config, which an Offload has stored. It reads
// the table entries from the engine that adopt returns.
func (s *Switch) Adopt(config []byte, adopt func(*interp.Program) (AdoptedEngine, error)) error {
	decoded := new(p4v1.ForwardingPipelineConfig)
	if err := unmarshalMessage(config, decoded); err != nil {
		return err
	}
	p, err := loadPipeline(decoded, s.options.Cache)
	if err != nil {
		return err
	}
	engine, err := adopt(p.program)
	if err != nil {
		return err
	}
	p.setEngine(engine)
	p.machine.Groups = engine.RecoverGroups()
	for _, t := range p.tables {
		if t.Constant {
			continue
		}
		if err := engine.RecoverEntries(t.Name, t.Table.Insert); err != nil {
			// This leaves the program attached, as the predecessor of the next push.
			engine.Stage()
			return fmt.Errorf("table %s: %w", t.Name, err)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pipeline = p
	return nil
}

// ShiftClock adds nanoseconds to the switch time, so that a new switch continues the
// clock of an earlier one.
func (s *Switch) ShiftClock(nanoseconds int64) { s.clockShift.Add(nanoseconds) }

// startStagedPipeline serves the action COMMIT. It succeeds too if no pipeline is staged.
func (c call) startStagedPipeline(electionID *p4v1.Uint128) error {
	c.mu.Lock()
	p, err := c.pipeline, c.checkPrimary(electionID)
	if err == nil && p == nil {
		err = errNoPipeline
	}
	if err == nil && p.staged {
		if err = p.engine.Start(); err != nil {
			err = status.Error(codes.Internal, err.Error())
		}
		p.staged = err != nil
	}
	c.mu.Unlock()
	if err == nil {
		c.notifyCommitted()
	}
	return err
}
