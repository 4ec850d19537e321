package testutil

import (
	"os"
	"testing"
	"testing/fstest"
)

// WriteTofinoOutput creates a directory with the layout of the Tofino compiler's output, and returns its path.
func WriteTofinoOutput(t testing.TB, p4info []byte) string {
	t.Helper()
	dir := t.TempDir()
	if err := os.CopyFS(dir, fstest.MapFS{
		"p4info.json":       {Data: p4info},
		"bf-rt.json":        {Data: []byte("{}")},
		"pipe/context.json": {Data: []byte("{}")},
		"pipe/tofino.bin":   {Data: []byte("first")},
	}); err != nil {
		t.Fatal(err)
	}
	return dir
}
