package ordering

import (
	"slices"

	"github.com/psfpd/psfpd/internal/pipeline/table"
)

// node is something that frames reach by a reference and that a change rewrites: a
// port's classification, a filter's entry, a gate, a meter, a schedule or a timer.
type node struct {
	// After begin no frame is led here that needs the old version, and after open the
	// frames may switch. After retire no frame goes on from here to the old children.
	// After end the new version is complete.
	begin, open, retire, write, end task
	// pause, if it can be created, drops the node's frames until write.
	pause bypass
	// live is set if frames keep reaching the node while it is rewritten.
	live bool
	// hasUpdate is false for a node of which only children change.
	hasUpdate bool
	// atomic is set if write is one update. staged is set if write leaves only what
	// the old and the new version both pass, and end completes the new one.
	atomic, staged bool
}

// init orders the tasks of n, and adds them to goals.
func (n *node) init(goals *[]*task) {
	n.retire.dependOn(&n.begin)
	n.open.dependOn(&n.begin)
	n.write.dependOn(&n.open)
	n.end.dependOn(&n.write)
	*goals = append(*goals, &n.end, &n.retire)
}

// setLive makes the old version stay in use until it is overwritten or paused.
func (n *node) setLive() {
	if n.live {
		return
	}
	n.live = true
	n.retire.addDependency(n.orPause(&n.write))
}

// switchInPlace lets child change while the frames of n reach it. Those that leave n have
// left by then. The others are paused if they may not switch yet.
func (n *node) switchInPlace(child *node) {
	child.begin.dependOn(&n.begin)
	child.begin.addDependency(n.orPause(&n.open))
	child.setLive()
}

// orPause returns a dependency on t that a pause of n also meets, if n can be paused.
func (n *node) orPause(t *task) dependency {
	if n.pause.create == nil {
		return dependency{task: t}
	}
	return dependency{task: t, pause: &n.pause}
}

// linkChildren orders n against the children that its old and its new version refer to.
func (n *node) linkChildren(before, after []*node) {
	var staged, switches []*node
	for _, child := range before {
		switch {
		case !slices.Contains(after, child):
			child.begin.dependOn(&n.retire)
		case child.staged:
			staged = append(staged, child)
		default:
			switches = append(switches, child)
		}
	}
	for _, child := range after {
		if !slices.Contains(before, child) {
			n.write.dependOn(&child.end)
		}
	}
	// One update may take the frames from the old version to the new one. With more,
	// the children wait for retire, which for a live node is a cycle.
	single := len(switches) == 1 && switches[0].atomic && !n.hasUpdate
	for _, child := range switches {
		if single {
			n.switchInPlace(child)
		} else {
			child.begin.dependOn(&n.retire)
		}
		n.write.dependOn(&child.end)
	}
	for _, child := range staged {
		n.switchInPlace(child)
		n.write.dependOn(&child.write)
		if single {
			switches[0].write.dependOn(&child.write)
		}
		child.end.dependOn(&n.write)
		n.end.dependOn(&child.end)
	}
}

// assignEntry returns the assign function of a task that writes one known entry.
func assignEntry(c *entryState, e *table.Entry) func() []assignment {
	return func() []assignment { return []assignment{{c, e}} }
}

// newPauseTask returns a task that drops the frames of subjects by assign.
func (g *graph) newPauseTask(assign func() []assignment, subjects ...*table.Entry) *task {
	return &task{assign: assign, onDone: func() { g.paused = append(g.paused, subjects...) }}
}
