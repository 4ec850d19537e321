package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	bolt "go.etcd.io/bbolt"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/record"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/datatest"
)

// storeModel is a plain model of a store, by "section/key".
type storeModel map[string]string

func mustOpen(t testing.TB, dir string) *Store {
	t.Helper()
	s, err := Open(dir)
	testutil.Must(t, err)
	t.Cleanup(func() { testutil.Must(t, s.Close()) })
	return s
}

func assertContents(t testing.TB, s *Store, want storeModel) {
	t.Helper()
	got := storeModel{}
	testutil.Must(t, s.View(func(c Contents) error {
		for section := range sectionCount {
			for key, value := range c.Records(section) {
				got[section.String()+"/"+string(key)] = string(value)
			}
		}
		return nil
	}))
	if !maps.Equal(want, got) {
		t.Fatalf("contents (-want +got):\n%s", cmp.Diff(want, got))
	}
}

// newRandomBatch returns a batch, and applies it to model.
func newRandomBatch(r *rand.Rand, model storeModel, size int) *Batch {
	var b Batch
	for section := range sectionCount {
		prefix := section.String() + "/"
		b[section].Clear = r.IntN(8) == 0
		if b[section].Clear {
			maps.DeleteFunc(model, func(key, _ string) bool { return strings.HasPrefix(key, prefix) })
		}
		for _, n := range r.Perm(2 * size)[:r.IntN(size)] {
			record := record.Record{Key: fmt.Appendf(nil, "key%d", n)}
			delete(model, prefix+string(record.Key))
			if r.IntN(3) > 0 {
				repeats := r.IntN(30)
				if r.IntN(100) == 0 {
					repeats = 2000
				}
				record.Value = []byte(strings.Repeat(fmt.Sprint(r.IntN(1000)), repeats))
				model[prefix+string(record.Key)] = string(record.Value)
			}
			b[section].Records = append(b[section].Records, record)
		}
	}
	return &b
}

func newPutBatch(key string, value []byte) *Batch {
	return &Batch{Running: {Records: []record.Record{{Key: []byte(key), Value: value}}}}
}

func TestRandomCommitsPersistAcrossReopen(t *testing.T) {
	dir, r, model := t.TempDir(), rand.New(rand.NewPCG(1, 1)), storeModel{}
	for range 40 {
		s := mustOpen(t, dir)
		assertContents(t, s, model)
		for range 3 {
			testutil.Must(t, s.Commit(newRandomBatch(r, model, 1+r.IntN(1500))))
		}
		testutil.Must(t, s.Close())
	}
}

func TestOpenRejectsLockedDirectory(t *testing.T) {
	dir := t.TempDir()
	first := mustOpen(t, dir)
	if _, err := Open(dir); !errors.Is(err, ErrLocked) || !strings.Contains(err.Error(), dir) {
		t.Fatalf("second Open: %v", err)
	}
	testutil.Must(t, first.Close())
	mustOpen(t, dir)
}

// assertRejected checks that Open rejects file with the error want, and does not modify it.
func assertRejected(t *testing.T, file []byte, want error) {
	t.Helper()
	dir := t.TempDir()
	testutil.Must(t, os.WriteFile(filepath.Join(dir, FileName), file, 0o600))
	if _, err := Open(dir); !errors.Is(err, want) || !strings.Contains(err.Error(), dir) {
		t.Errorf("Open: %v, want %v", err, want)
	}
	assertUnchanged(t, dir, file)
}

func assertUnchanged(t *testing.T, dir string, file []byte) {
	t.Helper()
	after, err := os.ReadFile(filepath.Join(dir, FileName))
	testutil.Must(t, err)
	if !bytes.Equal(file, after) {
		t.Error("the rejected file was changed")
	}
}

// createSampleFile returns a store's file, truncated after its last page, and its contents.
func createSampleFile(t testing.TB, edit func(*bolt.Tx) error) ([]byte, storeModel) {
	dir, r, model := t.TempDir(), rand.New(rand.NewPCG(2, 2)), storeModel{}
	s := mustOpen(t, dir)
	for range 3 {
		testutil.Must(t, s.Commit(newRandomBatch(r, model, 120)))
	}
	if edit != nil {
		testutil.Must(t, s.db.Update(edit))
	}
	testutil.Must(t, s.Close())
	file, err := os.ReadFile(s.path)
	testutil.Must(t, err)
	meta, err := readLatestMetaPage(bytes.NewReader(file))
	testutil.Must(t, err)
	return file[:meta.PageCount*pageSize], model
}

func TestOpenRejectsAndPreservesInvalidFiles(t *testing.T) {
	valid, _ := createSampleFile(t, nil)
	flipBit := func(at int) []byte {
		file := bytes.Clone(valid)
		file[at] ^= 1
		return file
	}
	putRecord := func(bucket, key string, value []byte) []byte {
		file, _ := createSampleFile(t, func(tx *bolt.Tx) error { return tx.Bucket([]byte(bucket)).Put([]byte(key), value) })
		return file
	}
	foreign, _ := createSampleFile(t, func(tx *bolt.Tx) error { return tx.DeleteBucket([]byte(headerBucket)) })
	for name, file := range map[string][]byte{
		"empty":             {},
		"text":              bytes.Repeat([]byte("<config/>\n"), 2000),
		"zeros":             make([]byte, len(valid)),
		"truncated":         valid[:len(valid)-1],
		"first meta page":   flipBit(64),
		"second meta page":  flipBit(pageSize + 64),
		"record changed":    putRecord("running", "key1", []byte("other")),
		"version corrupted": putRecord(headerBucket, versionKey, []byte("\x00\x00\x00\x09\xff\xff\xff\xfe")),
		"another database":  foreign,
	} {
		t.Run(name, func(t *testing.T) { assertRejected(t, file, ErrDamaged) })
	}
	t.Run("newer", func(t *testing.T) {
		assertRejected(t, putRecord(headerBucket, versionKey, encodeVersion(Version+1)), ErrNewer)
	})
}

