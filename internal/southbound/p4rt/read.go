package p4rt

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/p4v1"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
)

// maxKeysPerRead limits the keys in one Read. A server built on PI blocks all writes while it
// reads, including those of Δ.
const maxKeysPerRead = 256

// ReadEntries returns all entries of the given tables. It skips tables that the pipeline
// lacks.
func (c *Client) ReadEntries(ctx context.Context, tables []*table.Table) ([]*table.Entry, error) {
	var entries []*table.Entry
	var e wire.Entity
	// A server responds to a Read with one message, so each table gets its own Read.
	for _, t := range tables {
		var b *binding
		present, err := c.hasTable(ctx, t)
		if err != nil {
			return nil, err
		}
		if t.Multicast {
			e.Reset(wire.MulticastGroup, 0)
		} else if !present {
			continue
		} else if b, err = c.pipeline.bind(t); err != nil {
			return nil, err
		} else {
			e.Reset(wire.TableEntry, b.id)
			e.HasMeter = t.Metered
		}
		entries, err = c.readTable(ctx, entries, t, b, wire.AppendQuery(nil, &e))
		if err != nil {
			return nil, err
		}
	}
	return entries, nil
}

// ReadByKey returns the switch's entries that have the keys of keys, which are of one table.
// It relies on a server that skips a missing key, as those built on PI do.
func (c *Client) ReadByKey(ctx context.Context, keys []*table.Entry) ([]*table.Entry, error) {
	var entries []*table.Entry
	var e wire.Entity
	var b *binding
	var err error
	for chunk := range slices.Chunk(keys, maxKeysPerRead) {
		var queries []byte
		for _, key := range chunk {
			b, err = c.pipeline.encodeKey(&e, key)
			if err != nil {
				return nil, err
			}
			e.HasMeter = key.Table.Metered
			queries = wire.AppendQuery(queries, &e)
		}
		entries, err = c.readTable(ctx, entries, chunk[0].Table, b, queries)
		if err != nil {
			return nil, err
		}
	}
	return entries, nil
}

