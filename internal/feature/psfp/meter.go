package psfp

import (
	"math"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/translate/plan"
)

// The largest bucket of a software switch, in octets per second and in octets.
const (
	softwareMaxRate  = 1e12
	softwareMaxBurst = math.MaxUint32 - 1
)

// meter is a flow meter with its slot.
type meter struct {
	config *model.Meter
	placement
}

// computeBuckets returns the two buckets of m in the order in which they meter a frame: C and
// E, or with coupling P and C of RFC 2698.
func (m *meter) computeBuckets(t *plan.Target) (first, second table.Meter) {
	c := m.config
	committed := roundBucket(t, c.CIR, uint64(c.CBS))
	if !c.Coupled {
		return committed, roundBucket(t, c.EIR, uint64(c.EBS))
	}
	peakRate := c.CIR + min(c.EIR, math.MaxUint64-c.CIR)
	return roundBucket(t, peakRate, uint64(c.CBS)+uint64(c.EBS)), committed
}

// roundBucket returns the smallest bucket of t with at least the given rate and burst size,
// or else its largest.
func roundBucket(t *plan.Target, bitsPerSecond, burst uint64) table.Meter {
	rate := bitsPerSecond/8 + min(bitsPerSecond%8, 1)
	if t.QuantizedMeters {
		return roundTofinoBucket(rate, burst)
	}
	return table.Meter{Rate: min(rate, softwareMaxRate), Burst: min(burst, softwareMaxBurst)}
}

// buildEntries returns the entries of m, which may be nil.
func (m *meter) buildEntries(t *plan.Target) []*table.Entry {
	if m == nil {
		return nil
	}
	entries := make([]*table.Entry, 0, 3)
	match := pipeline.Exact(uint64(m.slot))
	first, second := m.computeBuckets(t)
	if first.Burst > 0 {
		entries = append(entries, &table.Entry{Table: pipeline.FirstBucket, Match: match, Action: pipeline.TakeFirstBucket, Meter: first})
	}
	if second.Burst > 0 {
		entries = append(entries, &table.Entry{Table: pipeline.SecondBucket, Match: match, Action: pipeline.TakeSecondBucket, Meter: second})
	}
	if c := m.config; !c.Disabled {
		armed, set, generation := m.latch.getArgs(c.AllRed)
		entries = append(entries, pipeline.NewEntry(pipeline.FlowMeters, match, pipeline.SetMeter,
			pipeline.EncodeBool(c.Coupled), pipeline.EncodeBool(c.ColorAware), pipeline.EncodeBool(c.DropOnYellow), armed, set, generation))
	}
	return entries
}

func (e *editor) putMeter(config *model.Meter) {
	e.tx.Subject = config.Object()
	key := e.allocateKey(config.Ref)
	var oldPlacement *placement
	old, exists := e.meters.Get(key)
	if exists {
		oldPlacement = &old.placement
	}
	e.replaceMeter(key, old, &meter{config, e.putPlacement(meterPlacement, config.Ref, key, oldPlacement, config.AllRed)})
}

// replaceMeter replaces old, which may be nil, with next.
func (e *editor) replaceMeter(key instanceKey, old, next *meter) {
	e.meters.Set(key, next)
	e.tx.ReplaceEntries(old.buildEntries(e.target), next.buildEntries(e.target))
}

func (e *editor) removeMeter(ref model.Ref) {
	m, ok := findInstance(e.State, e.meters, ref)
	if !ok {
		return
	}
	key, _ := e.findKey(ref)
	e.meters.Delete(key)
	e.tx.ReplaceEntries(m.buildEntries(e.target), nil)
	e.removePlacement(meterPlacement, ref, key, m.placement)
}
