package attach_test

import (
	"math"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/softswitch/attach"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
	"github.com/psfpd/psfpd/internal/testutil/sample"
)

// The frames of one round fit the buffer of a socket, so that none is lost there.
const roundCount, framesPerRound = 8, 2000

// sendFromTwoCPUs sends frames into port 0 from two CPUs, and calls visit for each that leaves on
// port 1. Each frame has a unique number, from 1.
func (f *fixture) sendFromTwoCPUs(t *testing.T, frame func(number uint64) []byte, visit func(frame []byte)) {
	second, err := attach.Listen("p0-far")
	testutil.Must(t, err)
	defer second.Close()
	for round := range uint64(roundCount) {
		netnstest.RunOnTwoCPUs(t, func(sender int) error {
			socket := []*attach.Socket{f.in, second}[sender]
			for i := range uint64(framesPerRound) {
				if err := socket.Enqueue(frame(1+2*(round*framesPerRound+i)+uint64(sender)), 0); err != nil {
					return err
				}
			}
			return socket.Flush()
		})
		for range 2 * framesPerRound {
			got, err := receiveFrame(t, f.out)
			testutil.Must(t, err)
			visit(got.Octets)
		}
	}
}

func TestMetersAndCountersAreExactOnTwoCPUs(t *testing.T) {
	runOnBothPaths(t, func(t *testing.T, f *fixture) {
		const all, passing, green = 2 * roundCount * framesPerRound, 25_001, 0
		tables := sample.NewTables()
		host := tables.NewForwardEntry(7, 1, 0)
		f.insertEntries(t, host, tables.NewBucketEntry(1, table.Meter{Burst: passing * sample.FrameSize}))
		f.startBridge(t)
		passed := 0
		f.sendFromTwoCPUs(t, func(uint64) []byte { return sample.BuildFrame(sample.Lookup, 7, 1) }, func(frame []byte) {
			if sample.ParseResult(frame) == green {
				passed++
			}
		})
		direct, err := f.client.ReadDirect(t.Context(), []*table.Entry{host})
		testutil.Must(t, err)
		cells, err := f.client.ReadCounter(t.Context(), "arrivals")
		testutil.Must(t, err)
		want := device.Count{Packets: all, Octets: all * sample.FrameSize}
		if passed != passing || direct[0] != want || cells[0] != want {
			t.Errorf("%d frames were green, and the counters have %+v and %+v", passed, direct[0], cells[0])
		}
	})
}

// Each frame exchanges its number with the register's value, so no result may occur twice.
func TestRegisterExchangeIsAtomic(t *testing.T) {
	runOnBothPaths(t, func(t *testing.T, f *fixture) {
		f.startBridge(t)
		seen := map[uint64]bool{}
		f.sendFromTwoCPUs(t, func(number uint64) []byte { return sample.BuildFrame(sample.Exchange, number, 0) }, func(frame []byte) {
			if seen[sample.ParseResult(frame)] {
				t.Fatalf("two frames have read %d", sample.ParseResult(frame))
			}
			seen[sample.ParseResult(frame)] = true
		})
	})
}

// The hosts entry alternates between two actions whose arguments overlap in memory, so a torn read
// would drop frames. Meanwhile entries and masks are inserted into and deleted from both tables.
func TestEntryUpdatesAreAtomicUnderTraffic(t *testing.T) {
	runOnBothPaths(t, func(t *testing.T, f *fixture) {
		const address, other, group = 7, 8, 300
		tables := sample.NewTables()
		exactly := func(a uint64) table.Match { return table.Match{Value: a, Bound: 1<<48 - 1} }
		anything := table.Match{Bound: 1<<20 - 1}
		hosts := []*table.Entry{tables.NewForwardEntry(address, 1, 7), tables.NewFloodEntry(address, group)}
		groups := []*table.Entry{tables.NewGroupEntry(group, 1, 9), tables.NewGroupEntry(group, 1, 8, 10)}
		rules := []*table.Entry{
			tables.NewRuleEntry(1, exactly(address), anything, 1), tables.NewRuleEntry(1, exactly(address), anything, math.MaxUint64),
		}
		f.insertEntries(t, groups[0], hosts[0], rules[0])
		f.startBridge(t)

		var stop atomic.Bool
		var writer sync.WaitGroup
		changes := 0
		writer.Go(func() {
			for ; !stop.Load(); changes++ {
				was, is := changes%2, 1-changes%2
				missed := tables.NewRuleEntry(2, exactly(address), table.Match{Value: 5, Bound: 5}, 0)
				masked := tables.NewRuleEntry(3, table.Match{Value: other, Bound: other}, anything, 0)
				neighbour := tables.NewForwardEntry(uint64(other+changes), 2, 0)
				if err := f.client.Write(t.Context(), []table.Update{
					{New: missed}, {New: masked}, {New: neighbour},
					{Old: hosts[was], New: hosts[is]}, {Old: rules[was], New: rules[is]},
					{Old: groups[was], New: groups[is]},
					{Old: missed}, {Old: masked}, {Old: neighbour},
				}); err != nil {
					t.Error(err)
					return
				}
			}
		})
		defer writer.Wait()
		defer stop.Store(true)
		results, floods := map[uint64]int{}, uint64(0)
		for ; len(results) < 2 && !t.Failed(); floods++ {
			f.sendFromTwoCPUs(t, func(uint64) []byte { return sample.BuildFrame(sample.Lookup, address, 1) }, func(frame []byte) {
				results[sample.ParseResult(frame)]++
			})
		}
		counts, err := f.client.ReadDirect(t.Context(), hosts[:1])
		testutil.Must(t, err)
		all := floods * 2 * roundCount * framesPerRound
		if uint64(results[1]+results[math.MaxUint64]) != all || counts[0].Packets != all {
			t.Errorf("of %d frames the entry has counted %d, and their results are %v", all, counts[0].Packets, results)
		}
	})
}
