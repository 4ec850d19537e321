// Package fileio reads whole files up to a size limit, so that a wrong path, such as that of a
// device or a disk image, causes an error and does not exhaust memory. It imports only the
// standard library, so every layer may use it.
package fileio

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
)

// Limit is the maximum size of a kind of file, in octets.
type Limit int64

const (
	// Small is for settings, keys, certificates, passwords and YANG modules.
	Small Limit = 16 << 20
	// Large is for configurations, stream lists and compiled pipelines. A saved
	// <get> of a full switch has about a fifth of it.
	Large Limit = 512 << 20
)

// ErrTooLarge is the cause of the error for a file beyond its limit.
var ErrTooLarge = errors.New("the file is too large")

// ReadFile is os.ReadFile within a limit. Its errors are *fs.PathError too.
func ReadFile(path string, limit Limit) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if info.Mode().IsRegular() && info.Size() > int64(limit) {
		return nil, newTooLargeError(path, limit)
	}
	return readChunks(file, path, info.Size(), limit)
}

// readChunks reads a pipe, a device or a growing file in chunks, since a buffer that doubles
// would allocate several times limit before reaching it.
func readChunks(r io.Reader, path string, expectedSize int64, limit Limit) ([]byte, error) {
	const minChunkSize, maxChunkSize = 4 << 10, 4 << 20
	var chunks [][]byte
	var total int64
	for size := min(expectedSize, int64(limit)) + minChunkSize; ; size = min(2*size, maxChunkSize) {
		chunk := make([]byte, size)
		n, err := io.ReadFull(r, chunk)
		chunks = append(chunks, chunk[:n])
		total += int64(n)
		switch {
		case total > int64(limit):
			return nil, newTooLargeError(path, limit)
		case err == nil:
			continue
		case !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF):
			return nil, err
		case len(chunks) == 1:
			return chunks[0], nil
		}
		return bytes.Join(chunks, nil), nil
	}
}

func newTooLargeError(path string, limit Limit) error {
	cause := fmt.Errorf("%w: the limit for its kind is %d MiB", ErrTooLarge, limit>>20)
	return &fs.PathError{Op: "read", Path: path, Err: cause}
}
