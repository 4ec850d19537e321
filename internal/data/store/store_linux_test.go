package store

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/data/record"
	"github.com/psfpd/psfpd/internal/testutil"
)

func TestStoreHasOwnerOnlyPermissions(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "state")
	file := filepath.Join(dir, FileName)
	checkModes := func() {
		t.Helper()
		testutil.Must(t, mustOpen(t, dir).Close())
		for path, want := range map[string]os.FileMode{dir: 0o700, file: 0o600} {
			info, err := os.Stat(path)
			testutil.Must(t, err)
			if info.Mode().Perm() != want {
				t.Errorf("%s has mode %v, want %v", path, info.Mode().Perm(), want)
			}
		}
	}
	checkModes()
	testutil.Must(t, os.Chmod(file, 0o644)) // As a restored backup may have.
	checkModes()
}

func TestCommitFailsAtomicallyOnFullOrReadOnlyDisk(t *testing.T) {
	// Past this process's limit on file size, the kernel fails writes as a
	// full disk does. With a limit of 0 it fails all, as a read-only one does.
	for name, limit := range map[string]uint64{"full": 1 << 20, "read-only": 0} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			s := mustOpen(t, dir)
			testutil.Must(t, s.Commit(newPutBatch("a", []byte("1"))))
			b := newPutBatch("a", []byte("2"))
			b[Mapping].Records = []record.Record{{Key: []byte("big"), Value: make([]byte, 2<<20)}}

			var original unix.Rlimit
			testutil.Must(t, unix.Getrlimit(unix.RLIMIT_FSIZE, &original))
			testutil.Must(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: limit, Max: original.Max}))
			err := s.Commit(b)
			testutil.Must(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &original))
			if err == nil || !strings.Contains(err.Error(), "file too large") {
				t.Fatalf("Commit: %v", err)
			}
			assertContents(t, s, storeModel{"running/a": "1"})

			testutil.Must(t, s.Commit(newPutBatch("b", []byte("3"))))
			testutil.Must(t, s.Close())
			assertContents(t, mustOpen(t, dir), storeModel{"running/a": "1", "running/b": "3"})
		})
	}
}

func TestCommitDetectsDamageAndPreservesFile(t *testing.T) {
	for name, corrupt := range map[string]func(file []byte) []byte{
		"emptied":      func([]byte) []byte { return nil },
		"cut":          func(file []byte) []byte { return file[:2*pageSize] },
		"pages zeroed": func(file []byte) []byte { clear(file[2*pageSize:]); return file },
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			s := mustOpen(t, dir)
			testutil.Must(t, s.Commit(newPutBatch("a", []byte("1"))))
			file, err := os.ReadFile(s.path)
			testutil.Must(t, err)
			file = corrupt(file)
			testutil.Must(t, os.WriteFile(s.path, file, 0o600))
			for range 2 {
				if err := s.Commit(newPutBatch("a", []byte("2"))); !errors.Is(err, ErrDamaged) {
					t.Fatalf("Commit: %v", err)
				}
			}
			testutil.Must(t, s.Close())
			assertUnchanged(t, dir, file)
		})
	}
}

func TestCommitFailsOnRemovedFile(t *testing.T) {
	s := mustOpen(t, t.TempDir())
	testutil.Must(t, os.Remove(s.path))
	if err := s.Commit(newPutBatch("a", []byte("1"))); err == nil || !strings.Contains(err.Error(), "removed") {
		t.Fatalf("Commit: %v", err)
	}
}
