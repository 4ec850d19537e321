package testutil

import (
	"testing"
	"time"
)

// Timeout bounds every wait. It only has to distinguish a hang from a loaded machine.
const Timeout = 2 * time.Minute

// WaitUntil polls until condition returns true. After Timeout it fails the test with description.
func WaitUntil(t testing.TB, description string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Timeout); !condition(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting for %s", description)
		}
	}
}
