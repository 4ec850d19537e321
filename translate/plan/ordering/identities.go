package ordering

import (
	"cmp"
	"math"
	"slices"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
)

// assignedIdentity is the identity that an entry gives to one form of frame.
type assignedIdentity struct {
	isSet         bool
	index, handle uint32
}

// listIdentities returns the identities for frames with a VID and without. A ternary entry
// has the same for both.
func listIdentities(e *table.Entry) []assignedIdentity {
	read := func(first int) assignedIdentity {
		return assignedIdentity{true, uint32(e.Args[first]), uint32(e.Args[first+1])}
	}
	switch {
	case e == nil:
		return []assignedIdentity{{}, {}}
	case e.Action == pipeline.Identify:
		return []assignedIdentity{read(0), read(2)}
	case e.Action == pipeline.IdentifyTagged:
		return []assignedIdentity{read(0), {}}
	case e.Action == pipeline.IdentifyUntagged:
		return []assignedIdentity{{}, read(0)}
	}
	return []assignedIdentity{read(0), read(0)}
}

// IndexOf returns the lowest identity index in e, if e is an identity's entry.
func IndexOf(e *table.Entry) (uint32, bool) {
	if !isExactIdentity(e.Table) && !isTernaryIdentity(e.Table) {
		return 0, false
	}
	identities := slices.DeleteFunc(listIdentities(e), func(w assignedIdentity) bool { return !w.isSet })
	return min(identities[0].index, identities[len(identities)-1].index), true
}

// withIdentities returns an entry with the key of e and the given identities, or nil for none.
func withIdentities(e *table.Entry, identities [2]assignedIdentity) *table.Entry {
	tagged, untagged := identities[0], identities[1]
	switch {
	case !tagged.isSet && !untagged.isSet:
		return nil
	case isTernaryIdentity(e.Table):
		return withArgs(e, args{"stream_handle": uint64(tagged.handle)})
	case !untagged.isSet:
		return pipeline.NewEntry(e.Table, e.Match, pipeline.IdentifyTagged, uint64(tagged.index), uint64(tagged.handle))
	case !tagged.isSet:
		return pipeline.NewEntry(e.Table, e.Match, pipeline.IdentifyUntagged, uint64(untagged.index), uint64(untagged.handle))
	}
	return pipeline.NewEntry(e.Table, e.Match, pipeline.Identify,
		uint64(tagged.index), uint64(tagged.handle), uint64(untagged.index), uint64(untagged.handle))
}

func isPortEntry(e *table.Entry) bool {
	return isExactIdentity(e.Table) && getAnyPortTable(e.Table) != e.Table
}

// findHidden returns the entry for all ports, after the change, that an update hides or uncovers.
func (d *diff) findHidden(u table.Update) *table.Entry {
	if u.Old != nil && u.New != nil || !isPortEntry(entryOf(u)) {
		return nil
	}
	return d.After.AnyPortEntry(entryOf(u))
}

// identityEntry is an identity's entry that changes, with one move for each form of
// frame whose identity differs.
type identityEntry struct {
	versions [2]*table.Entry
	// cells are the same unless a ternary entry gets another priority.
	cells [2]*entryState
	// current are the present ones, and final those after the change.
	current, final   [2]assignedIdentity
	pendingMoveCount int
}

// move takes the frames of an entry from one identity to another.
type move struct {
	flow
	entry *identityEntry
	// forms are the indices of the identities that it changes.
	forms    []int
	from, to assignedIdentity
	// changesMatch is set if it may take frames from another entry or from none, or give them up.
	changesMatch bool
	// write gives the frames the new index, and finish deletes what is left of the old.
	// finalize replaces a temporary handle.
	write, finish, finalize task
	// The first two bypass what has to wait for finish, the others what write waits for.
	copyOld, pauseOld, copyNew, pauseNew bypass
	// source and destination hold the temporary handles in use, or nil.
	source, destination *temporary
}

// losesPrecedence reports whether the entry comes to lose against more entries than before.
func (m *move) losesPrecedence() bool {
	return m.from.isSet && (!m.to.isSet || m.to.index > m.from.index)
}

