package ordering

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
)

// flow is a set of frames whose policing changes between two tasks.
type flow struct {
	// match is an identity's entry, or nil for all frames.
	match      *table.Entry
	begin, end *task
	rank       int64
	// move is set if the entry changes, and else filters lists what does.
	move    *move
	filters []*filterEntry
}

// getField returns what e, which may be nil, requires of a field, as a value and a mask.
func getField(e *table.Entry, name string) table.Match {
	if e == nil {
		return table.Match{}
	}
	for i, key := range e.Table.Keys {
		if key.Name == name && key.Kind == table.Exact {
			return table.Match{Value: e.Match[i].Value, Bound: math.MaxUint64}
		} else if key.Name == name {
			return e.Match[i]
		}
	}
	return table.Match{}
}

func areCompatible(a, b table.Match) bool { return (a.Value^b.Value)&a.Bound&b.Bound == 0 }

// doEntriesOverlap reports whether a frame can match both a and b.
func doEntriesOverlap(a, b *table.Entry) bool {
	for _, key := range a.Table.Keys {
		if !areCompatible(getField(a, key.Name), getField(b, key.Name)) {
			return false
		}
	}
	return true
}

// orderFlows puts the flows that may match one frame in the order of their ranks.
//
// That can require more insertions before the first deletion than a table holds. With
// pauseOverlapping, only the flows of the most frequent exact method keep their
// frames; they do not overlap each other, and so may go in any order.
func (g *graph) orderFlows(pauseOverlapping bool) {
	flows := slices.DeleteFunc(slices.Clone(g.flows), func(f *flow) bool { return f.match == nil })
	for _, group := range partitionFlows(flows, pipeline.WildcardIdentities.Keys) {
		slices.SortStableFunc(group, func(a, b *flow) int {
			return cmp.Or(cmp.Compare(a.rank, b.rank), cmp.Compare(a.getTieBreak(), b.getTieBreak()))
		})
		if pauseOverlapping {
			group = g.pauseMinority(group)
		}
		orderBatches(group)
	}
}

// getTieBreak puts a port's entry before that for all ports if it is inserted, and
// behind it if it is deleted.
func (f *flow) getTieBreak() int {
	if f.move == nil || !isPortEntry(f.match) {
		return 0
	}
	versions := f.move.entry.versions
	return cmp.Compare(pipeline.EncodeBool(versions[after] == nil), pipeline.EncodeBool(versions[before] == nil))
}

// partitionFlows returns the groups of two or more flows that no field distinguishes.
func partitionFlows(flows []*flow, fields []table.Key) (groups [][]*flow) {
	if len(flows) < 2 {
		return nil
	}
	for i, field := range fields {
		isWildcard := func(f *flow) bool { return getField(f.match, field.Name).Bound == 0 }
		if slices.ContainsFunc(flows, isWildcard) {
			continue
		}
		getValue := func(f *flow) uint64 { return getField(f.match, field.Name).Value }
		slices.SortStableFunc(flows, func(a, b *flow) int { return cmp.Compare(getValue(a), getValue(b)) })
		rest := slices.Delete(slices.Clone(fields), i, i+1)
		for len(flows) > 0 {
			size := 1
			for size < len(flows) && getValue(flows[size]) == getValue(flows[0]) {
				size++
			}
			groups, flows = append(groups, partitionFlows(flows[:size], rest)...), flows[size:]
		}
		return groups
	}
	return [][]*flow{flows}
}

// getFinish returns the task after which the flow's index is the new one.
func (f *flow) getFinish() *task {
	if f.move != nil {
		return &f.move.finish
	}
	return f.end
}

// flowBatch holds consecutive flows that need no order but for those with one exact key.
type flowBatch struct {
	// methods holds the tables for all ports of the exact flows.
	methods        []*table.Table
	exact, ternary []*flow
}

