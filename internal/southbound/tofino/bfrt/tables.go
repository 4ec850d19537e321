package bfrt

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/psfpd/psfpd/internal/southbound/tofino/bfrt/bfrtpb"
)

func toEntity(entry *bfrtpb.TableEntry) *bfrtpb.Entity {
	return &bfrtpb.Entity{Entity: &bfrtpb.Entity_TableEntry{TableEntry: entry}}
}

// Write inserts, modifies or deletes an entry.
func (c *Client) Write(ctx context.Context, updateType UpdateType, e Entry) error {
	resume, err := c.Pause(ctx)
	if err != nil {
		return err
	}
	defer resume()
	r := resolver{Client: c, ctx: ctx}
	entry := r.encode(e)
	if r.err != nil {
		return r.err
	}
	return c.write(ctx, updateType, toEntity(entry))
}

// Read returns a result for each query.
func (c *Client) Read(ctx context.Context, queries ...Query) ([]Result, error) {
	if len(queries) == 0 {
		return nil, nil
	}
	resume, err := c.Pause(ctx)
	if err != nil {
		return nil, err
	}
	defer resume()
	r := resolver{Client: c, ctx: ctx}
	entities := make([]*bfrtpb.Entity, len(queries))
	for i, q := range queries {
		entry := r.encode(q.Entry)
		// Naming a field of an action that the entry does not have is an error.
		if q.Action == "" && !q.AllFields {
			entry.Data = r.selectFields(q.Entry, q.Fields)
		}
		entities[i] = toEntity(entry)
	}
	if r.err != nil {
		return nil, r.err
	}
	found, outcomes, err := c.read(ctx, entities)
	if err != nil {
		return nil, err
	}
	results := make([]Result, len(queries))
	for i, q := range queries {
		results[i].Err = outcomes[i]
		if outcomes[i] != nil {
			continue
		}
		if len(found) == 0 {
			return nil, errors.New("BF Runtime returned fewer entries than were requested")
		}
		results[i].Data = r.decode(q, found[0].GetTableEntry().GetData())
		found = found[1:]
	}
	if len(found) > 0 {
		// A query that failed halfway has left an entry, so entries can't be matched to queries.
		return nil, errors.Join(append(outcomes, errors.New("BF Runtime returned entries for failed queries"))...)
	}
	return results, r.err
}

func (r *resolver) decode(q Query, data *bfrtpb.TableData) Fields {
	fields := Fields{}
	if q.Action != "" && data.GetActionId() != r.resolveID(objectName{table: q.Table, action: q.Action}) {
		return fields
	}
	for _, field := range q.Fields {
		if value := findField(data.GetFields(), r.dataID(q.Entry, field)); value.GetValue() != nil {
			fields[field] = decodeValue(value)
		}
	}
	return fields
}

// findField returns the key or the data field with an id, or nil.
func findField[F interface{ GetFieldId() uint32 }](fields []F, id uint32) (field F) {
	if i := slices.IndexFunc(fields, func(f F) bool { return f.GetFieldId() == id }); i >= 0 {
		return fields[i]
	}
	return field
}

// List returns all entries of a counter, or of a P4 table whose keys are exact, as the driver has
// them in memory.
func (c *Client) List(ctx context.Context, table string, keys, fields []string) ([]ListedEntry, error) {
	resume, err := c.Pause(ctx)
	if err != nil {
		return nil, err
	}
	defer resume()
	r := resolver{Client: c, ctx: ctx}
	query := &bfrtpb.TableEntry{TableId: r.resolveID(objectName{table: table})}
	selected := r.selectFields(Entry{Table: table}, fields)
	keyIDs := make([]uint32, len(keys))
	for i, key := range keys {
		keyIDs[i] = r.resolveID(objectName{table: table, key: key})
	}
	if r.err != nil {
		return nil, r.err
	}
	found, outcomes, err := c.read(ctx, []*bfrtpb.Entity{toEntity(query)})
	if err == nil {
		err = outcomes[0]
	}
	if err != nil {
		return nil, fmt.Errorf("list table %s: %w", table, err)
	}
	entries := make([]ListedEntry, 0, len(found))
	for _, e := range found {
		entry := e.GetTableEntry()
		if entry.GetIsDefaultEntry() {
			continue
		}
		var listed ListedEntry
		for _, id := range keyIDs {
			key := findField(entry.GetKey().GetFields(), id)
			listed.Key = append(listed.Key, Octets(key.GetExact().GetValue()).Number())
		}
		for _, w := range selected.Fields {
			field := findField(entry.GetData().GetFields(), w.FieldId)
			listed.Data = append(listed.Data, Octets(field.GetStream()).Number())
		}
		entries = append(entries, listed)
	}
	return entries, nil
}

// SyncCounters makes the driver fetch all counters of a table from the ASIC at once.
func (c *Client) SyncCounters(ctx context.Context, table string) error {
	resume, err := c.Pause(ctx)
	if err != nil {
		return err
	}
	defer resume()
	r := resolver{Client: c, ctx: ctx}
	operation := &bfrtpb.TableOperation{
		TableId: r.resolveID(objectName{table: table}), TableOperationsType: "SyncCounters",
	}
	if r.err != nil {
		return r.err
	}
	request := &bfrtpb.Entity{Entity: &bfrtpb.Entity_TableOperation{TableOperation: operation}}
	if err := c.write(withDriverDeadline(ctx), Insert, request); err != nil {
		return fmt.Errorf("fetch the counters of table %s: %w", table, err)
	}
	return nil
}
