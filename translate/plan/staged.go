package plan

import (
	"encoding/json"
	"fmt"
	"maps"

	"github.com/psfpd/psfpd/internal/model"
)

// StagedSchedules holds the schedules that gates run while their admin schedule is staged, or while
// it waits for its base time. A configuration does not contain them, so a rollback to that
// configuration needs these too.
type StagedSchedules []StagedGate

// StagedGate is one element of Staged.
type StagedGate struct {
	// Owner is a stream gate, or an interface with transmission gates.
	Owner model.Object
	// Accepted is nil for a gate that has never had a schedule.
	Accepted *model.Schedule
	// IsPending is true if Accepted had not yet replaced Interim, which is nil for the admin
	// gate state.
	IsPending bool
	Interim   *model.Schedule
}

// describeStaging returns the StagedGate of s without its Owner, and whether Staged must list it.
func (s *ScheduleState[P]) describeStaging() (gate StagedGate, isStaged bool) {
	gate = StagedGate{Accepted: s.accepted, IsPending: s.HasNext()}
	if gate.IsPending {
		gate.Interim = getSchedule(s.Current)
	}
	return gate, s.isStaged || gate.IsPending
}

// StagedSchedules returns the value of Request.Earlier for a rollback to s.
func (s *State) StagedSchedules() (staged StagedSchedules) {
	for part := range filterByType[ScheduleOwner](s.parts) {
		for owner, state := range part.ScheduleStates() {
			if gate, isStaged := state.describeStaging(); isStaged {
				gate.Owner = owner
				staged = append(staged, gate)
			}
		}
	}
	return staged
}

// resumption holds what a rollback restores in addition to its configuration, by AdminConfig.Owner.
type resumption struct {
	// accepted replaces the accepted schedule of staged gates. A value may be nil.
	accepted map[model.Object]*model.Schedule
	// pending holds the gates that return to a change whose base time is still ahead.
	pending map[model.Object]StagedGate
}

// resumeSchedules extends c, so that the gates that it leaves staged or pending resume
// their schedules in earlier.
func (s *State) resumeSchedules(c *model.Change, earlier StagedSchedules, now model.NetworkTime) (*model.Change, resumption) {
	if len(earlier) == 0 {
		return c, resumption{}
	}
	states := map[model.Object]AnyScheduleState{}
	for part := range filterByType[ScheduleOwner](s.parts) {
		maps.Insert(states, part.ScheduleStates())
	}
	r := resumption{map[model.Object]*model.Schedule{}, map[model.Object]StagedGate{}}
	var owners []model.Object
	for _, gate := range earlier {
		isPending := gate.IsPending && gate.Accepted != nil && gate.Accepted.Base > now
		if isPending {
			r.pending[gate.Owner] = gate
		}
		if state, exists := states[gate.Owner]; exists {
			current, _ := state.describeStaging()
			if equalSchedules(current.Accepted, gate.Accepted) && (!isPending || equalSchedules(state.getScheduleAt(now), gate.Interim)) {
				continue
			}
		}
		r.accepted[gate.Owner], owners = gate.Accepted, append(owners, gate.Owner)
	}
	extended := *c
	for part := range filterByType[ScheduleOwner](s.parts) {
		part.AddToChange(&extended, owners)
	}
	return &extended, r
}

// resumeInterim restarts StagedGate.Interim for a gate that returns to a pending change.
// It starts at once, since a gate's entry holds only one change.
func (sc Scheduler[P]) resumeInterim(s *ScheduleState[P], config AdminConfig) {
	gate, isPending := sc.Tx.rollback.pending[config.Owner]
	if !isPending || !config.IsEnabled || !equalSchedules(s.accepted, gate.Accepted) ||
		equalSchedules(s.getScheduleAt(sc.Tx.timing.now), gate.Interim) {
		return
	}
	sc.Stop(s)
	if gate.Interim != nil {
		s.Current = sc.Compiler.RecompileSchedule(gate.Interim, model.Optional[uint32]{})
	}
}

// storedStagedGate is part of the store's format. Either Port or the other keys name the owner.
type storedStagedGate struct {
	Component StoredComponent `json:"component"`
	ID        uint32          `json:"id"`
	Accepted  *storedSchedule `json:"accepted,omitempty"`
	IsPending bool            `json:"pending,omitempty"`
	Interim   *storedSchedule `json:"interim,omitempty"`
	Port      string          `json:"port,omitempty"`
}

// StoredComponent is the stored form of a model.Component.
type StoredComponent struct {
	Bridge string `json:"bridge"`
	Name   string `json:"name"`
}

// EncodeStaged returns staged as JSON, or nil if it is empty.
func EncodeStaged(staged StagedSchedules) []byte {
	if len(staged) == 0 {
		return nil
	}
	stored := make([]storedStagedGate, len(staged))
	for i, g := range staged {
		stored[i] = storedStagedGate{
			Component: StoredComponent(g.Owner.Ref.Component), ID: g.Owner.Ref.ID, Port: g.Owner.Name,
			Accepted: encodeSchedule(g.Accepted), IsPending: g.IsPending, Interim: encodeSchedule(g.Interim),
		}
	}
	return EncodeJSON(stored)
}

// DecodeStaged is the inverse of EncodeStaged.
func DecodeStaged(data []byte) (staged StagedSchedules, err error) {
	var stored []storedStagedGate
	if err := json.Unmarshal(data, &stored); err != nil {
		return nil, fmt.Errorf("decode the schedules of staged gates: %w", err)
	}
	for _, g := range stored {
		if g.Interim.isEmpty() {
			return nil, fmt.Errorf("the interim schedule of gate %d has no entries", g.ID)
		}
		owner := model.Object{Kind: model.GateObject, Ref: model.Ref{Component: model.Component(g.Component), ID: g.ID}}
		if g.Port != "" {
			owner = model.Object{Kind: model.InterfaceObject, Name: g.Port}
		}
		staged = append(staged, StagedGate{
			Owner: owner, Accepted: g.Accepted.decode(), IsPending: g.IsPending, Interim: g.Interim.decode(),
		})
	}
	return staged, nil
}
