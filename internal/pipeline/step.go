package pipeline

import "github.com/psfpd/psfpd/internal/pipeline/table"

// Step is one batch of a plan: it either makes exactly Timers run, or writes Updates. It must
// be complete before the next begins. Its updates are independent of each other.
type Step struct {
	Timers  *[]Timer
	Updates []table.Update
	// Warning, unless empty, reports the frames that this step and the following ones drop.
	Warning string
}
