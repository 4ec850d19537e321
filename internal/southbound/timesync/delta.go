package timesync

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/pipeline/tas"
)

// deltaTables mirrors the switch's tables of Δ. Frames read the values of the active sign, so
// those of the inactive sign can be written at any time.
type deltaTables struct {
	// known is false until the tables are read, and again after a failed write.
	known bool
	// values is indexed by sign, and signEntry is the entry of delta_sign.
	values    [2][]*table.Entry
	signEntry *table.Entry
	sign      pipeline.Sign
	// stale is true if the inactive values may include timers that have stopped.
	stale bool
	// needsRepublish is true if the switch may have applied the sign without the updates that
	// accompany it.
	needsRepublish bool
	// transient is nil unless an audit is reading. It then has each entry that the switch may
	// have held during the read.
	transient []*table.Entry
}

func (d *deltaTables) read(ctx context.Context, t Tables) error {
	if d.known {
		return nil
	}
	entries, err := t.ReadEntries(ctx, pipeline.ClockTables())
	if err != nil {
		return err
	}
	*d = deltaTables{known: true, sign: pipeline.Negative, stale: true, needsRepublish: d.needsRepublish}
	for _, e := range entries {
		sign := pipeline.SignOf(e)
		if e.Table == pipeline.DeltaSign {
			d.signEntry, d.sign = e, sign
		} else {
			d.values[sign] = append(d.values[sign], e)
		}
	}
	return nil
}

func (d *deltaTables) listEntries() []*table.Entry {
	entries := slices.Concat(d.values[pipeline.Positive], d.values[pipeline.Negative])
	if d.signEntry != nil {
		entries = append(entries, d.signEntry)
	}
	return entries
}

func (d *deltaTables) write(ctx context.Context, t Tables, updates []table.Update) error {
	if len(updates) == 0 {
		return nil
	}
	for _, u := range updates {
		if d.transient != nil && u.New != nil {
			d.transient = append(d.transient, u.New)
		}
	}
	err := t.Write(ctx, updates)
	d.known = err == nil
	return err
}

// entryBuilder returns the values of timers for sign, and the entry that activates sign.
type entryBuilder func(sign pipeline.Sign, timers []pipeline.Timer) (values []*table.Entry, signEntry *table.Entry)

// isCurrent reports whether frames already use the entries that build returns.
func (d *deltaTables) isCurrent(timers []pipeline.Timer, build entryBuilder) bool {
	// With any drift the sign entry differs, and it is far cheaper to build.
	_, signEntry := build(d.sign, nil)
	if d.signEntry == nil || !d.signEntry.Equal(signEntry) {
		return false
	}
	values, _ := build(d.sign, timers)
	return len(diffEntries(d.values[d.sign], values)) == 0
}

// publish makes frames use the entries that build returns. The values and the sign are written
// in two requests, since a server continues after a failed update. The updates in extra are
// written with the sign, and are not mirrored.
func (d *deltaTables) publish(
	ctx context.Context, t Tables, timers []pipeline.Timer, build entryBuilder, extra []table.Update,
) error {
	if !d.isCurrent(timers, build) || d.needsRepublish {
		inactive := d.sign.Opposite()
		values, signEntry := build(inactive, timers)
		if err := d.write(ctx, t, diffEntries(d.values[inactive], values)); err != nil {
			return err
		}
		d.values[inactive] = values
		d.needsRepublish = len(extra) > 0
		if err := d.write(ctx, t, append(extra, table.Update{Old: d.signEntry, New: signEntry})); err != nil {
			return err
		}
		d.signEntry, d.sign, d.needsRepublish = signEntry, inactive, false
	}
	if !d.stale {
		return nil
	}
	inactive := d.sign.Opposite()
	desired, _ := build(inactive, timers)
	isWrite := func(u table.Update) bool { return u.New != nil }
	deletes := slices.DeleteFunc(diffEntries(d.values[inactive], desired), isWrite)
	if err := d.write(ctx, t, deletes); err != nil {
		return err
	}
	d.values[inactive] = slices.DeleteFunc(d.values[inactive], func(e *table.Entry) bool {
		return !slices.ContainsFunc(desired, e.SameKey)
	})
	d.stale = false
	return nil
}

