package softswitch_test

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/softswitch/interp"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/sample"
)

const maxOperand = 1<<48 - 1

func boolToBit(y bool) uint64 {
	if y {
		return 1
	}
	return 0
}

// computeResults returns the results that P4 defines for the sample's pure operations, in their
// order.
func computeResults(x, y uint64) [sample.LastPure]uint64 {
	chosen := y
	if x&1 == 1 && y&1 == 0 || x <= y {
		chosen = x
	}
	sum := min(max(int(int16(x))+int(int16(y)), math.MinInt16), math.MaxInt16)
	return [...]uint64{
		(x + y) & maxOperand, (x - y) & maxOperand, x * y & maxOperand, min(x+y, maxOperand), x - min(x, y),
		x << (y & 63) & maxOperand, x >> (y & 63), (x^^y)&maxOperand | x&0xF0F0, -x & maxOperand, x>>4<<48 | y,
		boolToBit(x < y)<<3 | boolToBit(x <= y)<<2 | boolToBit(x == y)<<1 | boolToBit(x >= y),
		boolToBit(int16(x) < int16(y)), uint64(uint16(int16(x) >> (y & 15))), uint64(uint16(sum)),
		chosen, 7 + x%(y&0xFFFF|1),
	}
}

func TestOperatorsFollowP4Semantics(t *testing.T) {
	f := newFixture(t, softswitch.Options{})
	operand := rapid.OneOf(rapid.Uint64Max(maxOperand), rapid.SampledFrom([]uint64{0, 1, 47, 48, 0x7FFF, 0x8000, 0xFFFF, 1 << 47, maxOperand}))
	for range 10 {
		rapid.Check(t, func(t *rapid.T) {
			x, y := operand.Draw(t, "a"), operand.Draw(t, "b")
			for i, want := range computeResults(x, y) {
				if got := f.runOperation(uint8(i+1), x, y); got != want {
					t.Fatalf("operation %d gives %#x, want %#x", i+1, got, want)
				}
			}
		})
	}
}

func TestRegistersPersistAcrossFrames(t *testing.T) {
	f := newFixture(t, softswitch.Options{})
	got := []uint64{f.runOperation(sample.Exchange, 7, 1), f.runOperation(sample.Exchange, 8, 2), f.runOperation(sample.Exchange, 9, 1)}
	if !slices.Equal(got, []uint64{0, 0, 7}) {
		t.Errorf("got %v", got)
	}
}

func TestHeadersArePushedAndPopped(t *testing.T) {
	f := newFixture(t, softswitch.Options{})
	frame := append(sample.BuildFrame(sample.PushOption, 0x1234, 0), "payload"...)
	pushed := slices.Clone(f.sendFrame(frame, 0)[0].Frame)
	if want := slices.Insert(slices.Clone(frame), sample.HeaderSize, 0xB2, 0x34); !bytes.Equal(pushed, want) {
		t.Fatalf("got %x, want %x", pushed, want)
	}
	pushed[14] = sample.PopOption
	popped := f.sendFrame(pushed, 0)[0].Frame
	if sample.ParseResult(popped) != 0x1234 || !bytes.Equal(popped[sample.HeaderSize:], frame[sample.HeaderSize:]) {
		t.Errorf("got %x", popped)
	}
	if got := f.runOperation(sample.PopOption, 0, 0); got != 0xFFFF {
		t.Errorf("with no option header the result is %#x", got)
	}
}

func TestRecirculationPreservesOnlyFieldList(t *testing.T) {
	f := newFixture(t, softswitch.Options{})
	if got := f.runOperation(sample.CountPasses, 3, 0); got != 3 {
		t.Errorf("got %#x", got)
	}
	if err := f.Process(0, sample.BuildFrame(sample.CountPasses, 200, 0), 0, &f.result); !errors.Is(err, interp.ErrLoop) || len(f.result.Outputs) > 0 {
		t.Errorf("200 passes end with %v and %v", err, f.result.Outputs)
	}
}

