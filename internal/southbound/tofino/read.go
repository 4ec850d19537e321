package tofino

import (
	"context"
	"errors"
	"iter"
	"maps"
	"slices"

	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/southbound/tofino/bfrt"
)

// isUnlistable reports whether a wildcard read of t through P4Runtime must be avoided. For an
// entry with a direct meter or counter, the driver keeps a pointer into its reply across a
// realloc, and then crashes. One entry never fills the reply's first buffer, so reading by key
// is safe.
func isUnlistable(t *table.Table) bool { return t.Metered || t.Counted }

// ReadEntries returns all entries of the given tables.
func (s *Switch) ReadEntries(ctx context.Context, tables []*table.Table) ([]*table.Entry, error) {
	return s.ReadExpected(ctx, tables, slices.Values([]*table.Entry(nil)))
}

// ReadExpected implements device.KeyedReader. Only without BF Runtime does it
// need the expected entries.
func (s *Switch) ReadExpected(
	ctx context.Context, tables []*table.Table, expected iter.Seq[*table.Entry],
) ([]*table.Entry, error) {
	entries, err := s.Client.ReadEntries(ctx, slices.DeleteFunc(slices.Clone(tables), isUnlistable))
	if err != nil {
		return nil, err
	}
	for _, t := range tables {
		if !isUnlistable(t) || s.pipeline.FullName(t) == "" {
			continue
		}
		listed, err := s.readByKey(ctx, t, expected)
		if err != nil {
			return nil, err
		}
		entries = append(entries, listed...)
	}
	return entries, nil
}

func (s *Switch) readByKey(
	ctx context.Context, t *table.Table, expected iter.Seq[*table.Entry],
) ([]*table.Entry, error) {
	if !s.isDriverReachable(ctx) {
		return s.ReadByKey(ctx, s.listCandidateKeys(t, expected))
	}
	listed, err := s.listEntries(ctx, t)
	if err != nil {
		return nil, err
	}
	keys := make([]*table.Entry, len(listed))
	for i, item := range listed {
		keys[i] = pipeline.NewEntry(t, pipeline.Exact(item.Key...), t.Actions[0])
	}
	if !t.Metered && len(t.Actions) == 1 && len(t.Actions[0].Params) == 0 {
		// Such an entry has no data besides its key.
		return keys, nil
	}
	return s.ReadByKey(ctx, keys)
}

// listEntries reads the keys of t, and the given data fields, through BF Runtime.
func (s *Switch) listEntries(ctx context.Context, t *table.Table, fields ...string) ([]bfrt.ListedEntry, error) {
	keys := make([]string, len(t.Keys))
	for i, key := range t.Keys {
		keys[i] = key.Name
	}
	return s.bulkReader.List(ctx, toBFRuntimeName(s.pipeline.FullName(t)), keys, fields)
}

// toBFRuntimeName returns BF Runtime's name for a table or a counter of the P4Info.
func toBFRuntimeName(fullName string) string { return pipelineName + "." + fullName }

// listCandidateKeys returns the keys to read in a table that can't be listed. A stale bucket
// would meter the next stream in its slot, so all slots are read. Any other unexpected entry
// is harmless until an insertion collides with it.
func (s *Switch) listCandidateKeys(t *table.Table, expected iter.Seq[*table.Entry]) []*table.Entry {
	var keys []*table.Entry
	if t == pipeline.FirstBucket || t == pipeline.SecondBucket {
		for slot := range uint64(s.pipeline.Layout().Tables[t.Name]) {
			keys = append(keys, &table.Entry{Table: t, Match: pipeline.Exact(slot)})
		}
		return keys
	}
	s.mu.Lock()
	collisions := maps.Clone(s.collisions)
	s.mu.Unlock()
	for e := range expected {
		if e.Table == t {
			keys = append(keys, e)
			delete(collisions, e.ID())
		}
	}
	for _, e := range collisions {
		if e.Table == t {
			keys = append(keys, e)
		}
	}
	return keys
}

// Write applies the updates in order, and records the unexpected entries that they collide
// with.
func (s *Switch) Write(ctx context.Context, updates []table.Update) error {
	err := s.Client.Write(ctx, updates)
	writeErr, ok := errors.AsType[*device.WriteError](err)
	if !ok {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, failure := range writeErr.Failed {
		if e := failure.Update.New; failure.IsDuplicate && isUnlistable(e.Table) {
			s.collisions[e.ID()] = e
		}
	}
	return err
}
