package property

import (
	"fmt"
	"regexp"
	"slices"
	"testing"

	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/translate/plan"
)

// isChangeoverRejection reports whether an edit is rejected because a schedule that has
// yet to end and its successor do not fit together.
func isChangeoverRejection(err error) bool {
	return regexp.MustCompile("different cycles|keeps its old slices").MatchString(err.Error())
}

// TestReplaceIsAtomicPerStream renumbers streams in tables that are from half to
// exactly full, and sends frames between any two writes.
func TestReplaceIsAtomicPerStream(t *testing.T) {
	pipeline, seen := loadSoftwarePipeline(t), map[string]int{}
	// In 743 a gate's old slices fill the table. In 775 a stream takes the index of one that
	// is removed. In 6535 more streams must arrive than entries are free before one can go.
	// In 210 a temporary copy is made after the wildcard filter has changed. In 301 streams wait
	// for that filter with two entries free. In 716 it is paused, and has two ids.
	// In 5906 a reconciliation finds a gate without its slices, and in 6828 half of the streams moved.
	for _, seed := range append([]uint64{210, 301, 716, 743, 775, 5906, 6535, 6828}, listSeeds()...) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			g := newGenerator(seed)
			p := g.drawRenumbering()
			r := newHarness(t, pipeline, g.ports, false, 0)
			old, next := p.buildConfig(0), p.buildConfig(1)
			free := pickOne(g, 0, 0, 2, 4, streamCount+3)
			r.commit(old.diffFrom(psfpConfig{}))
			if !r.shrinkTables(old.diffFrom(psfpConfig{}), next.diffFrom(psfpConfig{}), free) {
				t.Fatal("the first commit has left gaps between the slots")
			}

			tr := newTransition(r, g)
			tr.replaceConfig(old, next, p)
			r.restart(next.diffFrom(psfpConfig{}), 7)
			if paused := len(tr.paused) > 0; tr.pausesAllPorts() || paused && (free > streamCount || free > 0 && p.isDisjoint) {
				tr.fail("frames are paused with %d entries free", free)
			}
			seen[fmt.Sprintf("full %t, paused %t", free == 0, len(tr.paused) > 0)]++
		})
	}
	t.Log(seen)
	for _, kind := range []string{"full false, paused false", "full false, paused true", "full true, paused true"} {
		if seen[kind] == 0 && len(listSeeds()) >= 60 {
			t.Errorf("no run was: %s", kind)
		}
	}
}

// replaceConfig goes from old to next in a random scenario, and then in full if that has ended at old.
func (tr *transition) replaceConfig(old, next psfpConfig, p renumbering) {
	frames := p.listFrames()
	var history [][]bool
	tr.check = func() {
		var passed []bool
		for _, f := range frames {
			passed = append(passed, tr.isPassed(f.port, f.encode()))
		}
		history = append(history, passed)
	}
	tr.check()
	tr.tripped = nil
	request := plan.Request{Purpose: pickOne(tr.g, plan.Edit, plan.Rollback), Change: next.diffFrom(old), Now: tr.now()}
	paused := tr.paused
	for _, s := range []scenario{pickOne(tr.g, completed, completed, undone, resumed, reverted), completed} {
		planned, err := tr.state.Plan(request)
		if err != nil && isChangeoverRejection(err) {
			request.Purpose = plan.Rollback
			planned, err = tr.state.Plan(request)
		}
		testutil.Must(tr.t, err)
		committed := tr.runScenario(planned, s)
		if paused = append(paused, tr.paused...); committed {
			break
		}
	}
	tr.paused = paused
	tr.check()

	before, after := history[0], history[len(history)-1]
	for i, f := range frames {
		objects := slices.Concat(old.listObjects(f.frame), next.listObjects(f.frame))
		isPaused := !f.untouched && sample{objects: objects}.isPaused(paused)
		for n, passed := range history {
			if before[i] == after[i] && passed[i] != before[i] && (passed[i] || !isPaused) {
				tr.fail("%+v: passed is %t after %d updates, and %t in both configurations", f, passed[i], n, before[i])
			}
		}
	}
	// A gate that changes hands runs the old schedule to the end of its cycle.
	if len(tr.tripped) > 0 && p.isDisjoint {
		tr.fail("the replace has set latches: %v", tr.tripped)
	}
}