func TestCommitIsRevertedAfterFailedSync(t *testing.T) {
	dir := t.TempDir()
	s := mustOpen(t, dir)
	testutil.Must(t, s.Commit(newPutBatch("a", []byte("1"))))
	failure := errors.New("input/output error")
	for range 2 {
		s.commitTx = func(tx *bolt.Tx) error { return errors.Join(tx.Commit(), failure) }
		if err := s.Commit(newPutBatch("a", []byte("2"))); !errors.Is(err, failure) {
			t.Fatalf("Commit: %v", err)
		}
		assertContents(t, s, storeModel{"running/a": "1"})
	}
	s.commitTx = (*bolt.Tx).Commit
	testutil.Must(t, s.Commit(newPutBatch("b", []byte("3"))))
	testutil.Must(t, s.Close())
	assertContents(t, mustOpen(t, dir), storeModel{"running/a": "1", "running/b": "3"})
}

// Tx.Check alone would recurse indefinitely on a cycle, and fault on a page beyond the file.
func TestOpenRejectsInvalidChildPage(t *testing.T) {
	var root uint64
	valid, _ := createSampleFile(t, func(tx *bolt.Tx) error {
		for section := range sectionCount {
			id := tx.Bucket([]byte(section.String())).Root()
			if info, err := tx.Page(int(id)); err == nil && info.Type == "branch" {
				root = uint64(id)
			}
		}
		return nil
	})
	if root == 0 {
		t.Fatal("no section has a branch page")
	}
	for name, child := range map[string]uint64{"cycle": root, "beyond the file": 1 << 14} {
		file := bytes.Clone(valid)
		binary.NativeEndian.PutUint64(file[root*pageSize+pageHeaderSize+8:], child)
		t.Run(name, func(t *testing.T) { assertRejected(t, file, ErrDamaged) })
	}
}

func TestInvalidBatchFailsAtomically(t *testing.T) {
	s := mustOpen(t, t.TempDir())
	for _, bad := range [][]record.Record{
		{{Key: nil, Value: []byte("1")}}, {{Key: []byte("k"), Value: []byte("1")}, {Key: []byte("k"), Value: nil}},
	} {
		b := newPutBatch("a", []byte("1"))
		b[Startup].Records = bad
		if err := s.Commit(b); err == nil {
			t.Errorf("Commit accepted %q", bad)
		}
		assertContents(t, s, storeModel{})
	}
}

// FuzzDamage overwrites part of a store, and may truncate it. Open must either reject the file
// without modifying it, or return all committed records and accept further commits.
func FuzzDamage(f *testing.F) {
	valid, model := createSampleFile(f, nil)
	for page := range uint16(len(valid) / pageSize) {
		for _, at := range []uint16{0, 8, 10, 12, 16, 24, 40, 700} {
			f.Add(page, at, []byte{byte(page)}, uint16(0))
		}
	}
	f.Add(uint16(3), uint16(0), make([]byte, pageSize), uint16(0))
	f.Add(uint16(0), uint16(0), []byte{}, uint16(pageSize))
	f.Fuzz(func(t *testing.T, page, at uint16, patch []byte, cut uint16) {
		file := bytes.Clone(valid)
		copy(file[(int(page)*pageSize+int(at)%pageSize)%len(file):], patch)
		if cut%8 == 0 {
			file = file[:len(file)-int(cut)%len(file)]
		}
		dir := t.TempDir()
		testutil.Must(t, os.WriteFile(filepath.Join(dir, FileName), file, 0o600))
		s, err := Open(dir)
		if err != nil {
			if !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrNewer) {
				t.Fatal(err)
			}
			assertUnchanged(t, dir, file)
			return
		}
		t.Cleanup(func() { testutil.Must(t, s.Close()) })
		assertContents(t, s, model)
		s.db.NoSync = true
		next := maps.Clone(model)
		testutil.Must(t, s.Commit(newRandomBatch(rand.New(rand.NewPCG(3, 3)), next, 40)))
		testutil.Must(t, s.Close())
		assertContents(t, mustOpen(t, dir), next)
	})
}

// BenchmarkOpen opens a store with the records of 35,840 streams.
func BenchmarkOpen(b *testing.B) {
	const streamCount = 35_840
	edit := testutil.MustReturn(datastore.ParseXML([]byte(datatest.FormatBase() + datatest.FormatSharedGates(256) +
		datatest.FormatStreams(0, streamCount, 256))))(b)
	tree := testutil.MustReturn(datastore.Tree{}.Apply(edit, datastore.Merge))(b)
	dir := b.TempDir()
	s := mustOpen(b, dir)
	testutil.Must(b, s.Commit(&Batch{Running: {Records: datastore.EncodeRecords(datastore.Tree{}, tree)}}))
	testutil.Must(b, s.Close())
	for b.Loop() {
		testutil.Must(b, testutil.MustReturn(Open(dir))(b).Close())
	}
}
