package lab

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/daemontest"
	"github.com/psfpd/psfpd/internal/testutil/kerneltest"
)

func TestAlternatingCommitsAreAtomicUnderLoad(t *testing.T) {
	const commitCount = 1000
	// The sender is at most window rounds ahead, so that the receiving socket drops nothing.
	const window = 100
	runOnDataPath(t, "kernel", func(t *testing.T, args []string) {
		cables := kerneltest.CreateVethPairs(t, 0, 1)
		agent := testutil.StartAgent(t, args...)
		session, configs := agent.Dial(), agenttest.MakeAlternatingConfigs()
		session.Commit(configs[0].FormatXML())

		var received [agenttest.AlternatingStreamCount + 1]atomic.Uint64
		var rounds atomic.Uint64
		var stopped atomic.Bool
		var sender sync.WaitGroup
		go func() {
			for frame, err := cables[1].Receive(); err == nil; frame, err = cables[1].Receive() {
				if frame.Octets[0]&1 == 0 {
					received[frame.Octets[5]].Add(1)
				}
			}
		}()
		sender.Go(func() {
			for !stopped.Load() {
				if rounds.Load() > received[agenttest.AlternatingStreamCount].Load()+window {
					time.Sleep(100 * time.Microsecond)
					continue
				}
				for stream := range uint32(agenttest.AlternatingStreamCount) {
					if err := cables[0].Send(agenttest.MakeFrame(stream+1, agenttest.AlternatingSDU), 0); err != nil {
						t.Error(err)
						return
					}
				}
				rounds.Add(1)
			}
		})
		stop := func() {
			stopped.Store(true)
			sender.Wait()
		}
		defer stop()
		for i := range commitCount {
			session.Commit(configs[(i+1)%2].FormatXML())
		}
		testutil.WaitUntil(t, "a round for each commit", func() bool { return rounds.Load() >= commitCount })
		stop()

		sent := rounds.Load()
		t.Logf("%d frames in each stream", sent)
		for i, status := range daemontest.ReadStatus(t, agent).Streams {
			expected := sent
			if i+1 <= agenttest.LastDroppedStream {
				expected = 0
			}
			counted := status.Frames
			if counted.Passed != expected || counted.Passed+counted.DropSDU+counted.DropGate+counted.DropMeter != sent {
				t.Fatalf("stream %d has counted %+v of %d frames, expected %d to pass", i+1, *counted, sent, expected)
			}
		}
		for stream := agenttest.LastDroppedStream + 1; stream <= agenttest.AlternatingStreamCount; stream++ {
			testutil.WaitUntil(t, "all frames to arrive", func() bool { return received[stream].Load() == sent })
		}
		for stream := 1; stream <= agenttest.LastDroppedStream; stream++ {
			if count := received[stream].Load(); count > 0 {
				t.Errorf("%d frames of stream %d have leaked", count, stream)
			}
		}
	})
}
