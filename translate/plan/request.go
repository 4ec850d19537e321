package plan

import (
	"fmt"
	"time"

	"github.com/psfpd/psfpd/internal/model"
)

// Purpose selects the rules by which a Request is planned.
type Purpose uint8

const (
	// DryRun is for a plan that is not applied, or not while frames flow.
	DryRun Purpose = iota
	// Edit is like Trial, but fails with TooSoon if a schedule change is due during its
	// writes, which could reinstate the schedule that has just ended.
	Edit
	// Rollback is like Edit, for a change that no client can split: to the rollback point, or
	// to the startup configuration. It succeeds for any configuration that fits an empty switch.
	Rollback
)

// Request holds the parameters of State.Plan.
type Request struct {
	Purpose Purpose
	Change  *model.Change
	// EarlierSchedules is the result of State.Staged when the configuration of a Fallback was last active.
	EarlierSchedules StagedSchedules
	Now              model.NetworkTime
	// IsRealTime is true if time advances during the writes, so that a new schedule needs a lead time.
	IsRealTime bool
	// Delay is the time from Now to the first write, if Live.
	Delay time.Duration
}

// RetryAfterError is the error for a request that must be retried after Wait.
type RetryAfterError struct{ Wait time.Duration }

func (e RetryAfterError) Error() string { return fmt.Sprintf("a schedule change is due in %v", e.Wait) }

// A change is expected to be written within fixedLeadTime plus a lead time for each object.
// No new schedule starts earlier.
const (
	fixedLeadTime  = 20 * time.Millisecond
	objectLeadTime = 500 * time.Microsecond
	// fastObjectLeadTime is for a target with Capabilities.FastWrites.
	fastObjectLeadTime = 25 * time.Microsecond
)

// timing holds the time of a request, and the time by which its writes will be complete.
type timing struct {
	now, ready model.NetworkTime
}

// Plan plans a change. Its error is TooSoon, or joins every *model.ValidationError.
func (s *State) Plan(r Request) (*Plan, error) {
	change, resumption := s.resumeSchedules(r.Change, r.EarlierSchedules, r.Now)
	t := timing{r.Now, r.Now}
	if r.IsRealTime {
		t.ready += model.NetworkTime(r.Delay + s.estimateLeadTime(change))
	}
	if changeTime := s.findLastChangeTime(t); r.Purpose != DryRun && changeTime > r.Now {
		return nil, RetryAfterError{Wait: time.Duration(changeTime - r.Now)}
	}
	// Expired schedules are removed first, so that the change can use their capacity.
	advance := s.Advance(r.Now)
	planChange := (*State).planEdit
	if r.Purpose == Rollback {
		planChange = (*State).planRollback
	}
	plan, err := planChange(advance.Next, change, t, rollbackOptions{resumption: resumption})
	if err != nil {
		return nil, err
	}
	plan.Steps = append(advance.Steps, plan.Steps...)
	if len(advance.Records) > 0 {
		plan.Records = compactRecords(append(advance.Records, plan.Records...))
	}
	return plan, nil
}

// estimateLeadTime returns the time that is allowed for writing c.
func (s *State) estimateLeadTime(c *model.Change) time.Duration {
	perObject := objectLeadTime
	if s.target.FastWrites {
		perObject = fastObjectLeadTime
	}
	objectCount, _ := c.CountObjects()
	for owner := range filterByType[ScheduleOwner](s.parts) {
		objectCount += owner.CountControlEntries(c)
	}
	return fixedLeadTime + time.Duration(objectCount)*perObject
}

// planEdit rejects a change whose old and new entries must coexist and do not fit.
func (s *State) planEdit(c *model.Change, t timing, options rollbackOptions) (*Plan, error) {
	for validator := range filterByType[EditValidator](s.parts) {
		if err := validator.ValidateEdit(c); err != nil {
			return nil, err
		}
	}
	tx := s.runTx(c, t, options)
	if err := tx.validate(); err != nil {
		return nil, err
	}
	return tx.buildPlan(c)
}

// runTx returns a new transaction to which c has been applied.
func (s *State) runTx(c *model.Change, t timing, options rollbackOptions) *Tx {
	tx := s.beginTx(t)
	tx.rollback = options
	tx.applyChange(c)
	return tx
}
