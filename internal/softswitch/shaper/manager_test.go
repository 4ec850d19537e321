package shaper

import (
	"errors"
	"slices"
	"testing"

	"github.com/psfpd/psfpd/internal/model/schedule"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/pipeline/tas"
)

func TestEntriesTakeEffectOnPublish(t *testing.T) {
	layout := schedule.NewLayout(schedule.Timing{Base: 5, Intervals: []uint32{2000, 3000}})
	c := tas.Config{Gates: tas.Gates{Current: tas.NewSchedule(layout, []uint8{1, 2})}, MaxSDU: [tas.QueueCount]uint32{3: 99}}
	var m Manager
	entries := c.Entries(4)
	for _, e := range entries {
		if err := m.Write(table.Update{New: e}); err != nil {
			t.Fatal(err)
		}
	}
	if m.Config(4) != tas.NewUnscheduledConfig() {
		t.Error("entries take effect before they are published")
	}
	m.Publish()
	got := m.Config(4)
	if !slices.EqualFunc(got.Entries(4), entries, (*table.Entry).Equal) || got.At(2004) != 1 || got.At(2005) != 2 {
		t.Errorf("the port has %v, want %v", got.Entries(4), entries)
	}
	if err := m.Write(table.Update{New: entries[0]}); !errors.Is(err, ErrExists) {
		t.Errorf("a second insert: %v", err)
	}
	if err := m.Write(table.Update{Old: c.Entries(5)[0]}); !errors.Is(err, ErrNotFound) {
		t.Errorf("deleting an entry of another port: %v", err)
	}
}

func TestWriteRejectsOutOfRangeEntries(t *testing.T) {
	port := func(index int, value uint64) *table.Entry {
		e := tas.NewEntry(tas.PortTable, []uint64{1}, make([]uint64, len(tas.PortTable.Actions[0].Params))...)
		e.Args[index] = value
		return e
	}
	for _, e := range []*table.Entry{
		tas.NewEntry(tas.MaxSDUTable, []uint64{1, tas.QueueCount}, 1), tas.NewEntry(tas.MaxSDUTable, []uint64{1 << 16, 0}, 1),
		tas.NewEntry(tas.ListTable, []uint64{1, 1, tas.MaxListLength}, 1, 1), tas.NewEntry(tas.ListTable, []uint64{1, 1, 0}, 256, 1),
		port(0, 256), port(1, 1), port(2, 1<<63-1), port(4, tas.MaxListLength+1), port(5, 1<<63),
	} {
		if new(Manager).Write(table.Update{New: e}) == nil {
			t.Errorf("%s is accepted", e)
		}
	}
}
