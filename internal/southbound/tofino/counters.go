package tofino

import (
	"context"
	"fmt"

	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/southbound/tofino/bfrt"
)

// P4Runtime waits for the ASIC once for each requested cell, and blocks all writes, including
// those of Δ, while it reads a whole counter. BF Runtime waits once for a counter or a table,
// and blocks nothing. All counters count only packets.
const (
	indexKey     = "$COUNTER_INDEX"
	packetsField = "$COUNTER_SPEC_PKTS"
)

// ReadCounter returns all the cells of an indirect counter.
func (s *Switch) ReadCounter(ctx context.Context, counter string) ([]device.Count, error) {
	if !s.isDriverReachable(ctx) {
		return s.Client.ReadCounter(ctx, counter)
	}
	name := toBFRuntimeName(s.pipeline.CounterName(counter))
	if err := s.bulkReader.SyncCounters(ctx, name); err != nil {
		return nil, err
	}
	listed, err := s.bulkReader.List(ctx, name, []string{indexKey}, []string{packetsField})
	if err != nil {
		return nil, err
	}
	counts := make([]device.Count, len(listed))
	for _, item := range listed {
		if item.Key[0] >= uint64(len(counts)) {
			return nil, fmt.Errorf("read counter %s: cell index %d exceeds the %d cells", counter, item.Key[0], len(counts))
		}
		counts[item.Key[0]].Packets = item.Data[0]
	}
	return counts, nil
}

// ReadCells returns the values of cells of indirect counters.
func (s *Switch) ReadCells(ctx context.Context, cells []table.Cell) ([]device.Count, error) {
	counters := map[string]bool{}
	for _, cell := range cells {
		counters[cell.Counter] = true
	}
	switch {
	case len(counters) == len(cells):
		return s.Client.ReadCells(ctx, cells)
	case !s.isDriverReachable(ctx):
		return s.readCellsByCounter(ctx, cells)
	}
	for counter := range counters {
		if err := s.bulkReader.SyncCounters(ctx, toBFRuntimeName(s.pipeline.CounterName(counter))); err != nil {
			return nil, err
		}
	}
	queries := make([]bfrt.Query, len(cells))
	for i, cell := range cells {
		queries[i] = bfrt.Query{Fields: []string{packetsField}, AllFields: true, Entry: bfrt.Entry{
			Table: toBFRuntimeName(s.pipeline.CounterName(cell.Counter)),
			Key:   bfrt.Fields{indexKey: bfrt.Number(uint64(cell.Index), 4)},
		}}
	}
	results, err := s.bulkReader.Read(ctx, queries...)
	if err != nil {
		return nil, err
	}
	counts := make([]device.Count, len(cells))
	for i, a := range results {
		if a.Err != nil {
			return nil, fmt.Errorf("read cell %d of counter %s: %w", cells[i].Index, cells[i].Counter, a.Err)
		}
		counts[i].Packets = a.Data[packetsField].Number()
	}
	return counts, nil
}

// readCellsByCounter reads each whole counter through P4Runtime, and selects cells.
func (s *Switch) readCellsByCounter(ctx context.Context, cells []table.Cell) (counts []device.Count, err error) {
	arrays := map[string][]device.Count{}
	for _, cell := range cells {
		if arrays[cell.Counter] == nil {
			arrays[cell.Counter], err = s.Client.ReadCounter(ctx, cell.Counter)
			if err != nil {
				return nil, err
			}
		}
		if int(cell.Index) >= len(arrays[cell.Counter]) {
			return nil, fmt.Errorf("counter %s has no cell %d", cell.Counter, cell.Index)
		}
		counts = append(counts, arrays[cell.Counter][cell.Index])
	}
	return counts, nil
}

// ReadDirect returns the direct counters of entries.
func (s *Switch) ReadDirect(ctx context.Context, entries []*table.Entry) ([]device.Count, error) {
	if len(entries) < 2 || !s.isDriverReachable(ctx) {
		return s.Client.ReadDirect(ctx, entries)
	}
	packets, read := map[table.ID]uint64{}, map[*table.Table]bool{}
	counts := make([]device.Count, len(entries))
	for i, e := range entries {
		if !read[e.Table] {
			read[e.Table] = true
			if err := s.readPacketCounts(ctx, e.Table, packets); err != nil {
				return nil, err
			}
		}
		count, found := packets[e.ID()]
		if !found {
			return nil, fmt.Errorf("read counters: the switch has no entry %s", e)
		}
		counts[i].Packets = count
	}
	return counts, nil
}

// readPacketCounts adds the count of each entry of t to packets.
func (s *Switch) readPacketCounts(ctx context.Context, t *table.Table, packets map[table.ID]uint64) error {
	if err := s.bulkReader.SyncCounters(ctx, toBFRuntimeName(s.pipeline.FullName(t))); err != nil {
		return err
	}
	listed, err := s.listEntries(ctx, t, packetsField)
	for _, item := range listed {
		packets[pipeline.NewEntry(t, pipeline.Exact(item.Key...), nil).ID()] = item.Data[0]
	}
	return err
}
