package msgbuf_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"runtime"
	"testing"
	"testing/iotest"

	"github.com/psfpd/psfpd/internal/northbound/netconf/msgbuf"
)

func generateRandomBytes(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

func TestReadReturnsMessagesOfEverySize(t *testing.T) {
	buffer := msgbuf.New(msgbuf.NewBudget(5 << 20))
	defer buffer.Release()
	for _, size := range []int{0, 1, msgbuf.ShortSize - 1, msgbuf.ShortSize, msgbuf.ShortSize + 1, 1 << 20, 1<<20 + 1, 5 << 20, 7} {
		want := generateRandomBytes(size)
		for _, r := range []io.Reader{bytes.NewReader(want), iotest.DataErrReader(bytes.NewReader(want))} {
			if got, err := buffer.Read(r); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("%d octets were read as %d: %v", size, len(got), err)
			}
		}
	}
}

func TestBudgetIsSharedAndReleased(t *testing.T) {
	budget := msgbuf.NewBudget(3 << 20)
	first, second := msgbuf.New(budget), msgbuf.New(budget)
	defer second.Release()
	message := generateRandomBytes(3 << 20)
	if _, err := first.Read(bytes.NewReader(message)); err != nil {
		t.Fatal(err)
	}
	if prefix, err := second.Read(bytes.NewReader(message)); !errors.Is(err, msgbuf.ErrBudgetExceeded) ||
		!bytes.Equal(prefix, message[:msgbuf.ShortSize]) {
		t.Fatalf("past the budget: %d octets, %v", len(prefix), err)
	}
	if _, err := second.Read(bytes.NewReader(message[:100])); err != nil {
		t.Fatalf("a short message: %v", err)
	}
	first.Release()
	truncated := io.MultiReader(bytes.NewReader(message), iotest.ErrReader(io.ErrUnexpectedEOF))
	if _, err := first.Read(truncated); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Fatalf("a truncated message: %v", err)
	}
	if _, err := second.Read(bytes.NewReader(message)); err != nil {
		t.Fatalf("after the release: %v", err)
	}
}

func TestLongMessageAllocatesAboutTwiceItsSize(t *testing.T) {
	const size = 17 << 20
	buffer, message := msgbuf.New(msgbuf.NewBudget(1<<30)), bytes.NewReader(generateRandomBytes(size))
	defer buffer.Release()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := buffer.Read(message)
	runtime.ReadMemStats(&after)
	if n := after.TotalAlloc - before.TotalAlloc; err != nil || n > 2*size+2<<20 {
		t.Fatalf("allocated %d octets: %v", n, err)
	}
}