// conflictsWith reports whether f may match a frame of r, other than by the same exact key.
func (r *flowBatch) conflictsWith(f *flow) bool {
	overlaps := func(other *flow) bool { return doEntriesOverlap(f.match, other.match) }
	if method := getAnyPortTable(f.match.Table); method != nil {
		return slices.ContainsFunc(r.methods, func(t *table.Table) bool { return t != method }) || slices.ContainsFunc(r.ternary, overlaps)
	}
	return slices.ContainsFunc(r.ternary, overlaps) || slices.ContainsFunc(r.exact, overlaps)
}

func (r *flowBatch) add(f *flow) {
	method := getAnyPortTable(f.match.Table)
	if method == nil {
		r.ternary = append(r.ternary, f)
		return
	}
	if r.exact = append(r.exact, f); !slices.Contains(r.methods, method) {
		r.methods = append(r.methods, method)
	}
}

// orderBatches orders sorted flows with one barrier between runs, instead of a
// dependency for each pair.
func orderBatches(flows []*flow) {
	var current flowBatch
	var barrier *task
	byKey := map[table.ID][]*flow{}
	for len(flows) > 0 {
		// Flows of the unchanged rank may share a filter, so no barrier may part them.
		size := 1
		for size < len(flows) && flows[0].rank == unchangedRank && flows[size].rank == unchangedRank {
			size++
		}
		if slices.ContainsFunc(flows[:size], current.conflictsWith) {
			barrier = new(task)
			for _, member := range slices.Concat(current.exact, current.ternary) {
				barrier.dependOn(member.getFinish())
			}
			current = flowBatch{}
		}
		for _, f := range flows[:size] {
			if current.add(f); barrier != nil {
				f.begin.dependOnFirst(barrier)
			}
			if !isExactIdentity(f.match.Table) {
				continue
			}
			key := getExactKey(f.match)
			for _, earlier := range byKey[key] {
				if (earlier.rank != f.rank || earlier.getTieBreak() != f.getTieBreak()) && doEntriesOverlap(earlier.match, f.match) {
					f.begin.dependOnFirst(earlier.getFinish())
				}
			}
			byKey[key] = append(byKey[key], f)
		}
		flows = flows[size:]
	}
}

// getExactKey is equal for the entries of one method that differ at most in the port.
func getExactKey(e *table.Entry) table.ID {
	general := getAnyPortTable(e.Table)
	key := make([]byte, 0, 64)
	for _, m := range e.Match[len(e.Match)-len(general.Keys):] {
		key = binary.AppendUvarint(key, m.Value)
	}
	return table.ID{Table: general, Key: string(key)}
}

// pauseMinority makes the flows that are not of the most frequent exact method drop
// their frames while the others change, and returns those others.
func (g *graph) pauseMinority(flows []*flow) (majority []*flow) {
	counts := map[*table.Table]int{}
	var method *table.Table
	for _, f := range flows {
		if t := getAnyPortTable(f.match.Table); t != nil {
			if counts[t]++; counts[t] > counts[method] {
				method = t
			}
		}
	}
	if method == nil {
		return flows
	}
	paused, changed := new(task), new(task)
	changed.dependOn(paused)
	var minority []*flow
	for _, f := range flows {
		if getAnyPortTable(f.match.Table) == method {
			f.begin.dependOn(paused)
			changed.dependOn(f.getFinish())
			majority = append(majority, f)
		} else {
			minority = append(minority, f)
		}
	}
	// blocked is never done, so a dependency on it can be met only by its pause.
	blocked := &task{state: taskActive}
	for _, f := range minority {
		switch m := f.move; {
		case m == nil:
			for _, filter := range f.filters {
				paused.addDependency(dependency{task: blocked, pause: &filter.block})
			}
			g.paused = append(g.paused, f.match)
			f.begin.dependOn(changed)
		case m.gainsPrecedence():
			if m.from.isSet {
				m.write.addDependency(dependency{task: blocked, pause: &m.pauseOld})
			}
			m.write.addDependency(dependency{task: blocked, pause: &m.pauseNew})
			paused.dependOn(&m.finish)
			m.finalize.dependOn(changed)
		default:
			paused.addDependency(dependency{task: blocked, pause: &m.pauseOld})
			m.write.dependOn(changed)
		}
	}
	orderBatches(minority)
	return majority
}