// diffEntries returns the updates from current to desired, deletions first.
func diffEntries(current, desired []*table.Entry) (updates []table.Update) {
	// Both lists nearly always have the same order, so each search starts at the same index.
	find := func(in []*table.Entry, e *table.Entry, hint int) *table.Entry {
		for i := range in {
			if found := in[(hint+i)%len(in)]; found.SameKey(e) {
				return found
			}
		}
		return nil
	}
	for i, e := range current {
		if find(desired, e, i) == nil {
			updates = append(updates, table.Update{Old: e})
		}
	}
	for i, e := range desired {
		if old := find(current, e, i); old == nil || !old.Equal(e) {
			updates = append(updates, table.Update{Old: old, New: e})
		}
	}
	return updates
}

// updateDelta writes Δ for the next interval.
func (s *Synchronizer) updateDelta(ctx context.Context, a *attachment) error {
	a.writeMu.Lock()
	defer a.writeMu.Unlock()
	if !a.started {
		return nil
	}
	return s.publish(ctx, a)
}

// publish is updateDelta for a caller that holds a.writeMu.
func (s *Synchronizer) publish(ctx context.Context, a *attachment) error {
	now := s.Clock.Now()
	sync, err := s.nextSyncPoint()
	if err == nil {
		err = a.delta.read(ctx, a.urgent)
	}
	if err == nil {
		build := func(sign pipeline.Sign, timers []pipeline.Timer) ([]*table.Entry, *table.Entry) {
			return a.target.BuildDeltaEntries(sign, sync, timers, a.seeds)
		}
		err = a.delta.publish(ctx, a.urgent, a.running, build, s.buildShaperClockUpdate(a, sync))
	}
	if err != nil {
		err = fmt.Errorf("write Δ: %w", err)
	}
	s.updateState(a, func() {
		s.lastUpdate = now
		if s.writes.record(err); err == nil {
			s.status.Updates++
		}
	})
	return err
}

// buildShaperClockUpdate returns the update that passes the time to the target's shaper, if it
// has one.
func (s *Synchronizer) buildShaperClockUpdate(a *attachment, sync pipeline.Sync) []table.Update {
	if !a.target.Shaping {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	delta := time.Duration(int64(sync.Network) - int64(sync.At))
	c := tas.Clock{Delta: delta, Offset: s.offset, Uncertainty: s.fit.uncertainty}
	return []table.Update{c.Update(sync.Network)}
}

// Audit reads the tables of Δ, and reports whether another controller has changed them. The
// next update repairs them. Updates continue while it reads. Calls must not be concurrent.
func (s *Synchronizer) Audit(ctx context.Context) (changed bool, err error) {
	a, err := s.getAttachment()
	if err != nil {
		return false, err
	}
	a.writeMu.Lock()
	before := a.delta.listEntries()
	a.delta.transient = append([]*table.Entry{}, before...)
	a.writeMu.Unlock()

	found, err := a.urgent.ReadEntries(ctx, pipeline.ClockTables())

	a.writeMu.Lock()
	defer a.writeMu.Unlock()
	transient := a.delta.transient
	a.delta.transient = nil
	// A failed write leaves the tables unknown, and reading them again clears transient.
	if err != nil || !a.delta.known || transient == nil {
		return false, err
	}
	foreign := func(e *table.Entry) bool { return !slices.ContainsFunc(transient, e.Equal) }
	missing := func(e *table.Entry) bool {
		return slices.ContainsFunc(before, e.SameKey) && !slices.ContainsFunc(found, e.SameKey)
	}
	changed = slices.ContainsFunc(found, foreign) || slices.ContainsFunc(a.delta.listEntries(), missing)
	a.delta.known = !changed
	return changed, nil
}
