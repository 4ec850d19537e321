package probe

import (
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/psfpd/psfpd/internal/model/clock"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
)

func TestConcurrentQueriesDoNotDelayClockProbes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const readers, serviceTime = 100, 10 * time.Microsecond
		queue := make(chan table.Packet, readers*windowSize+1)
		p := New(clock.NewManual(0), time.Minute, func(out table.Packet) error {
			queue <- out
			return nil
		})
		defer close(queue)
		go func() {
			for out := range queue {
				time.Sleep(serviceTime)
				p.Deliver(pipeline.Reply{}, out.Payload)
			}
		}()
		var reading sync.WaitGroup
		var isReceived atomic.Int64
		for range readers {
			reading.Go(func() {
				responses, _ := p.Query(t.Context(), make([]table.Packet, 2*windowSize)...)
				isReceived.Add(int64(len(responses)))
			})
		}
		time.Sleep(serviceTime * windowSize * 5 / 2)

		resume := p.Pause()
		for i, limit := range []time.Duration{serviceTime * (windowSize + 1), serviceTime, serviceTime} {
			start := time.Now()
			if _, err := p.QueryOnce(t.Context(), table.Packet{}); err != nil || time.Since(start) > limit {
				t.Errorf("probe %d took %v, want %v at most: %v", i, time.Since(start), limit, err)
			}
		}
		resume()
		reading.Wait()
		if isReceived.Load() != readers*2*windowSize {
			t.Errorf("the readers got %d responses", isReceived.Load())
		}
	})
}
