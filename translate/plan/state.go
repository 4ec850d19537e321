package plan

import (
	"errors"
	"fmt"
	"iter"

	"github.com/psfpd/psfpd/internal/data/record"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
)

// State is a configuration with its slots and entries in the switch's tables. It is
// immutable, and a State derived from it shares the unchanged data. Any goroutine may
// read it, but calls of Plan, Advance and Reconcile must not be concurrent.
type State struct {
	target *Target
	// parts is in the order of the feature list.
	parts  []Part
	tables tableList
	// entryCounts has the same indices as tables.
	entryCounts []int
	// unsavedRecords holds the records that Restore had to change. The next plan stores them.
	unsavedRecords []record.Record
}

// New returns the State of an empty configuration. Latch generations count up from seed,
// which must be random at each start, so that none equals a value that an earlier
// process left in a register.
func New(features []Feature, target pipeline.Target, seed uint32) (*State, error) {
	return Restore(features, target, seed, &model.Change{}, func(func([]byte, []byte) bool) {}, 0)
}

func newEmptyState(features []Feature, target pipeline.Target, seed uint32) (*State, error) {
	s := &State{target: &Target{target}}
	if target.Unit <= 0 {
		return nil, fmt.Errorf("the switch's timestamps have a unit of %v", target.Unit)
	}
	for factory := range filterByType[PartFactory](features) {
		if err := s.tables.add(factory.ListTables(s.target), s.target, len(s.parts)); err != nil {
			return nil, err
		}
		part, err := factory.NewPart(s.target, seed)
		if err != nil {
			return nil, err
		}
		s.parts = append(s.parts, part)
	}
	s.entryCounts = make([]int, len(s.tables))
	if view := newTableView(s); view.RelayIndex == nil || view.StreamIndex == nil {
		return nil, errors.New("write ordering needs a feature with a RelayIndex and one with a StreamIndex")
	}
	return s, s.target.checkPorts()
}

// Target returns the switch that s is planned for.
func (s *State) Target() pipeline.Target { return s.target.Target }

// Entries yields every entry that the switch must hold in the features' tables.
func (s *State) Entries() iter.Seq[*table.Entry] {
	return func(yield func(*table.Entry) bool) {
		for _, part := range s.parts {
			for e := range part.Entries() {
				if !yield(e) {
					return
				}
			}
		}
	}
}

// Timers returns the timers that must run, sorted by slot.
func (s *State) Timers() []pipeline.Timer {
	if owner, ok := FindPart[TimerOwner](s); ok {
		return owner.Timers()
	}
	return nil
}