func (m *move) gainsPrecedence() bool {
	return m.to.isSet && (!m.from.isSet || m.to.index < m.from.index)
}

// describeIdentity returns an entry that has only the identity of m's frames on a side, or on the
// other if they have none there.
func (m *move) describeIdentity(s side) *table.Entry {
	identities := [...]assignedIdentity{m.from, m.to}
	if !identities[s].isSet {
		s = s.opposite()
	}
	return withIdentities(cmp.Or(m.entry.versions[s], m.match), [2]assignedIdentity{identities[s], identities[s]})
}

// The ranks order the flows that match one frame. Those that gain come first, the
// lowest index ahead, so the frame's new identity is the first to appear. Those that
// yield come last, the highest index ahead, so its old identity is the last to go.
const (
	unchangedRank = 1 << 32
	lastRank      = 1 << 34
)

func (m *move) getRank() int64 {
	switch {
	case m.gainsPrecedence():
		return int64(m.to.index)
	case m.losesPrecedence():
		return lastRank - int64(m.from.index)
	}
	return unchangedRank
}

func (g *graph) addIdentities() {
	g.changedIdentities = make(map[table.ID]table.Update, len(g.identityUpdates))
	// A ternary entry's index is in its priority, so it moves by an insertion and a deletion.
	byMatch := map[table.ID]*identityEntry{}
	var entries []*identityEntry
	for _, u := range g.identityUpdates {
		key := entryOf(u)
		g.changedIdentities[key.ID()] = u
		c := &entryState{entry: u.Old}
		e := &identityEntry{versions: [2]*table.Entry{u.Old, u.New}, cells: [2]*entryState{c, c}}
		if s := cmp.Compare(pipeline.EncodeBool(u.New != nil), pipeline.EncodeBool(u.Old != nil)); s != 0 && isTernaryIdentity(key.Table) {
			own, id := side(max(s, 0)), (&table.Entry{Table: key.Table, Match: key.Match}).ID()
			if other := byMatch[id]; other != nil && other.versions[own] == nil {
				other.versions[own], other.cells[own] = key, c
				continue
			}
			byMatch[id] = e
		}
		entries = append(entries, e)
	}
	var moves []*move
	for _, e := range entries {
		moves = append(moves, g.listMoves(e)...)
	}
	g.markPrecedenceChanges(moves)
	for _, m := range moves {
		g.addMove(m)
	}
}

// markPrecedenceChanges finds the moves that may take frames from another entry or from none,
// or give them up. Only wildcard filters and active identities make that matter.
func (g *graph) markPrecedenceChanges(moves []*move) {
	// Each pair holds an entry's index before and after.
	type pair struct {
		from, to uint32
		// method is nil for a ternary entry.
		method *table.Table
		move   *move
	}
	var pairs []pair
	renumbers := false
	for _, m := range moves {
		if m.changesMatch = !m.from.isSet || !m.to.isSet; !m.changesMatch {
			pairs = append(pairs, pair{m.from.index, m.to.index, getAnyPortTable(m.match.Table), m})
			renumbers = renumbers || m.from.index != m.to.index
		}
	}
	methodCount := pipeline.EncodeBool(g.isUsed(pipeline.NullOnPort, pipeline.NullAnyPort)) +
		pipeline.EncodeBool(g.isUsed(pipeline.SourceOnPort, pipeline.SourceAnyPort)) +
		pipeline.EncodeBool(g.isUsed(pipeline.IPOnPort, pipeline.IPAnyPort))
	mayOverlap := methodCount > 1 || g.isUsed(pipeline.WildcardIdentities, pipeline.ActiveIdentities)
	if !renumbers || !mayOverlap || len(g.getWildcardSet().changed) == 0 && !g.isUsed(pipeline.ActiveIdentities) {
		return
	}
	for e := range g.After.AllIdentities() {
		if _, changed := g.changedIdentities[e.ID()]; !changed {
			for _, w := range slices.Compact(slices.DeleteFunc(listIdentities(e), func(w assignedIdentity) bool { return !w.isSet })) {
				pairs = append(pairs, pair{from: w.index, to: w.index, method: getAnyPortTable(e.Table)})
			}
		}
	}
	slices.SortFunc(pairs, func(a, b pair) int { return cmp.Or(cmp.Compare(a.from, b.from), cmp.Compare(a.to, b.to)) })
	for _, method := range [...]*table.Table{pipeline.NullAnyPort, pipeline.SourceAnyPort, pipeline.IPAnyPort, nil} {
		mark := func(p pair, isReordered bool) {
			if isReordered && p.method == method && p.from != p.to {
				p.move.changesMatch = true
			}
		}
		// A frame meets only one entry of an exact method, so those do not compete.
		competes := func(p pair) bool { return method == nil || p.method != method }
		highest, lowest := uint32(0), uint32(math.MaxUint32)
		for i, p := range pairs {
			if mark(p, p.to < highest); competes(p) {
				highest = max(highest, p.to)
			}
			p = pairs[len(pairs)-1-i]
			if mark(p, p.to > lowest); competes(p) {
				lowest = min(lowest, p.to)
			}
		}
	}
}

