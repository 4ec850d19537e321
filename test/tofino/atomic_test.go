package tofino

import (
	"sync"
	"sync/atomic"
	"testing"

	"github.com/psfpd/psfpd/internal/testutil/agenttest"
)

// The configurations are those of the flood in test/lab.
//
// The order of a commit relies on a frame being through the pipeline sooner than the switch
// completes one request and starts the next. The simulator needs longer for one frame than
// its driver for a whole commit, so each request is held until the frames in flight have
// left. It is then written while the next frames are in the pipeline.
func TestAlternatingCommitsLeakAndLoseNothing(t *testing.T) {
	const minimumRoundCount, minimumCommitCount = 60, 40
	runOnEachProfile(t, func(t *testing.T, s *simulator) {
		// inFlight is a fair mutex, which each round of frames holds.
		inFlight := make(chan struct{}, 1)
		proxy := startProxy(t, p4runtimeAddress, func() {
			inFlight <- struct{}{}
			<-inFlight
		})
		c, r, configs := s.startAgent("--target", proxy), s.newTester(), agenttest.MakeAlternatingConfigs()
		c.Commit(newConfig().encodeXML())
		c.Commit(configs[0].FormatXML())

		var stopped atomic.Bool
		var commitCount atomic.Int32
		var committer sync.WaitGroup
		committer.Go(func() {
			defer stopped.Store(true)
			for !stopped.Load() {
				c.Commit(configs[commitCount.Add(1)%2].FormatXML())
			}
		})
		defer committer.Wait()
		defer stopped.Store(true)

		sendRound := func(round int) {
			inFlight <- struct{}{}
			defer func() { <-inFlight }()
			inputs := map[int]input{}
			for i := range agenttest.AlternatingStreamCount {
				// Each stream is first in turn. The frame's size includes its two addresses.
				stream := 1 + (round+i)%agenttest.AlternatingStreamCount
				inputs[stream] = r.sendAsync(0, newStreamFrame(stream, agenttest.AlternatingSDU+12))
			}
			r.flush(0)
			for stream, in := range inputs {
				if passed, expected := len(r.getOutputs(in)) > 0, stream > agenttest.LastDroppedStream; passed != expected {
					t.Errorf("round %d, stream %d: passed is %t, expected %t", round, stream, passed, expected)
				}
			}
		}
		round := 0
		for ; !stopped.Load() && (round < minimumRoundCount || commitCount.Load() < minimumCommitCount); round++ {
			sendRound(round)
		}
		t.Logf("%d rounds during %d commits", round, commitCount.Load())
	})
}
