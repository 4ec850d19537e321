// Package plan turns a change of configuration into ordered writes of table entries, or
// into validation errors. It does no I/O and reads no clock.
//
// It names no feature. Each [Feature] decodes its own nodes and has its own [Part] of the
// [State]. This package provides what they share: the transaction, slot pools, table
// capacity, stored records, the schedule state machine, rollback and reconciliation.
//
// It is not a stable API: it may change in any release.
package plan

import (
	"github.com/psfpd/psfpd/internal/data/record"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
)

// Plan is the transition from one State to the next.
type Plan struct {
	Next  *State
	Steps []pipeline.Step
	// Records holds the records to store with the commit, sorted by key.
	Records []record.Record
	// Change is Request.Change, plus the gates that resume an earlier schedule. It is nil
	// for the plans of Advance and Reconcile.
	Change *model.Change
	// Scheduled lists the objects that get a new schedule which runs on a pipeline timer.
	Scheduled []model.Object
	// Paused lists the objects whose frames are dropped during some of Steps. The first step
	// of the change has a warning that names them.
	Paused []model.Object
}