func TestForwarding(t *testing.T) {
	f := newFixture(t, softswitch.Options{})
	f.insertEntries(f.NewForwardEntry(1, 7, 5), f.NewFloodEntry(2, 9), f.NewGroupEntry(9, 0, 4), f.NewFloodEntry(3, 10), f.NewForwardEntry(4, interp.DropPort, 0))
	for address, want := range []string{"1/0 ", "7/5 ", "0/0 4/0 ", "", ""} {
		frame, got := sample.BuildFrame(sample.Lookup, uint64(address), 0), ""
		for _, out := range f.sendFrame(frame, 0) {
			if got += fmt.Sprintf("%d/%d ", out.Port, out.Queue); !bytes.Equal(out.Frame, frame) {
				t.Errorf("address %d: the frame became %x", address, out.Frame)
			}
		}
		if got != want {
			t.Errorf("address %d goes to %q, want %q", address, got, want)
		}
	}
}

func TestFramesOfEveryLength(t *testing.T) {
	f := newFixture(t, softswitch.Options{})
	for length := range sample.FrameSize {
		frame := sample.BuildFrame(sample.Lookup, 1, 2)[:length]
		out := f.sendFrame(frame, 0)
		if whole := length >= sample.HeaderSize; len(out) != int(boolToBit(whole)) || whole && !bytes.Equal(out[0].Frame, frame) {
			t.Errorf("%d octets give %v", length, out)
		}
	}
	testutil.Must(t, f.ProcessTruncated(0, sample.BuildFrame(sample.Lookup, 1, 2), 9000, 0, &f.result))
	if got := len(f.result.Outputs[0].Frame); got != 9000 {
		t.Errorf("a frame that was cut leaves with %d octets", got)
	}
	if f.ProcessTruncated(0, nil, softswitch.MaxFrame+1, 0, &f.result) == nil || f.Process(softswitch.MaxPort+1, nil, 0, &f.result) == nil {
		t.Error("a frame that is too long, or on no port, is accepted")
	}
}

func TestMeterHasNanosecondResolution(t *testing.T) {
	const green, red = 0, 2
	f := newFixture(t, softswitch.Options{})
	f.insertEntries(f.NewBucketEntry(1, table.Meter{Rate: 1000 * sample.FrameSize, Burst: 2 * sample.FrameSize}))
	for i, step := range []struct {
		at    time.Duration
		color uint64
	}{
		{0, green}, {0, green}, {0, red}, {time.Millisecond - 1, red}, {time.Millisecond, green},
		{0, red}, {1000 * time.Hour, green}, {1000 * time.Hour, green}, {1000 * time.Hour, red},
	} {
		if got := sample.ParseResult(f.sendFrame(sample.BuildFrame(sample.Lookup, 0, 1), int64(step.at))[0].Frame); got != step.color {
			t.Errorf("frame %d has colour %d", i, got)
		}
	}
}

// Random updates of a table with ternary and range keys are compared with a linear search.
func TestLookupMatchesLinearSearch(t *testing.T) {
	cache := new(softswitch.Cache)
	rapid.Check(t, func(rt *rapid.T) {
		f := newFixture(t, softswitch.Options{Cache: cache})
		var rules []*table.Entry
		small := rapid.Uint64Max(15)
		write := func(rt *rapid.T, u table.Update) {
			if err := f.client.Write(t.Context(), []table.Update{u}); err != nil {
				rt.Fatal(err)
			}
		}
		rt.Repeat(map[string]func(*rapid.T){
			"insert": func(rt *rapid.T) {
				mask, low, priority := small.Draw(rt, "mask")&3, small.Draw(rt, "low"), rapid.Int32Range(1, 64).Draw(rt, "priority")
				if slices.ContainsFunc(rules, func(e *table.Entry) bool { return e.Priority == priority }) {
					rt.Skip("of two rules with one priority, either may win")
				}
				e := f.NewRuleEntry(priority, table.Match{Value: small.Draw(rt, "value") & mask, Bound: mask},
					table.Match{Value: low, Bound: low + small.Draw(rt, "length")}, uint64(priority))
				write(rt, table.Update{New: e})
				rules = append(rules, e)
			},
			"delete": func(rt *rapid.T) {
				if len(rules) == 0 || rapid.Bool().Draw(rt, "skip") {
					rt.Skip("the table should mostly grow")
				}
				i := rapid.IntRange(0, len(rules)-1).Draw(rt, "rule")
				write(rt, table.Update{Old: rules[i]})
				rules = slices.Delete(rules, i, i+1)
			},
			"": func(rt *rapid.T) {
				for key := range uint64(128) {
					x, y, want := key&3, key>>2, uint64(0)
					for _, e := range rules {
						if x&e.Match[0].Bound == e.Match[0].Value && e.Match[1].Value <= y && y <= e.Match[1].Bound {
							want = max(want, e.Args[0])
						}
					}
					if got := f.runOperation(sample.Lookup, x, y); got != want {
						rt.Fatalf("%d and %d hit rule %d, want %d", x, y, got, want)
					}
				}
			},
		})
	})
}

