package datastore

import (
	"runtime"
	"strings"
	"testing"
)

func TestLongListOutputIsIndependentOfCoreCount(t *testing.T) {
	const count = 3*minChunkSize + 1
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	tree := newStreamTree(t, count)
	read := func(cores int) string {
		runtime.GOMAXPROCS(cores)
		state, visited := addCounters(tree, nil)
		if visited != count {
			t.Errorf("%d cores visited %d filters", cores, visited)
		}
		return mustSelect(t, state, Query{State: true, Defaults: ReportAll}).String()
	}
	alone := read(1)
	if got := strings.Count(alone, "<red-frames-count>7<"); got != count {
		t.Errorf("%d filters have their counter", got)
	}
	if read(2) != alone || read(5) != alone {
		t.Error("the text depends on the number of cores")
	}
}

// A session recovers from a panic, but only in its own goroutine.
func TestRunInParallelPropagatesPanic(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	defer func() {
		if cause := recover(); cause != "bug" {
			t.Errorf("recovered %v", cause)
		}
	}()
	runInParallel(make([]*node, 2*minChunkSize), func([]*node) { panic("bug") })
}
