package psfp_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/psfpd/psfpd/internal/data/backend"
	"github.com/psfpd/psfpd/internal/feature/psfp"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/testutil"

	"github.com/psfpd/psfpd/internal/softswitch"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/enginetest"
)

func selectFilter(id int) string {
	return WrapInComponent(WrapInTable("stream-filters", fmt.Sprintf(
		"<stream-filter-instance-table><stream-filter-instance-id>%d</stream-filter-instance-id>"+
			"</stream-filter-instance-table>", id)))
}

func TestStateReadsOnlySelectedValues(t *testing.T) {
	var read readCounts
	f := enginetest.New(t, func(f *enginetest.Fixture) {
		countReads(f, &read)
	})
	c := enginetest.NewStreamsConfig(50, 100)
	for id := range c.Streams {
		c.Streams[id] = Stream{MaxSDU: 100, Latching: true}
	}
	f.MustCommit(c)
	for _, sdu := range []int{100, 100, 100, 101, 100} {
		f.SendFrame(7, sdu)
	}
	for _, c := range []struct {
		subtree string
		want    readCounts
		parts   []string
	}{
		{`<time xmlns="urn:psfpd:yang:psfpd"/>`, readCounts{}, []string{"<in-sync>true</in-sync>"}},
		{selectFilter(7), readCounts{cells: 4, probes: 1}, []string{
			"<matching-frames-count>5<", "<passing-frames-count>3<", "<not-passing-sdu-count>2<",
			"<stream-blocked-due-to-oversize-frame>true<",
		}},
		{
			selectFilter(8), readCounts{cells: 4, probes: 1},
			[]string{"<matching-frames-count>0<", "<stream-blocked-due-to-oversize-frame>false<"},
		},
		{
			`<interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces">` +
				`<interface><name>eth0</name></interface></interfaces>`,
			readCounts{cells: 6, direct: 50}, []string{"<input-pkts>5<"},
		},
	} {
		read = readCounts{}
		if testutil.ExpectContains(t, f.GetState(c.subtree), c.parts...); read != c.want {
			t.Errorf("%s read %+v, want %+v", c.subtree, read, c.want)
		}
	}
	if events := f.DrainEventNames(); !slices.Equal(events, []string{"latch-set"}) {
		t.Errorf("events %v", events)
	}
}

func TestManyCountersAreReadAsArrays(t *testing.T) {
	var read readCounts
	f := enginetest.New(t, func(f *enginetest.Fixture) {
		f.Config.Target.Layout.Counters["passed"] = 30
		countReads(f, &read)
	})
	f.MustCommit(enginetest.NewStreamsConfig(20, 100))
	f.SendFrame(13, 100)
	f.SendFrame(14, 101)
	counts, err := psfp.RuntimeOf(f).ReadFilterCounts(t.Context())
	testutil.Must(t, err)
	for _, c := range counts {
		if (c.Passed == 1) != (c.Ref.ID == 13) || (c.SDUDrops == 1) != (c.Ref.ID == 14) {
			t.Errorf("counts %+v", c)
		}
	}
	if len(counts) != 20 || read.arrays != 4 || read.cells != 0 {
		t.Errorf("%d filters, read %+v", len(counts), read)
	}
}

func TestStateReportsCounterReadError(t *testing.T) {
	f := enginetest.New(t)
	f.MustCommit(enginetest.NewStreamsConfig(1, 100))
	f.Switch.SetHooks(softswitch.Hooks{BeforeCall: func(string) error { return enginetest.ErrInjected }})
	got := f.GetState(selectFilter(0) + `<switch xmlns="urn:psfpd:yang:psfpd"/>`)
	if testutil.ExpectContains(t, got, "<max-sdu-size>100<", "could not be read"); strings.Contains(got, "matching-frames-count") {
		t.Errorf("a counter that was not read is shown:\n%s", got)
	}
}

func TestConfigChangeReadsFalseAfterCommit(t *testing.T) {
	f := enginetest.New(t)
	release := WrapInComponent(WrapInTable("stream-gates", "<stream-gate-instance-table>"+
		"<stream-gate-instance-id>0</stream-gate-instance-id><config-change>true</config-change>"+
		"</stream-gate-instance-table>"))
	_, err := f.Commit(t.Context(), backend.Commit{Config: MergeXML(t, f.BuildTree(enginetest.NewGatedConfig(enginetest.NewHalfOpenGate(ms))), release)})
	testutil.Must(t, err)
	testutil.ExpectContains(t, f.GetState(""), "<config-change>false<")
	testutil.ExpectContains(t, f.Running().String(), "<config-change>true<")
	f.ExpectGateSchedule(0, enginetest.NewHalfOpenGate(ms), 0)
}

// readCounts counts the reads from a switch.
type readCounts struct{ arrays, cells, direct, probes int }

type countingSwitch struct {
	device.Switch
	*readCounts
	mu *sync.Mutex
}

func countReads(f *enginetest.Fixture, read *readCounts) {
	f.Config.Dial = enginetest.WrapDialer(f.NewDialer(), func(sw device.Switch) device.Switch {
		return countingSwitch{sw, read, new(sync.Mutex)}
	})
}

func (c countingSwitch) addCount(to *int, n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	*to += n
}

func (c countingSwitch) ReadCounter(ctx context.Context, name string) ([]device.Count, error) {
	c.addCount(&c.arrays, 1)
	return c.Switch.ReadCounter(ctx, name)
}

func (c countingSwitch) ReadCells(ctx context.Context, cells []table.Cell) ([]device.Count, error) {
	c.addCount(&c.cells, len(cells))
	return c.Switch.ReadCells(ctx, cells)
}

func (c countingSwitch) ReadDirect(ctx context.Context, entries []*table.Entry) ([]device.Count, error) {
	c.addCount(&c.direct, len(entries))
	return c.Switch.ReadDirect(ctx, entries)
}

func (c countingSwitch) Send(p table.Packet) error {
	c.addCount(&c.probes, 1)
	return c.Switch.Send(p)
}