func TestFullTableLookupAfterDeletions(t *testing.T) {
	const size = 8192
	f := newFixture(t, softswitch.Options{})
	for address := range uint64(size) {
		f.insertEntries(f.NewForwardEntry(address<<8, 2, 0))
	}
	if err := f.client.Write(t.Context(), []table.Update{{New: f.NewForwardEntry(1, 2, 0)}}); err == nil {
		t.Error("a full table accepts another entry")
	}
	for address := uint64(0); address < size; address += 3 {
		testutil.Must(t, f.client.Write(t.Context(), []table.Update{{Old: f.NewForwardEntry(address<<8, 2, 0)}}))
	}
	for address := range uint64(size) {
		if got := f.sendFrame(sample.BuildFrame(sample.Lookup, address<<8, 0), 0)[0].Port; got != uint16(1+boolToBit(address%3 != 0)) {
			t.Fatalf("address %d goes to port %d", address, got)
		}
	}
}

// Each recirculation pass matches the large table again, so these frames record and use prefetch
// hints.
func TestStalePrefetchHintsDoNotAffectLookups(t *testing.T) {
	const size = 4096
	f := newFixture(t, softswitch.Options{})
	for port := range uint64(3) {
		var inserts, deletions []table.Update
		for i := range uint64(size) >> port {
			entry := f.NewForwardEntry(i*(port+1)<<8|10, port, 0)
			inserts, deletions = append(inserts, table.Update{New: entry}), append(deletions, table.Update{Old: entry})
		}
		testutil.Must(t, f.client.Write(t.Context(), inserts))
		for _, u := range slices.Concat(inserts, inserts) {
			if out := f.sendFrame(sample.BuildFrame(sample.CountPasses, u.New.Match[0].Value, 0), 0); uint64(out[0].Port) != port {
				t.Fatalf("%v sends to %v", u, out)
			}
		}
		testutil.Must(t, f.client.Write(t.Context(), deletions))
	}
}

func TestWatchedFields(t *testing.T) {
	f := newFixture(t, softswitch.Options{})
	f.result.Watch = []string{"request.result", "standard_metadata.ingress_global_timestamp"}
	f.sendFrame(sample.BuildFrame(1, 2, 3), 1<<48+9)
	if !slices.Equal(f.result.Fields, []uint64{5, 9}) {
		t.Errorf("got %v", f.result.Fields)
	}
	if f.Process(0, nil, 0, &softswitch.Result{Watch: []string{"request.absent"}}) == nil {
		t.Error("a field that the program lacks can be watched")
	}
}

func TestProcessDoesNotAllocate(t *testing.T) {
	f := newFixture(t, softswitch.Options{})
	f.insertEntries(f.NewFloodEntry(2, 9), f.NewGroupEntry(9, 0, 4))
	frame := sample.BuildFrame(sample.CountPasses, 2, 0)
	if n := testing.AllocsPerRun(10, func() { _ = f.Process(0, frame, 0, &f.result) }); n != 0 || len(f.result.Outputs) == 0 {
		t.Errorf("%v allocations for %d outputs", n, len(f.result.Outputs))
	}
}

func TestGeneratorSendsDueBatchesBeforeFrame(t *testing.T) {
	f := newFixture(t, softswitch.Options{Clock: func() int64 { return 1 }})
	var ids []byte
	f.OnTransmit(func(out softswitch.Output) { ids = append(ids, out.Frame[5]) })
	f.SetGenerator(softswitch.Generator{Period: 100, Packets: 1<<2 | 1<<63})
	f.sendFrame(nil, 299)
	if want := []byte{2, 63, 2, 63}; !bytes.Equal(ids, want) {
		t.Errorf("by 299 ns the packet ids are %v, want %v", ids, want)
	}
}
