package p4rt

import (
	"context"

	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
)

// newFixedBinding binds a table that no P4Info has. See table.Table.FixedID.
func newFixedBinding(t *table.Table) *binding {
	fields := func(count int, kind wire.MatchKind) (list []field) {
		for i := range count {
			list = append(list, field{uint32(i + 1), 64, kind})
		}
		return list
	}
	action := boundAction{action: t.Actions[0], id: t.FixedID, params: fields(len(t.Actions[0].Params), 0)}
	return &binding{id: t.FixedID, keys: fields(len(t.Keys), wire.Exact), actions: []boundAction{action}}
}

// hasTable reports whether the switch has table t. Only a switch that shapes has the fixed ones.
func (c *Client) hasTable(ctx context.Context, t *table.Table) (bool, error) {
	if t.FixedID == 0 {
		return t.Multicast || c.pipeline.index.Tables[t.Name] != nil, nil
	}
	if c.capabilities.Load() == nil {
		kind, err := c.ReadKind(ctx)
		if err != nil {
			return false, err
		}
		c.capabilities.Store(new(kind.Capabilities()))
	}
	return c.capabilities.Load().Shaping, nil
}