func (g *graph) listMoves(e *identityEntry) (moves []*move) {
	key, effective := cmp.Or(e.versions[after], e.versions[before]), e.versions
	if isPortEntry(key) && (effective[before] == nil || effective[after] == nil) {
		general := g.After.AnyPortEntry(key)
		effective[after] = cmp.Or(effective[after], general)
		if u, ok := g.changedIdentities[(&table.Entry{Table: getAnyPortTable(key.Table), Match: key.Match[1:]}).ID()]; ok {
			general = u.Old
		}
		effective[before] = cmp.Or(effective[before], general)
	}
	e.current, e.final = [2]assignedIdentity(listIdentities(effective[before])), [2]assignedIdentity(listIdentities(effective[after]))
	formSets := [][]int{{0}, {1}}
	if e.current[0] == e.current[1] && e.final[0] == e.final[1] {
		formSets = [][]int{{0, 1}}
	}
	for _, forms := range formSets {
		if m := (&move{entry: e, forms: forms, from: e.current[forms[0]], to: e.final[forms[0]]}); m.from.isSet || m.to.isSet {
			moves = append(moves, m)
		}
	}
	e.pendingMoveCount = len(moves)
	for _, m := range moves {
		m.flow = flow{match: key, begin: &m.write, end: &m.finalize, move: m, rank: m.getRank()}
	}
	return moves
}

// setIdentity makes t give the frames of m an identity, in the entry of side s.
func (m *move) setIdentity(t *task, s side, getIdentity func() assignedIdentity) {
	e := m.entry
	getIdentities := func() [2]assignedIdentity {
		identities := e.current
		for _, form := range m.forms {
			identities[form] = getIdentity()
		}
		return identities
	}
	t.assign = func() []assignment {
		entry := withIdentities(cmp.Or(e.versions[s], m.match), getIdentities())
		if s == after && getIdentities() == e.final && e.pendingMoveCount == 1 {
			entry = e.versions[after]
		}
		return []assignment{{e.cells[s], entry}}
	}
	t.onDone = func() { e.current = getIdentities() }
}

// chainOnDone adds f to what is called when t is done.
func (t *task) chainOnDone(f func()) {
	first := t.onDone
	t.onDone = func() {
		first()
		f()
	}
}

