package testutil

import (
	"strings"
	"sync"
	"testing"
)

// A LogBuffer collects the output of other goroutines. It is safe for concurrent use.
type LogBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (w *LogBuffer) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.text.Write(p)
}

func (w *LogBuffer) String() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.text.String()
}

// WaitForText waits until substring has been written. A log line may be written after the effect that it
// reports is visible.
func (w *LogBuffer) WaitForText(t testing.TB, substring string) {
	t.Helper()
	WaitUntil(t, substring, func() bool { return strings.Contains(w.String(), substring) })
}