// readTable appends the entries that queries return for one table. Multicast groups have no binding.
func (c *Client) readTable(
	ctx context.Context, entries []*table.Entry, t *table.Table, b *binding, queries []byte,
) ([]*table.Entry, error) {
	reply, err := c.read(ctx, "read table "+t.Name, queries)
	if err != nil {
		return nil, err
	}
	entities, err := wire.SplitResults(reply)
	if err != nil {
		return nil, fmt.Errorf("read table %s: %w", t.Name, err)
	}
	entries = slices.Grow(entries, len(entities))
	var e wire.Entity
	for _, encoded := range entities {
		var entry *table.Entry
		switch err = e.Decode(encoded); {
		case err != nil:
		case b == nil && e.Kind == wire.MulticastGroup:
			entry = decodeGroup(t, &e)
		case b != nil && e.Kind == wire.TableEntry && e.ID == b.id:
			entry, err = b.decode(t, &e)
		default:
			err = wire.ErrUnexpectedEntity
		}
		if err != nil {
			return nil, fmt.Errorf("read table %s: %w", t.Name, err)
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

func decodeGroup(t *table.Table, e *wire.Entity) *table.Entry {
	entry := &table.Entry{Table: t, Match: []table.Match{{Value: uint64(e.ID)}}}
	for _, r := range e.Replicas {
		entry.Args = append(entry.Args, uint64(r.Port))
	}
	slices.Sort(entry.Args)
	return entry
}

// decode converts entity e into an entry. An action or a meter that only another controller
// would write makes it unequal to any entry of the agent.
func (b *binding) decode(t *table.Table, e *wire.Entity) (*table.Entry, error) {
	entry := &table.Entry{Table: t, Priority: e.Priority, Match: make([]table.Match, len(b.keys))}
	for i, f := range b.keys {
		entry.Match[i] = f.wildcardMatch()
	}
	for hint, m := range e.Match {
		i := findField(b.keys, m.ID, hint)
		if i < 0 || m.Kind != b.keys[i].kind {
			return nil, fmt.Errorf("%w: an entry's key %d is not as in the P4Info", device.ErrWrongPipeline, m.ID)
		}
		entry.Match[i] = table.Match{Value: m.Value.Value, Bound: m.Bound.Value}
	}
	if t.Metered {
		m := e.Meter
		entry.Meter = table.Meter{Rate: uint64(m.CIR), Burst: uint64(m.CBurst)}
		if m.CIR != m.PIR || m.CBurst != m.PBurst || !e.HasMeter {
			entry.Meter = table.Meter{Rate: math.MaxUint64, Burst: math.MaxUint64}
		} else if e.Metadata != 0 && rateFromBMv2(e.Metadata) == entry.Meter.Rate {
			entry.Meter.Rate = e.Metadata
		}
	}
	i := slices.IndexFunc(b.actions, func(a boundAction) bool { return a.id == e.Action && a.err == nil })
	if i < 0 {
		entry.Action = &table.Action{Name: fmt.Sprintf("action %d", e.Action)}
		return entry, nil
	}
	a := &b.actions[i]
	entry.Action = a.action
	if len(a.params) > 0 {
		entry.Args = make([]uint64, len(a.params))
	}
	for hint, p := range e.Params {
		i := findField(a.params, p.ID, hint)
		if i < 0 {
			return nil, fmt.Errorf("%w: action %s has no parameter %d", device.ErrWrongPipeline, a.action.Name, p.ID)
		}
		entry.Args[i] = p.Value.Value
	}
	return entry, nil
}

// ReadCounter returns all the cells of an indirect counter.
func (c *Client) ReadCounter(ctx context.Context, name string) ([]device.Count, error) {
	var e wire.Entity
	if err := c.pipeline.encodeCell(&e, table.Cell{Counter: name}); err != nil {
		return nil, err
	}
	e.HasIndex = false
	reply, err := c.read(ctx, "read counter "+name, wire.AppendQuery(nil, &e))
	if err != nil {
		return nil, err
	}
	counts, indexErr := make([]device.Count, c.pipeline.index.Counters[name].Size), error(nil)
	err = wire.VisitCounts(reply, wire.CounterCell, func(index int64, count wire.Count) {
		if index < 0 || index >= int64(len(counts)) {
			indexErr = wire.ErrUnexpectedEntity
		} else {
			counts[index] = device.Count{Packets: count.Packets, Octets: count.Octets}
		}
	})
	if err = cmp.Or(err, indexErr); err != nil {
		return nil, fmt.Errorf("read counter %s: %w", name, err)
	}
	return counts, nil
}

// ReadCells returns the values of cells of indirect counters.
func (c *Client) ReadCells(ctx context.Context, cells []table.Cell) ([]device.Count, error) {
	return readCounts(ctx, c, cells, c.pipeline.encodeCell)
}

// ReadDirect returns the direct counters of entries, which must all be in the switch.
func (c *Client) ReadDirect(ctx context.Context, entries []*table.Entry) ([]device.Count, error) {
	return readCounts(ctx, c, entries, func(out *wire.Entity, e *table.Entry) error {
		if !e.Table.Counted {
			return fmt.Errorf("table %s has no direct counter", e.Table.Name)
		}
		_, err := c.pipeline.encodeKey(out, e)
		out.Kind = wire.DirectCounter
		return err
	})
}

// readCounts reads one counter for each item. Every supported server responds in the order of
// the request.
func readCounts[T any](
	ctx context.Context, c *Client, items []T, encode func(*wire.Entity, T) error,
) ([]device.Count, error) {
	if len(items) == 0 {
		return nil, nil
	}
	var e wire.Entity
	var queries []byte
	for i, item := range items {
		if err := encode(&e, item); err != nil {
			return nil, err
		}
		if queries = wire.AppendQuery(queries, &e); i == 0 {
			queries = slices.Grow(queries, (len(queries)+2)*len(items))
		}
	}
	reply, err := c.read(ctx, "read counters", queries)
	if err != nil {
		return nil, err
	}
	counts := make([]device.Count, 0, len(items))
	err = wire.VisitCounts(reply, e.Kind, func(_ int64, count wire.Count) {
		counts = append(counts, device.Count{Packets: count.Packets, Octets: count.Octets})
	})
	if err != nil {
		return nil, fmt.Errorf("read counters: %w", err)
	}
	if len(counts) != len(items) {
		return nil, fmt.Errorf("read counters: requested %d and got %d", len(items), len(counts))
	}
	return counts, nil
}

// read completes encoded queries to a ReadRequest, and returns the encoded ReadResponse.
func (c *Client) read(ctx context.Context, action string, queries []byte) ([]byte, error) {
	request, err := proto.MarshalOptions{}.MarshalAppend(queries, &p4v1.ReadRequest{DeviceId: c.options.DeviceID})
	if err != nil {
		return nil, err
	}
	reply, err := c.service.Call(ctx, wire.Read, request)
	if err != nil {
		return nil, c.describeError(action, err)
	}
	return reply, nil
}
