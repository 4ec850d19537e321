package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/fnv"
	"io"
	"os"

	bolt "go.etcd.io/bbolt"
)

// checkConsistency runs bbolt's own check of key order, page types and page
// reachability. checkPageBounds must have accepted the file.
func checkConsistency(tx *bolt.Tx) (err error) {
	// The checking goroutine reads the file until it closes the channel.
	for reason := range tx.Check() {
		if err == nil {
			err = newDamageError("%.200v", reason)
		}
	}
	return err
}

// The sizes and flags of bbolt's file format 2, which is in the host's byte order.
const (
	pageSize         = 4096
	pageHeaderSize   = 16
	elementSize      = 16
	bucketHeaderSize = 16

	branchPageFlag   = 0x01
	leafPageFlag     = 0x02
	freelistPageFlag = 0x10
	bucketValueFlag  = 0x01

	// maxDepth is far beyond the depth of any real tree, and bounds the recursion.
	maxDepth = 64
)

// metaPage is the content of page 0 or 1, after the page header.
type metaPage struct {
	_                                       [16]byte
	RootPage, _                             uint64
	FreelistPage, PageCount, TxID, Checksum uint64
}

// readLatestMetaPage verifies both meta pages, and returns that of the last
// transaction. If one is invalid bbolt uses the other, which may silently drop
// the last commit. A meta page lies within one sector, so a power cut can't tear it.
func readLatestMetaPage(file io.ReaderAt) (latest metaPage, err error) {
	raw := make([]byte, binary.Size(latest))
	for id := range int64(2) {
		if _, err := file.ReadAt(raw, id*pageSize+pageHeaderSize); errors.Is(err, io.EOF) {
			return latest, newDamageError("it is truncated")
		} else if err != nil {
			return latest, err
		}
		var meta metaPage
		sum := fnv.New64a()
		_, _ = sum.Write(raw[:len(raw)-8])
		if _, err := binary.Decode(raw, binary.NativeEndian, &meta); err != nil || meta.Checksum != sum.Sum64() {
			return latest, newDamageError("page %d fails its checksum", id)
		}
		if meta.TxID >= latest.TxID {
			latest = meta
		}
	}
	return latest, nil
}

func checkMetaPages(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	_, err = readLatestMetaPage(file)
	return err
}

// checkPageBounds establishes the precondition of bolt.Open and Tx.Check: each page
// number and offset is in range, and the pages form no cycle. Tx.Check follows them
// unchecked in a goroutine of its own, where a memory fault ends the process.
func checkPageBounds(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	meta, err := readLatestMetaPage(file)
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if meta.PageCount > uint64(info.Size())/pageSize {
		return newDamageError("it is truncated")
	}
	c := boundsChecker{file: file, visited: make([]bool, meta.PageCount)}
	if err := c.checkFreelist(meta.FreelistPage); err != nil {
		return err
	}
	return c.checkSubtree(meta.RootPage, 0, nil)
}

type boundsChecker struct {
	file    io.ReaderAt
	visited []bool
	// buffers holds the current page of each depth.
	buffers [maxDepth][]byte
}

func (c *boundsChecker) markVisited(id uint64) error {
	if id < 2 || id >= uint64(len(c.visited)) || c.visited[id] {
		return newDamageError("page %d is out of range or referenced twice", id)
	}
	c.visited[id] = true
	return nil
}

// readPage returns page id with its overflow pages, and marks them as visited.
func (c *boundsChecker) readPage(id uint64, depth int) ([]byte, error) {
	if depth >= maxDepth {
		return nil, newDamageError("page %d is nested too deeply", id)
	}
	page := c.buffers[depth][:0]
	for n, overflow := uint64(0), uint64(0); n <= overflow; n++ {
		if err := c.markVisited(id + n); err != nil {
			return nil, err
		}
		page = append(page, make([]byte, pageSize)...)
		if _, err := c.file.ReadAt(page[n*pageSize:], int64(id+n)*pageSize); err != nil {
			return nil, err
		}
		overflow = uint64(binary.NativeEndian.Uint32(page[12:]))
	}
	c.buffers[depth] = page
	return page, nil
}

func parsePageHeader(page []byte) (flags uint16, count uint64) {
	return binary.NativeEndian.Uint16(page[8:]), uint64(binary.NativeEndian.Uint16(page[10:]))
}

func (c *boundsChecker) checkFreelist(id uint64) error {
	page, err := c.readPage(id, 0)
	if err != nil {
		return err
	}
	flags, count := parsePageHeader(page)
	ids := page[pageHeaderSize:]
	if count == 0xFFFF {
		count, ids = binary.NativeEndian.Uint64(ids), ids[8:]
	}
	if flags != freelistPageFlag || count > uint64(len(ids)/8) {
		return newDamageError("page %d is not a freelist", id)
	}
	for i := uint64(0); i < count && err == nil; i++ {
		err = c.markVisited(binary.NativeEndian.Uint64(ids[8*i:]))
	}
	return err
}

// checkSubtree checks page id and its descendants. Its first key must equal
// parentKey, unless that is nil: a commit finds the parent's element by that key,
// and Tx.Check accepts a smaller one.
func (c *boundsChecker) checkSubtree(id uint64, depth int, parentKey []byte) error {
	page, err := c.readPage(id, depth)
	if err != nil {
		return err
	}
	return c.checkElements(id, page, depth, parentKey)
}

func (c *boundsChecker) checkElements(id uint64, page []byte, depth int, parentKey []byte) (err error) {
	flags, count := parsePageHeader(page)
	isBranch := flags == branchPageFlag
	if !isBranch && flags != leafPageFlag || count == 0 && (isBranch || parentKey != nil) ||
		pageHeaderSize+count*elementSize > uint64(len(page)) {
		return newDamageError("page %d has an invalid header", id)
	}
	for i := uint64(0); i < count && err == nil; i++ {
		element := page[pageHeaderSize+i*elementSize:]
		readWord := func(index int) uint64 { return uint64(binary.NativeEndian.Uint32(element[4*index:])) }
		offset, keySize, valueSize := readWord(1), readWord(2), readWord(3)
		if isBranch {
			offset, keySize, valueSize = readWord(0), readWord(1), 0
		}
		if keySize == 0 || offset+keySize+valueSize > uint64(len(element)) {
			return newDamageError("page %d has an element that is out of range", id)
		}
		switch key := element[offset:][:keySize]; {
		case i == 0 && parentKey != nil && !bytes.Equal(key, parentKey):
			err = newDamageError("page %d does not start with its parent's key", id)
		case isBranch:
			err = c.checkSubtree(binary.NativeEndian.Uint64(element[8:]), depth+1, key)
		case readWord(0)&bucketValueFlag != 0:
			err = c.checkBucket(id, element[offset+keySize:][:valueSize], depth+1)
		}
	}
	return err
}

// checkBucket checks a bucket whose value holds the number of its root page, or
// else an inline leaf page, which Tx.Check skips.
func (c *boundsChecker) checkBucket(id uint64, value []byte, depth int) error {
	if len(value) >= bucketHeaderSize && depth < maxDepth {
		if root := binary.NativeEndian.Uint64(value); root != 0 {
			return c.checkSubtree(root, depth, nil)
		}
		if leaf := value[bucketHeaderSize:]; len(leaf) >= pageHeaderSize && binary.NativeEndian.Uint64(leaf) == 0 {
			if flags, _ := parsePageHeader(leaf); flags == leafPageFlag {
				return c.checkElements(id, leaf, depth, nil)
			}
		}
	}
	return newDamageError("page %d has an invalid bucket", id)
}
