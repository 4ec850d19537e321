package fileio

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

const testLimit Limit = 1 << 20

func TestSizeLimitIsInclusive(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	for _, size := range []int{0, 1, 4096, 100_000, int(testLimit), int(testLimit) + 1} {
		want := bytes.Repeat([]byte("0123456"), size)[:size]
		err := os.WriteFile(path, want, 0o600)
		if err != nil {
			t.Fatal(err)
		}
		fromFile, errFile := ReadFile(path, testLimit)
		fromPipe, errPipe := readChunks(bytes.NewReader(want), path, 0, testLimit)
		if size > int(testLimit) {
			if !errors.Is(errFile, ErrTooLarge) || !errors.Is(errPipe, ErrTooLarge) {
				t.Errorf("%d octets give %v and %v", size, errFile, errPipe)
			}
		} else if errFile != nil || errPipe != nil || !bytes.Equal(fromFile, want) || !bytes.Equal(fromPipe, want) {
			t.Errorf("%d octets give %d (%v) and %d (%v)", size, len(fromFile), errFile, len(fromPipe), errPipe)
		}
	}
}

func TestUnboundedFileIsRejectedWithItsPath(t *testing.T) {
	_, err := ReadFile("/dev/zero", testLimit)
	if errors.Is(err, fs.ErrNotExist) {
		t.Skip("there is no /dev/zero")
	}
	const want = "read /dev/zero: the file is too large: the limit for its kind is 1 MiB"
	if !errors.Is(err, ErrTooLarge) || err.Error() != want {
		t.Errorf("got %v", err)
	}
}
