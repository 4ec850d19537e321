package device

import (
	"errors"

	"github.com/psfpd/psfpd/internal/pipeline/table"
)

// The failures that an operator can fix. The errors that wrap them name the remedy.
var (
	// ErrUnreachable reports a switch that does not respond.
	ErrUnreachable = errors.New("switch unreachable")
	// ErrNotPrimary reports that another controller holds the switch.
	ErrNotPrimary = errors.New("another controller is primary")
	// ErrUnknownDevice reports that the server has no switch with our device id.
	ErrUnknownDevice = errors.New("unknown device id")
	// ErrWrongPipeline reports a pipeline that the switch can't run, or that
	// does not fit the entries.
	ErrWrongPipeline = errors.New("wrong pipeline")
	// ErrWrongCPUPort reports a CPU port that is not the ASIC's.
	ErrWrongCPUPort = errors.New("wrong CPU port")
)

// Failure is an update that the switch rejected.
type Failure struct {
	Update table.Update
	// IsDuplicate is set if the switch has an entry with the inserted key.
	IsDuplicate bool
	Message     string
}

// WriteError reports the progress of a failed Write. An update that is in neither
// Applied nor Unknown had no effect.
type WriteError struct {
	// Applied lists the updates that took effect, in order. Unknown lists those,
	// all later, whose reply was lost.
	Applied, Unknown []table.Update
	Failed           []Failure
	Err              error
}

func (e *WriteError) Error() string { return e.Err.Error() }

func (e *WriteError) Unwrap() error { return e.Err }
