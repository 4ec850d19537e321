package netnstest

import (
	"testing"

	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/testutil"
)

// MountTmpfs hides the host's dir under an empty file system. Call it only within Run.
func MountTmpfs(t testing.TB, dir string) {
	t.Helper()
	testutil.Must(t, unix.Mount("none", dir, "tmpfs", 0, ""))
}
