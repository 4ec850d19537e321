package readqueue

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"weak"
)

const evictTimeout = time.Minute

// fixture has a queue whose results each reference an allocation, as a real one references a
// tree.
type fixture struct {
	*Queue[string]
	t            *testing.T
	computeCount atomic.Int32
	trees        []weak.Pointer[[64]byte]
}

func runWithFixture(t *testing.T, maxCompressedSize int, test func(*fixture)) {
	synctest.Test(t, func(t *testing.T) {
		f := &fixture{Queue: NewQueue[string](maxCompressedSize, evictTimeout), t: t}
		test(f)
		f.Wait()
	})
}

func formatResult(serial int32) (text string) {
	for line := range 100 {
		text += fmt.Sprintf("result %d, line %d\n", serial, line)
	}
	return text
}

// compute takes a second.
func (f *fixture) compute(ctx context.Context) (Encoder, error) {
	serial, tree := f.computeCount.Add(1), new([64]byte)
	f.trees = append(f.trees, weak.Make(tree))
	time.Sleep(time.Second)
	return func(out io.Writer) error {
		defer runtime.KeepAlive(tree)
		for line := range strings.Lines(formatResult(serial)) {
			if _, err := io.WriteString(out, line); err != nil {
				return err
			}
		}
		return nil
	}, ctx.Err()
}

// submitRequest returns the client's end of an unbuffered connection.
func (f *fixture) submitRequest(ctx context.Context, key string) *io.PipeReader {
	client, server := io.Pipe()
	evict := func() { client.CloseWithError(errors.New("evicted")) }
	go func() {
		reply, err := f.Submit(ctx, Request[string]{Key: key, Compute: f.compute, Evict: evict})
		if err == nil {
			err = reply.Send(server)
			reply.Close()
		}
		server.CloseWithError(err)
	}()
	synctest.Wait()
	return client
}

func (f *fixture) assertResult(client io.Reader, serial int32) {
	f.t.Helper()
	if got, err := io.ReadAll(client); string(got) != formatResult(serial) || err != nil {
		f.t.Errorf("got %.40q, %d octets, %v; want result %d", got, len(got), err, serial)
	}
}

func TestOnlyRequestsSubmittedBeforeComputeShareResult(t *testing.T) {
	runWithFixture(t, 1<<20, func(f *fixture) {
		first := f.submitRequest(f.t.Context(), "all")
		var later []io.Reader
		for range 100 {
			later = append(later, f.submitRequest(f.t.Context(), "all"))
		}
		other := f.submitRequest(f.t.Context(), "some")
		f.assertResult(first, 1)
		f.assertResult(other, 3)
		for _, client := range later {
			f.assertResult(client, 2)
		}
	})
}

func TestStalledClientsRetainFewResultsAndLoseNoData(t *testing.T) {
	runWithFixture(t, 1<<20, func(f *fixture) {
		var stalled []io.Reader
		for i := range 20 {
			client, prefix := f.submitRequest(f.t.Context(), fmt.Sprint(i)), make([]byte, 37*i)
			if _, err := io.ReadFull(client, prefix); err != nil {
				f.t.Fatal(err)
			}
			stalled = append(stalled, io.MultiReader(bytes.NewReader(prefix), client))
		}
		start := time.Now()
		f.assertResult(f.submitRequest(f.t.Context(), "all"), 21)
		if waited := time.Since(start); waited > compressDelay+time.Second {
			f.t.Errorf("a prompt client waited %v", waited)
		}
		synctest.Wait()
		runtime.GC()
		liveCount := 0
		for _, tree := range f.trees {
			if tree.Value() != nil {
				liveCount++
			}
		}
		if liveCount > maxUncompressed {
			f.t.Errorf("%d results are in memory", liveCount)
		}
		for i, client := range stalled {
			f.assertResult(client, int32(i+1))
		}
	})
}

func TestOldestIsEvictedOnlyAfterTimeoutAtCapacity(t *testing.T) {
	runWithFixture(t, 1, func(f *fixture) {
		var stalled []io.Reader
		for i := range maxUncompressed + 1 {
			stalled = append(stalled, f.submitRequest(f.t.Context(), fmt.Sprint(i)))
		}
		start := time.Now()
		f.assertResult(f.submitRequest(f.t.Context(), "all"), maxUncompressed+2)
		if waited := time.Since(start); waited < evictTimeout || waited > 2*evictTimeout {
			f.t.Errorf("a prompt client waited %v", waited)
		}
		if _, err := io.ReadAll(stalled[0]); err == nil {
			f.t.Error("the oldest was not evicted")
		}
		for i, client := range stalled[1:] {
			f.assertResult(client, int32(i+2))
		}
	})
}

func TestResultOutlivesFirstClient(t *testing.T) {
	runWithFixture(t, 1<<20, func(f *fixture) {
		busy := f.submitRequest(f.t.Context(), "busy")
		ctx, cancel := context.WithCancel(f.t.Context())
		first, unshared, second := f.submitRequest(ctx, "all"), f.submitRequest(ctx,
			"alone"), f.submitRequest(f.t.Context(), "all")
		cancel()
		for _, client := range []io.Reader{first, unshared} {
			if _, err := io.ReadAll(client); !errors.Is(err, context.Canceled) {
				f.t.Errorf("got %v", err)
			}
		}
		f.assertResult(busy, 1)
		f.assertResult(second, 2)
		f.Wait()
		if f.computeCount.Load() != 2 {
			f.t.Error("a result was computed without a client")
		}
	})
}

func TestStopFinishesOnlyRequestInProgress(t *testing.T) {
	runWithFixture(t, 1<<20, func(f *fixture) {
		inProgress, waiting := f.submitRequest(f.t.Context(), "a"), f.submitRequest(f.t.Context(), "b")
		f.Stop()
		if _, err := io.ReadAll(waiting); !errors.Is(err, ErrStopped) {
			f.t.Errorf("got %v", err)
		}
		f.assertResult(inProgress, 1)
	})
}

func TestPanicInComputeIsReturnedAsError(t *testing.T) {
	runWithFixture(t, 1<<20, func(f *fixture) {
		_, err := f.Submit(f.t.Context(),
			Request[string]{Compute: func(context.Context) (Encoder, error) { panic("bug") }})
		if _, ok := errors.AsType[*PanicError](err); !ok {
			f.t.Errorf("got %v", err)
		}
		f.assertResult(f.submitRequest(f.t.Context(), ""), 1)
	})
}
