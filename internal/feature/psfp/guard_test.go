package psfp_test

import (
	"testing"

	"github.com/psfpd/psfpd/internal/feature/psfp"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/testutil/plantest"
)

func TestGuardsFitSmallestTableAtAnyIdentityCount(t *testing.T) {
	const tofinoSize = 510
	target := plantest.NewTarget(t, map[string]int{pipeline.IPGuards.Name: tofinoSize})
	sw, port := plantest.NewSwitch(t, target), target.Ports[1]
	makeIdentities := func(count uint32, firstAddress model.MAC) *model.Change {
		c := &model.Change{}
		for index := range count {
			c.Identities = append(c.Identities, &model.Identity{
				Index: index, Method: model.IP, OutFacingInput: []string{port.Name}, Flow: &model.Flow{Protocol: 17},
				Header: model.Header{MAC: model.Some(firstAddress + model.MAC(index))},
			})
		}
		return c
	}
	removeFrom := func(first uint32) *model.Change {
		c := &model.Change{}
		for index := first; index <= psfp.MaxPreciseGuards; index++ {
			c.RemovedIdentities = append(c.RemovedIdentities, index)
		}
		return c
	}
	for i, step := range []struct {
		change   *model.Change
		expected int
	}{
		{makeIdentities(psfp.MaxPreciseGuards, 0), 2 * psfp.MaxPreciseGuards},
		{makeIdentities(psfp.MaxPreciseGuards, 1000), 2 * psfp.MaxPreciseGuards},
		{makeIdentities(psfp.MaxPreciseGuards+1, 1000), 1},
		{removeFrom(psfp.MaxPreciseGuards), 2 * psfp.MaxPreciseGuards},
		{removeFrom(0), 0},
	} {
		sw.Commit(step.change)
		if got := sw.EntryCounts[pipeline.IPGuards]; got != step.expected {
			t.Fatalf("step %d: %d guards, expected %d", i, got, step.expected)
		}
		for e := range sw.Entries() {
			if e.Table == pipeline.IPGuards && e.Match[0] != (table.Match{Value: uint64(port.Number), Bound: 0x1FF}) {
				t.Fatalf("step %d: %v is not for port %d alone", i, e, port.Number)
			}
		}
	}
}
