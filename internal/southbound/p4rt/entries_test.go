package p4rt_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/sample"
)

func newInserts(entries ...*table.Entry) []table.Update {
	updates := make([]table.Update, len(entries))
	for i, e := range entries {
		updates[i].New = e
	}
	return updates
}

func assertEntries(t *testing.T, c *p4rt.Client, tables sample.Tables, want ...*table.Entry) {
	t.Helper()
	got, err := c.ReadEntries(t.Context(), tables.All())
	testutil.Must(t, err)
	if !slices.EqualFunc(got, want, (*table.Entry).Equal) {
		t.Errorf("the switch holds\n%v\nand not\n%v", got, want)
	}
}

func TestEntriesReadBackAsWritten(t *testing.T) {
	forEachTransport(t, func(t *testing.T, _ *softswitch.Switch, o p4rt.Options) {
		c, tables := connectWithPipeline(t, o), sample.NewTables()
		entries := []*table.Entry{
			tables.NewForwardEntry(0, 0, 0), tables.NewFloodEntry(1<<48-1, 65535),
			tables.NewRuleEntry(1, table.Match{}, table.Match{Bound: 1<<20 - 1}, 1<<64-1),
			tables.NewRuleEntry(wire.MaxPriority, table.Match{Value: 0x100, Bound: 0xF00}, table.Match{}, 0),
			tables.NewBucketEntry(1, table.Meter{Burst: 1}), tables.NewBucketEntry(2, table.Meter{Rate: 125_002, Burst: 1<<32 - 1}),
			tables.NewGroupEntry(1), tables.NewGroupEntry(2, 0, 510),
		}
		testutil.Must(t, c.Write(t.Context(), newInserts(entries...)))
		assertEntries(t, c, tables, entries...)

		host, group := tables.NewFloodEntry(0, 2), tables.NewGroupEntry(1, 3)
		testutil.Must(t, c.Write(t.Context(), []table.Update{{Old: entries[0], New: host}, {Old: entries[6], New: group}, {Old: entries[2]}, {Old: entries[7]}}))
		assertEntries(t, c, tables, host, entries[1], entries[3], entries[4], entries[5], group)
	})
}

func TestWriteRefillsOnlyChangedMeter(t *testing.T) {
	sw, tables := softswitch.New(softswitch.Options{}), sample.NewTables()
	c := connectWithPipeline(t, p4rt.Options{Service: sw})
	small, large := tables.NewBucketEntry(1, table.Meter{Burst: sample.FrameSize}), tables.NewBucketEntry(1, table.Meter{Burst: sample.FrameSize + 1})
	for i, step := range []struct {
		update table.Update
		green  bool
	}{{table.Update{New: small}, true}, {table.Update{Old: small, New: small}, false}, {table.Update{Old: small, New: large}, true}} {
		testutil.Must(t, c.Write(t.Context(), []table.Update{step.update}))
		var r softswitch.Result
		testutil.Must(t, sw.Process(0, sample.BuildFrame(sample.Lookup, 0, 1), 0, &r))
		if green := sample.ParseResult(r.Outputs[0].Frame) == 0; green != step.green {
			t.Errorf("step %d: green: %t", i, green)
		}
	}
}

