package testutil

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
)

var buildOnce = sync.OnceValues(buildCachedBinary)

// BuildBinary builds psfpd from the repository once, and returns its path. It returns PSFPD_BINARY instead
// if that is set.
func BuildBinary(t testing.TB) string {
	t.Helper()
	if path := os.Getenv("PSFPD_BINARY"); path != "" {
		return path
	}
	path, err := buildOnce()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// buildCachedBinary writes the binary to the user's cache directory, so that the tests of all packages
// share one link step.
func buildCachedBinary() (string, error) {
	root, err := findModuleRoot()
	if err != nil {
		return "", err
	}
	if err := readSourceDirs(root); err != nil {
		return "", err
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = os.TempDir()
	}
	sum := sha256.Sum256([]byte(root))
	dir := filepath.Join(cache, "psfpd-test", fmt.Sprintf("%x", sum[:8]))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return "", err
	}
	defer func() { _ = lock.Close() }()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return "", fmt.Errorf("lock %s: %w", dir, err)
	}

	linked, next, binary := filepath.Join(dir, "linked"), filepath.Join(dir, "next"), filepath.Join(dir, "psfpd")
	cmd := exec.Command("go", "build", "-buildvcs=false", "-o", linked, "./cmd/psfpd")
	cmd.Dir = root
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build psfpd: %w\n%s", err, out)
	}
	// Other tests may be starting the binary, so it is replaced atomically.
	if err := os.Remove(next); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	if err := os.Link(linked, next); err != nil {
		return "", err
	}
	return binary, os.Rename(next, binary)
}

// readSourceDirs reads the binary's source directories. The go command records these reads, and so reruns
// a cached test when a source has changed.
func readSourceDirs(root string) error {
	return filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return nil
		case err == nil && d.IsDir() && path != root && (d.Name()[0] == '.' || d.Name() == "docs" || d.Name() == "test"):
			return fs.SkipDir
		}
		return err
	})
}
