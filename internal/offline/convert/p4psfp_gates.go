package convert

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"math/big"
	"slices"

	"github.com/psfpd/psfpd/internal/data/schema"
	"github.com/psfpd/psfpd/internal/model"
)

// noIPV is P4-PSFP's value for null.
const noIPV = 8

type interval struct {
	line      int
	low, high uint64
	open      bool
	ipv       uint64
	octets    model.Optional[uint64]
}

type schedule struct {
	line          int
	period, shift uint64
	// intervals cover the period, in order.
	intervals []interval
	used      bool
}

func (c *p4psfpConverter) convertSchedule(o *jsonObject) {
	name := o.readString("name")
	o.label = fmt.Sprintf("schedule %q", name)
	complete := o.requireMembers("name", "period", "intervals")
	s := &schedule{line: o.getLine("name"), period: o.readUint("period", math.MaxUint32)}
	if c.schedules[name] != nil {
		o.addError("name", "another one has this name")
	}
	c.schedules[name] = s

	var given []interval
	o.visitObjects("intervals", o.label, func(i *jsonObject) {
		complete := i.requireMembers("low", "high", "state")
		v := interval{
			line: i.line, low: i.readUint("low", math.MaxInt64), high: i.readUint("high", math.MaxInt64),
			open: i.readBool("state"), ipv: noIPV,
		}
		if i.hasMember("ipv") {
			v.ipv = i.readUint("ipv", noIPV)
		}
		v.octets = model.Optional[uint64]{Value: i.readUint("octets", math.MaxUint32), Set: i.hasMember("octets")}
		if v.low < v.high {
			given = append(given, v)
		} else if complete {
			i.addError("high", "an interval runs from %d to %d, and must end after it starts", v.low, v.high)
		}
	})
	shift := o.getMember("time_shift")
	if s.period == 0 {
		if v := o.getMember("period"); complete && v.String() == "0" {
			o.addError("period", "period is 0")
		}
		return
	}
	if shift != nil {
		n, ok := shift.toInteger()
		if !ok {
			o.addError("time_shift", "time_shift is %s, and must be an integer", shift)
		}
		s.shift = uint64(n%int64(s.period)+int64(s.period)) % s.period
	}
	s.fillPeriod(o, given)
}

// fillPeriod sets s.intervals to given, with closed intervals in the gaps.
func (s *schedule) fillPeriod(o *jsonObject, given []interval) {
	slices.SortStableFunc(given, func(a, b interval) int { return cmp.Compare(a.low, b.low) })
	var end uint64
	closeUpTo := func(low uint64) {
		if end < low {
			s.intervals = append(s.intervals, interval{low: end, high: low, ipv: noIPV})
		}
	}
	for _, v := range given {
		if v.high > s.period {
			o.diags.addWarning(v.line, "%s: what lies between %d and %d is omitted: the period ends at %d",
				o.label, max(v.low, s.period), v.high, s.period)
			v.high = s.period
			if v.low >= s.period {
				continue
			}
		}
		if v.low < end {
			o.diags.addError(v.line, "%s: the interval from %d overlaps the one that ends at %d", o.label, v.low, end)
			continue
		}
		closeUpTo(v.low)
		s.intervals, end = append(s.intervals, v), v.high
	}
	closeUpTo(s.period)
}

// applyShift returns the intervals, rotated earlier by s.shift, and the base time. An interval
// with an octet limit would get that limit twice if the start of the cycle split it, so in
// that case the base time is shifted instead.
func (s *schedule) applyShift(limited bool) (intervals []interval, base uint64) {
	at := slices.IndexFunc(s.intervals, func(v interval) bool { return s.shift < v.high })
	if at < 0 {
		return nil, 0
	}
	cut := s.intervals[at]
	switch {
	case cut.low == s.shift:
		return slices.Concat(s.intervals[at:], s.intervals[:at]), 0
	case limited && cut.open && cut.octets.Set:
		return s.intervals, s.period - s.shift
	}
	head, tail := cut, cut
	head.low, tail.high = s.shift, s.shift
	return slices.Concat([]interval{head}, s.intervals[at+1:], s.intervals[:at], []interval{tail}), 0
}

func (c *p4psfpConverter) convertGate(o *jsonObject) {
	e := c.addEntry("stream-gates", "stream-gate", readUniqueID(o, "stream_gate_id", c.gates)).
		addBoolLeaf("gate-enable", true)
	if ipv := o.readUint("ipv", noIPV); o.hasMember("ipv") && ipv != noIPV {
		o.addWarning("ipv", "ipv %d is omitted: P4-PSFP uses only the ipv of the schedule's intervals", ipv)
	}
	if o.readBool("gate_closed_due_to_invalid_rx_enable") {
		e.addBoolLeaf("gate-closed-due-to-invalid-rx-enable", true)
	}
	limited := o.readBool("gate_closed_due_to_octets_exceeded_enable")
	if limited {
		e.addBoolLeaf("gate-closed-due-octets-exceeded-enable", true)
		o.addWarning("gate_closed_due_to_octets_exceeded_enable", "octets counts whole frames, "+
			"and interval-octet-max each frame without its addresses and FCS, so a little more passes")
	}
	if !o.requireMembers("schedule") {
		return
	}
	name := o.readString("schedule")
	s := c.schedules[name]
	if s == nil {
		o.addError("schedule", "schedule %q is not among the gate_schedules%s",
			name, schema.FormatSuggestion(name, slices.Sorted(maps.Keys(c.schedules))))
		return
	}
	s.used = true

	intervals, base := s.applyShift(limited)
	list := e.addChild("admin-control-list")
	for index, v := range intervals {
		state := "closed"
		if v.open {
			state = "open"
		}
		entry := list.addChild("gate-control-entry").addUintLeaf("index", uint64(index)).
			addUintLeaf("time-interval-value", v.high-v.low).
			addLeaf("gate-state-value", state).addLeaf("ipv-spec", formatPriority(v.ipv))
		operation := entry.addChild("operation-name")
		operation.text, operation.textNamespace = "psfp:set-gate-and-ipv", psfpNamespace
		if limited && v.open && v.octets.Set {
			entry.addUintLeaf("interval-octet-max", v.octets.Value)
		}
	}
	cycle := big.NewRat(int64(s.period), 1e9)
	e.addChild("admin-cycle-time").addUintLeaf("numerator", cycle.Num().Uint64()).
		addUintLeaf("denominator", cycle.Denom().Uint64())
	e.addChild("admin-base-time").addUintLeaf("seconds", base/1e9).addUintLeaf("nanoseconds", base%1e9)
}
