package sampling

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/psfpd/psfpd/internal/feature"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
)

// maxPollGap keeps the age of a sample well within the 2^31 ns that its timestamp can represent.
const maxPollGap = time.Second

// Source is the switch that a poll reads.
type Source struct {
	feature.Switch
	Target pipeline.Target
	// FindSlot returns the slot of a stream filter, if it exists.
	FindSlot func(model.Ref) (uint32, bool)
	// Now returns the time by which the gates run.
	Now func() model.NetworkTime
}

// Poll fetches the frames that have arrived since the last poll, or the latest of
// them. With no watch it sends no request to the switch.
func (s *Sampler) Poll(ctx context.Context, source Source, now time.Time) {
	watches := s.listActiveWatches(source, now)
	if len(watches) == 0 && !s.hasEntries {
		return
	}
	syncErr := syncWatchEntries(ctx, source, watches)
	s.hasEntries = len(watches) > 0 || syncErr != nil
	start := source.Now()
	hasGap := time.Duration(start-s.lastPollTime).Abs() > maxPollGap
	s.lastPollTime = start
	for _, w := range watches {
		if hasGap {
			w.nextSequence = nil
		}
		var fetched []Sample
		err := syncErr
		if err == nil {
			fetched, err = w.fetchSamples(ctx, source, uint16(min(maxSamplesPerPoll/len(watches), pipeline.RingSize)))
		}
		if err != nil {
			w.nextSequence, err = nil, fmt.Errorf("fetch samples: %w", err)
		}
		s.storeSamples(w, fetched, err)
	}
}

// syncWatchEntries inserts the table entry of each watch, and deletes all others. Reading the
// few entries at each poll also repairs them after a reboot or a restart of the agent.
func syncWatchEntries(ctx context.Context, source Source, watches []*watch) error {
	existing, err := source.ReadEntries(ctx, []*table.Table{pipeline.WatchedFilters})
	if err != nil {
		return err
	}
	var inserts, updates []table.Update
	for _, w := range watches {
		entry := pipeline.NewWatchEntry(w.slot, w.ring)
		if i := slices.IndexFunc(existing, entry.Equal); i >= 0 {
			existing = slices.Delete(existing, i, i+1)
		} else {
			w.nextSequence, inserts = nil, append(inserts, table.Update{New: entry})
		}
	}
	for _, entry := range existing {
		updates = append(updates, table.Update{Old: entry})
	}
	updates = append(updates, inserts...)
	if len(updates) == 0 {
		return nil
	}
	return source.Write(ctx, updates)
}

// fetchSamples returns at most maxCount new frames from each pipe. The first call only
// records the rings' positions, since their contents may be of another filter.
func (w *watch) fetchSamples(ctx context.Context, source Source, maxCount uint16) (fetched []Sample, err error) {
	if w.nextSequence == nil {
		w.nextSequence = map[uint16]uint16{}
	}
	for _, pipe := range source.Target.Pipes() {
		replies, err := source.SendProbes(ctx, source.Target.NewSampleProbe(pipe, w.slot, 0))
		if err != nil {
			return nil, err
		}
		end := replies[0].Sample.Count
		from, isInitialized := w.nextSequence[pipe]
		w.nextSequence[pipe] = end
		if !isInitialized {
			continue
		}
		first := end - min(end-from, maxCount)
		var probes []table.Packet
		for number := first; number != end; number++ {
			probes = append(probes, source.Target.NewSampleProbe(pipe, w.slot, number))
		}
		replies, err = source.SendProbes(ctx, probes...)
		if err != nil {
			return nil, err
		}
		now := source.Now()
		for i, reply := range replies {
			// A later frame may have overwritten the slot. It is a valid sample, but must not be fetched twice.
			if reply.Sample.Count-(first+uint16(i)) > pipeline.RingSize {
				w.nextSequence[pipe] = reply.Sample.Count
			}
			fetched = append(fetched, newSample(reply.Sample, now, source.Target.Unit))
		}
	}
	return fetched, nil
}

func newSample(raw pipeline.RawSample, reference model.NetworkTime, unit time.Duration) Sample {
	units := int64(reference) / int64(unit)
	units += int64(int32(raw.Time - uint32(units)))
	return Sample{Arrival: model.NetworkTime(units * int64(unit)), SDU: raw.SDU, Verdict: raw.Verdict}
}