func TestCounters(t *testing.T) {
	forEachTransport(t, func(t *testing.T, sw *softswitch.Switch, o p4rt.Options) {
		c, tables := connectWithPipeline(t, o), sample.NewTables()
		idle, busy := tables.NewForwardEntry(1, 2, 0), tables.NewForwardEntry(2, 2, 0)
		testutil.Must(t, c.Write(t.Context(), newInserts(idle, busy)))
		for _, port := range []uint16{3, 3, 5} {
			testutil.Must(t, sw.Process(port, sample.BuildFrame(sample.Lookup, 2, 0), 0, new(softswitch.Result)))
		}
		want := func(packets ...uint64) func([]device.Count, error) {
			return func(got []device.Count, err error) {
				t.Helper()
				if err != nil || !slices.EqualFunc(got, packets, func(c device.Count, n uint64) bool {
					return c == device.Count{Packets: n, Octets: n * sample.FrameSize}
				}) {
					t.Errorf("got %v (%v), want %v frames", got, err, packets)
				}
			}
		}
		three, five := table.Cell{Counter: "arrivals", Index: 3}, table.Cell{Counter: "arrivals", Index: 5}
		want(3, 0)(c.ReadDirect(t.Context(), []*table.Entry{busy, idle}))
		want(1, 2)(c.ReadCells(t.Context(), []table.Cell{five, three}))
		testutil.Must(t, c.Write(t.Context(), []table.Update{{Clear: &three}}))
		want(0, 0, 0, 0, 0, 1, 0, 0)(c.ReadCounter(t.Context(), "arrivals"))

		_, err := c.ReadCells(t.Context(), []table.Cell{{Counter: "arrivals", Index: 8}})
		assertError(t, err, nil, "8 cells")
		_, err = c.ReadCounter(t.Context(), "departures")
		assertError(t, err, device.ErrWrongPipeline, "departures")
	})
}

func newHostInserts(tables sample.Tables, n int) []table.Update {
	updates := make([]table.Update, n)
	for i := range updates {
		updates[i].New = tables.NewForwardEntry(uint64(i), 1, 0)
	}
	return updates
}

func TestWriteErrorListsAppliedUpdates(t *testing.T) {
	forEachTransport(t, func(t *testing.T, _ *softswitch.Switch, o p4rt.Options) {
		c, tables := connectWithPipeline(t, o), sample.NewTables()
		updates := newHostInserts(tables, 8000)
		updates[3000] = updates[0]
		var failure *device.WriteError
		if err := c.Write(t.Context(), updates); !errors.As(err, &failure) {
			t.Fatalf("got %v", err)
		}
		assertError(t, failure, nil, "rejected 1 of", "insert hosts address=0", "exists")
		if len(failure.Failed) != 1 || !failure.Failed[0].IsDuplicate || len(failure.Unknown) != 0 {
			t.Errorf("failed: %v, unknown: %d", failure.Failed, len(failure.Unknown))
		}
		var applied []*table.Entry
		for _, u := range failure.Applied {
			applied = append(applied, u.New)
		}
		assertEntries(t, c, tables, applied...)
		if len(applied) <= 3000 || len(applied) >= 7999 {
			t.Errorf("%d updates were applied; a batch continues after a failure, and no later batch is sent", len(applied))
		}
	})
}

func TestWriteErrorListsUnknownUpdatesAfterLostReply(t *testing.T) {
	forEachTransport(t, func(t *testing.T, sw *softswitch.Switch, o p4rt.Options) {
		c, updates := connectWithPipeline(t, o), newHostInserts(sample.NewTables(), 3)
		sw.SetHooks(softswitch.Hooks{AfterCall: func(string) error { return errors.New("connection lost") }})
		var failure *device.WriteError
		if err := c.Write(t.Context(), updates); !errors.As(err, &failure) || !errors.Is(err, device.ErrUnreachable) {
			t.Fatalf("got %v", err)
		}
		if len(failure.Applied) != 0 || !slices.Equal(failure.Unknown, updates) {
			t.Errorf("applied: %v, unknown: %v", failure.Applied, failure.Unknown)
		}
	})
}

