package softswitch

import (
	"errors"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	inserts "github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/pipeline/tas"
	"github.com/psfpd/psfpd/internal/softswitch/shaper"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/p4v1"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
)

// TrafficManager returns the queue configuration that a controller has written. The code that
// transmits the switch's outputs must apply it.
func (s *Switch) TrafficManager() *shaper.Manager { return &s.trafficManager }

// decodeFixedEntry decodes an entry of the traffic manager. See Table.FixedID.
func decodeFixedEntry(t *inserts.Table, from *wire.Entity, keyOnly bool) (*inserts.Entry, error) {
	e := &inserts.Entry{Table: t, Action: t.Actions[0]}
	isValid := len(from.Match) == len(t.Keys) && from.Priority == 0 && !from.HasMeter && !from.HasCount
	for i, m := range from.Match {
		isValid = isValid && m.ID == uint32(i+1) && m.Kind == wire.Exact && m.Value.Size <= 8
		e.Match = append(e.Match, inserts.Match{Value: m.Value.Value})
	}
	if !keyOnly {
		isValid = isValid && from.Action == t.FixedID && len(from.Params) == len(e.Action.Params)
		for i, p := range from.Params {
			isValid = isValid && p.ID == uint32(i+1) && p.Value.Size <= 8
			e.Args = append(e.Args, p.Value.Value)
		}
	}
	if !isValid {
		return nil, newInvalidArgumentError(
			"table %s: an entry has its %d exact keys and %d parameters, in order, and nothing else",
			t.Name, len(t.Keys), len(e.Action.Params))
	}
	return e, nil
}

func (w *writer) writeFixedEntry(t *inserts.Table, updateType p4v1.Update_Type) error {
	e, err := decodeFixedEntry(t, &w.entity, updateType == p4v1.Update_DELETE)
	if err != nil {
		return err
	}
	if t == tas.ClockTable {
		if updateType != p4v1.Update_MODIFY {
			return newInvalidArgumentError("table %s: its entry can only be modified", t.Name)
		}
		w.trafficManager.SetClock(e, w.Now())
		return nil
	}
	u := inserts.Update{Old: e, New: e}
	switch updateType {
	case p4v1.Update_INSERT:
		u.Old = nil
	case p4v1.Update_DELETE:
		u.New = nil
	}
	w.shaperChanged = true
	err = w.trafficManager.Write(u)
	code := codes.InvalidArgument
	switch {
	case err == nil:
		return nil
	case errors.Is(err, shaper.ErrExists):
		code = codes.AlreadyExists
	case errors.Is(err, shaper.ErrNotFound):
		code = codes.NotFound
	case errors.Is(err, shaper.ErrFull):
		code = codes.ResourceExhausted
	}
	return status.Errorf(code, "table %s: %v", t.Name, err)
}

// publishShaperChanges is called at the end of a Write.
func (w *writer) publishShaperChanges() {
	if w.shaperChanged {
		w.trafficManager.Publish()
	}
}

func (r *reader) readFixedTable(t *inserts.Table) error {
	if r.query.Kind != wire.TableEntry || len(r.query.Match) > 0 {
		return status.Errorf(codes.Unimplemented, "table %s can only be read whole", t.Name)
	}
	for _, e := range r.trafficManager.ListEntries(t) {
		a := &r.response
		a.Reset(wire.TableEntry, t.FixedID)
		a.Action = t.FixedID
		for i, m := range e.Match {
			a.Match = append(a.Match, wire.Match{ID: uint32(i + 1), Kind: wire.Exact, Value: wire.MinimalWidth(m.Value)})
		}
		for i, value := range e.Args {
			a.Params = append(a.Params, wire.Param{ID: uint32(i + 1), Value: wire.MinimalWidth(value)})
		}
		r.appendResponse()
	}
	return nil
}
