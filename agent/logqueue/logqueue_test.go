package logqueue

import (
	"bufio"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestStalledLogDropsAndCountsRecords(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		q := New(slog.NewTextHandler(w, nil))
		log, start := q.Logger().With("part", "test"), time.Now()
		log.Info("line", "n", 0)
		time.Sleep(stallTimeout)
		if s := q.Status(); s.Reason == "" || s.Dropped != 0 {
			t.Errorf("with one line blocked: %+v", s)
		}
		for n := 1; n < capacity+7; n++ {
			log.Info("line", "n", n)
		}
		if waited := time.Since(start) - stallTimeout; waited != writeWaitTimeout || q.Status().Dropped != 7 {
			t.Errorf("the callers waited %v, and the status is %+v", waited, q.Status())
		}

		scanner := bufio.NewScanner(r)
		for n := range capacity + 1 {
			want := fmt.Sprint("part=test n=", n)
			if n == capacity {
				want = "dropped=7"
			}
			if !scanner.Scan() || !strings.HasSuffix(scanner.Text(), want) {
				t.Fatalf("got %q, want %q", scanner.Text(), want)
			}
		}
		if s := q.Status(); s.Reason != "" || s.Dropped != 7 || q.Close() != nil {
			t.Errorf("once the log is read: %+v", s)
		}
	})
}
