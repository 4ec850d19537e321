package testutil

import (
	"os"
	"path/filepath"
	"testing"
)

// ReadFile returns the content of the file at path.
func ReadFile(t testing.TB, path string) string {
	t.Helper()
	return string(MustReturn(os.ReadFile(path))(t))
}

// WriteFile writes content to the file name below dir, creates missing parent
// directories, and returns the file's path.
func WriteFile(t testing.TB, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	Must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	Must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}