func (g *graph) addMove(m *move) {
	e := m.entry
	g.flows, g.goals = append(g.flows, &m.flow), append(g.goals, &m.finalize)
	m.finish.dependOn(&m.write)
	m.finalize.dependOn(&m.finish)
	m.setIdentity(&m.write, after, func() assignedIdentity { return m.destination.substitute(m.to) })
	m.setIdentity(&m.finalize, after, func() assignedIdentity { return m.to })
	if e.cells[before] != e.cells[after] {
		m.finish.assign = assignEntry(e.cells[before], nil)
	}
	m.finish.onDone = func() { g.releaseTemporary(m.source, &m.finish) }
	m.finalize.chainOnDone(func() {
		e.pendingMoveCount--
		g.releaseTemporary(m.destination, &m.finalize)
	})
	if e.versions[after] == nil {
		g.addDeleter(m.match.Table, &m.finalize)
	}
	g.addBypasses(m)

	held, needed := g.listPaths(m)
	for _, f := range held {
		f.begin.addDependency(dependency{&m.finish, &m.copyOld, &m.pauseOld})
	}
	if m.changesMatch {
		// The frames that it takes or gives up may be under a wildcard filter elsewhere.
		for _, w := range g.getWildcardSet().changed {
			if m.gainsPrecedence() {
				w.open.dependOn(&m.finish)
			} else {
				m.write.addDependency(dependency{task: &w.end, pause: &w.block})
			}
		}
	}
	// The handle's own entries come last, so that they hold no capacity while m waits.
	for _, f := range slices.Backward(needed) {
		m.write.addDependency(dependency{&f.end, &m.copyNew, &m.pauseNew})
		m.finalize.dependOn(&f.end)
	}
}

// addBypasses lets m use a temporary handle, with a copy of its old or its new filters
// or with entries that drop.
func (g *graph) addBypasses(m *move) {
	redirect := func(to *temporary) *task {
		if to == nil || !m.from.isSet {
			return nil
		}
		t := new(task)
		t.dependOn(&to.insert)
		m.setIdentity(t, before, func() assignedIdentity { return to.substitute(m.from) })
		t.chainOnDone(func() {
			to.userCount++
			g.releaseTemporary(m.source, t)
			m.source = to
		})
		return t
	}
	m.copyOld.create = func() *task {
		copied, held := g.copyFilters(m.from.handle, before)
		t := redirect(copied)
		if t != nil {
			t.chainOnDone(func() {
				for _, s := range held {
					s.begin.addDependency(dependency{task: &m.finish, pause: &m.pauseOld})
				}
			})
		}
		return t
	}
	m.pauseOld.create = func() *task {
		t := redirect(g.getSink())
		if t != nil {
			t.chainOnDone(func() { g.paused = append(g.paused, m.describeIdentity(before)) })
		}
		return t
	}
	direct := func(to *temporary) *task {
		if to == nil || !m.to.isSet {
			return nil
		}
		t := new(task)
		t.dependOn(&to.insert)
		t.onDone = func() {
			to.userCount++
			g.releaseTemporary(m.destination, t)
			m.destination = to
		}
		return t
	}
	m.copyNew.create = func() *task {
		copied, _ := g.copyFilters(m.to.handle, after)
		return direct(copied)
	}
	m.pauseNew.create = func() *task {
		t := direct(g.getSink())
		if t != nil {
			t.chainOnDone(func() { g.paused = append(g.paused, m.describeIdentity(after)) })
		}
		return t
	}
}

// addUnchangedIdentities adds a flow for each entry that keeps the handle of set, and
// reports whether there is one.
func (g *graph) addUnchangedIdentities(set *filterSet) (found bool) {
	path := slices.Concat(set.changed, g.listWildcards(set, before), g.listWildcards(set, after))
	seen := map[table.ID]bool{}
	for e := range g.After.IdentityEntries(set.handle.Value) {
		hasHandle := func(w assignedIdentity) bool { return w.isSet && model.Some(w.handle) == set.handle }
		if e.Table == pipeline.ActiveOutputs || !slices.ContainsFunc(listIdentities(e), hasHandle) {
			continue
		}
		id := e.ID()
		if _, changed := g.changedIdentities[id]; changed || seen[id] {
			continue
		}
		if len(g.identityUpdates)+len(g.relayUpdates) == 0 {
			// There is nothing to order such flows against.
			return true
		}
		seen[id] = true
		f := &flow{match: e, begin: new(task), end: new(task), rank: unchangedRank, filters: path}
		for _, entry := range path {
			entry.open.dependOn(f.begin)
			f.end.dependOn(&entry.end)
		}
		g.flows = append(g.flows, f)
	}
	return len(seen) > 0
}
