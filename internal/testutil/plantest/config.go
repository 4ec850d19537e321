package plantest

import (
	"time"

	"github.com/psfpd/psfpd/internal/model"
)

// NewRef returns the instance id of the component br0/c0.
func NewRef(id uint32) model.Ref {
	return model.Ref{Component: model.Component{Bridge: "br0", Name: "c0"}, ID: id}
}

// NewTopology returns the component br0/c0, with no interfaces.
func NewTopology() *model.Topology {
	return &model.Topology{Components: []model.Component{NewRef(0).Component}}
}

// NewNullIdentity returns an identity in VLAN 1 whose handle and address equal index.
func NewNullIdentity(index uint32, ports ...string) *model.Identity {
	return &model.Identity{
		Index: index, Handle: index, OutFacingInput: ports,
		Header: model.Header{MAC: model.Some(model.MAC(index)), VLAN: model.Some[uint16](1)},
	}
}

// NewOpenGate returns a gate that is always open.
func NewOpenGate(id uint32) *model.Gate {
	return &model.Gate{Ref: NewRef(id), Admin: model.GateState{Open: true}}
}

// NewCyclicGate returns a gate that is open for the first interval, closed for the second, and so on.
func NewCyclicGate(id uint32, intervals ...time.Duration) *model.Gate {
	g := &model.Gate{Ref: NewRef(id), Enabled: true}
	for i, interval := range intervals {
		g.Schedule.Entries = append(g.Schedule.Entries, model.ControlEntry{
			Index: uint32(i), GateState: model.GateState{Open: i%2 == 0}, Interval: model.Some(uint32(interval)),
		})
	}
	return g
}

// NewStreams returns gate 0, and an identity on eth0, a filter and a meter for each id in [from, to).
func NewStreams(from, to uint32) *model.Change {
	c := &model.Change{Gates: []*model.Gate{NewOpenGate(0)}}
	for id := from; id < to; id++ {
		c.Identities = append(c.Identities, NewNullIdentity(id, "eth0"))
		c.Filters = append(c.Filters, &model.Filter{Ref: NewRef(id), Handle: model.Some(id), Meter: model.Some(id)})
		c.Meters = append(c.Meters, &model.Meter{Ref: NewRef(id), CIR: 8000, CBS: 2000})
	}
	return c
}