func TestCheckRejectsInvalidEntries(t *testing.T) {
	p, tables := newSamplePipeline(t), sample.NewTables()
	edit := func(e *table.Entry, change func(*table.Entry)) *table.Entry {
		change(e)
		return e
	}
	for substring, e := range map[string]*table.Entry{
		"does not fit 48 bits":    tables.NewForwardEntry(1<<48, 1, 0),
		"does not fit 9 bits":     tables.NewForwardEntry(1, 512, 0),
		"can't have priority":     edit(tables.NewForwardEntry(1, 1, 0), func(e *table.Entry) { e.Priority = 1 }),
		"has a bound":             edit(tables.NewForwardEntry(1, 1, 0), func(e *table.Entry) { e.Match[0].Bound = 1 }),
		"has 0 keys":              edit(tables.NewForwardEntry(1, 1, 0), func(e *table.Entry) { e.Match = nil }),
		"has 0 arguments":         edit(tables.NewForwardEntry(1, 1, 0), func(e *table.Entry) { e.Args = nil }),
		"not one of the table's":  edit(tables.NewForwardEntry(1, 1, 0), func(e *table.Entry) { e.Action = tables.Rules.Actions[0] }),
		"priority 0 is not":       tables.NewRuleEntry(0, table.Match{}, table.Match{}, 0),
		"priority 16777216 is no": tables.NewRuleEntry(1<<24, table.Match{}, table.Match{}, 0),
		"outside its mask":        tables.NewRuleEntry(1, table.Match{Value: 3, Bound: 1}, table.Match{}, 0),
		"empty range":             tables.NewRuleEntry(1, table.Match{}, table.Match{Value: 2, Bound: 1}, 0),
		"a burst from 1":          tables.NewBucketEntry(1, table.Meter{Rate: 1}),
		"groups run from 1":       tables.NewGroupEntry(0),
		"ascending order":         tables.NewGroupEntry(1, 2, 2),
	} {
		assertError(t, p.Check(e), nil, substring)
	}

	var buckets []*table.Entry
	for i := range uint64(5) {
		buckets = append(buckets, tables.NewBucketEntry(i, table.Meter{Burst: 1}))
	}
	testutil.Must(t, p.CheckAll(slices.Values(buckets[:4])))
	assertError(t, p.CheckAll(slices.Values(buckets)), nil, "more than its 4 entries")
	assertError(t, p.CheckAll(slices.Values([]*table.Entry{buckets[0], buckets[0]})), nil, "duplicate entry")
}

func TestCheckTablesRejectsMismatch(t *testing.T) {
	testutil.Must(t, newSamplePipeline(t).CheckTables(sample.NewTables().All()))
	for substring, change := range map[string]func(sample.Tables){
		"no key mac":                 func(s sample.Tables) { s.Hosts.Keys[0].Name = "mac" },
		"matched as RANGE":           func(s sample.Tables) { s.Rules.Keys[1].Kind = table.Ternary },
		"direct meter":               func(s sample.Tables) { s.Buckets.Metered = false },
		"direct counter":             func(s sample.Tables) { s.Rules.Counted = true },
		"no such action":             func(s sample.Tables) { s.Hosts.Actions[2].Name = "set_result" },
		"only for the default entry": func(s sample.Tables) { s.Hosts.Actions[2].Name = "to_port_1" },
		"no parameter qid":           func(s sample.Tables) { s.Hosts.Actions[0].Params[1] = "qid" },
		"constant":                   func(s sample.Tables) { s.Hosts.Name = "operations" },
	} {
		tables := sample.NewTables()
		change(tables)
		assertError(t, newSamplePipeline(t).CheckTables(tables.All()), device.ErrWrongPipeline, substring)
	}
}

func TestLayout(t *testing.T) {
	l := newSamplePipeline(t).Layout()
	if l.Tables["rules"] != 64 || l.Counters["arrivals"] != 8 || l.Widths["rules.b"] != 20 || l.Widths["forward.port"] != 9 {
		t.Errorf("got %+v", l)
	}
}

func TestNewPipelineRejectsInvalidP4Info(t *testing.T) {
	p4info, _ := sample.LoadProgram()
	for substring, text := range map[string]string{
		"as JSON":                    "pkg_info { arch: \"tna\" }",
		"no tables":                  "{}",
		"differ in the last compone": strings.Replace(string(p4info), "Calculate.rules", "Other.hosts", 1),
	} {
		_, err := p4rt.NewPipeline([]byte(text), nil)
		assertError(t, err, nil, substring)
	}
}
