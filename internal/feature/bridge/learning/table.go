package learning

import (
	"container/list"
	"time"

	"github.com/tidwall/btree"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
)

// Station is an address in a VLAN, with the port on which it was received.
type Station struct {
	VID     uint16
	Address model.MAC
	Port    uint16
}

// stationKey orders stations by VLAN, then by address.
type stationKey uint64

const addressBits = 48

func (s Station) key() stationKey { return stationKey(s.VID)<<addressBits | stationKey(s.Address) }

func (s Station) newSourceEntry() *table.Entry {
	match := pipeline.Exact(uint64(s.VID), uint64(s.Address), uint64(s.Port))
	return pipeline.NewEntry(pipeline.LearnedSources, match, pipeline.MarkKnownSource)
}

func (s Station) newDestinationEntry() *table.Entry {
	match := pipeline.Exact(uint64(s.VID), uint64(s.Address))
	return pipeline.NewEntry(pipeline.LearnedDestinations, match, pipeline.ToPort, uint64(s.Port))
}

// decodeStation is the inverse of newSourceEntry and newDestinationEntry.
func decodeStation(entry *table.Entry) Station {
	station := Station{VID: uint16(entry.Match[0].Value), Address: model.MAC(entry.Match[1].Value)}
	if entry.Table == pipeline.LearnedSources {
		station.Port = uint16(entry.Match[2].Value)
	} else if len(entry.Args) > 0 {
		station.Port = uint16(entry.Args[0])
	}
	return station
}

// dynamicEntry is a dynamic filtering entry.
type dynamicEntry struct {
	Station
	lastSeen time.Time
	// isSuppressed is true while the station has its source entry, so that its frames are not copied.
	isSuppressed bool
	// element is the entry's position in agingList.
	agingList *list.List
	element   *list.Element
}

func (e *dynamicEntry) moveToBack(agingList *list.List) {
	if e.agingList != nil {
		e.agingList.Remove(e.element)
	}
	e.agingList, e.element = agingList, agingList.PushBack(e)
}

// stationTable holds the dynamic entries, and records the updates that apply its changes to a switch.
//
// The switch does not report when a table entry was last hit. So a station's reports are
// suppressed for only a part of the ageing time. Its entry is then stale, and its next frame
// is copied again. An entry that is stale for a whole ageing time is removed.
type stationTable struct {
	entries map[stationKey]*dynamicEntry
	// fresh and stale hold the entries in order of lastSeen.
	fresh, stale list.List
	// sorted holds the same stations as entries, and is cheap to copy.
	sorted  btree.Map[stationKey, Station]
	updates []table.Update
}

// suppressionDivisor divides the ageing time to give the time for which an entry is fresh.
const suppressionDivisor = 8

func (t *stationTable) addUpdate(before, after *table.Entry) {
	t.updates = append(t.updates, table.Update{Old: before, New: after})
}

// putEntry creates or renews the entry of station, and records no update.
func (t *stationTable) putEntry(station Station, now time.Time) *dynamicEntry {
	entry := t.entries[station.key()]
	if entry == nil {
		entry = new(dynamicEntry)
		t.entries[station.key()] = entry
	}
	entry.Station, entry.lastSeen = station, now
	entry.moveToBack(&t.fresh)
	t.sorted.Set(station.key(), station)
	return entry
}

// refreshStation records that a frame of station was received at now.
func (t *stationTable) refreshStation(station Station, now time.Time) {
	switch entry := t.entries[station.key()]; {
	case entry == nil:
		t.addUpdate(nil, station.newDestinationEntry())
	case entry.Port != station.Port:
		t.addUpdate(entry.newDestinationEntry(), station.newDestinationEntry())
		t.endSuppression(entry)
	}
	entry := t.putEntry(station, now)
	if !entry.isSuppressed {
		entry.isSuppressed = true
		t.addUpdate(nil, station.newSourceEntry())
	}
}

func (t *stationTable) endSuppression(entry *dynamicEntry) {
	if entry.isSuppressed {
		entry.isSuppressed = false
		t.addUpdate(entry.newSourceEntry(), nil)
	}
}

// unlinkEntry deletes entry, and records no update.
func (t *stationTable) unlinkEntry(entry *dynamicEntry) {
	entry.agingList.Remove(entry.element)
	delete(t.entries, entry.key())
	t.sorted.Delete(entry.key())
}

func (t *stationTable) removeEntry(entry *dynamicEntry) {
	t.endSuppression(entry)
	t.addUpdate(entry.newDestinationEntry(), nil)
	t.unlinkEntry(entry)
}

func (t *stationTable) removeFunc(shouldRemove func(Station) bool) {
	for _, station := range t.sorted.Values() {
		if shouldRemove(station) {
			t.removeEntry(t.entries[station.key()])
		}
	}
}

// findNextExpiry returns the entry that next becomes stale or is removed, and when. It
// returns nil for an empty table.
func (t *stationTable) findNextExpiry(agingTime time.Duration) (entry *dynamicEntry, deadline time.Time) {
	freshTime := agingTime / suppressionDivisor
	if front := t.fresh.Front(); front != nil {
		entry = front.Value.(*dynamicEntry)
		deadline = entry.lastSeen.Add(freshTime)
	}
	if front := t.stale.Front(); front != nil {
		oldest := front.Value.(*dynamicEntry)
		if removalTime := oldest.lastSeen.Add(freshTime + agingTime); entry == nil || removalTime.Before(deadline) {
			return oldest, removalTime
		}
	}
	return entry, deadline
}

func (t *stationTable) getAgingDeadline(agingTime time.Duration) (time.Time, bool) {
	entry, deadline := t.findNextExpiry(agingTime)
	return deadline, entry != nil
}

// ageEntries marks as stale or removes at most maxCount entries that are due at now.
func (t *stationTable) ageEntries(now time.Time, agingTime time.Duration, maxCount int) {
	for range maxCount {
		switch entry, deadline := t.findNextExpiry(agingTime); {
		case entry == nil || now.Before(deadline):
			return
		case entry.agingList == &t.fresh:
			t.endSuppression(entry)
			entry.moveToBack(&t.stale)
		default:
			t.removeEntry(entry)
		}
	}
}

// adoptEntries makes the table match the entries of a switch. A known station keeps its age.
func (t *stationTable) adoptEntries(switchEntries []*table.Entry, now time.Time) {
	t.updates = nil
	sources, destinations := map[Station]bool{}, map[Station]bool{}
	for _, entry := range switchEntries {
		if entry.Table == pipeline.LearnedSources {
			sources[decodeStation(entry)] = true
		} else {
			destinations[decodeStation(entry)] = true
		}
	}
	for _, entry := range t.entries {
		if !destinations[entry.Station] || entry.isSuppressed != sources[entry.Station] {
			t.unlinkEntry(entry)
		}
	}
	for _, entry := range switchEntries {
		switch station := decodeStation(entry); {
		case !destinations[station]:
			// Without its destination entry, a source entry would prevent the station from being learned.
			t.addUpdate(entry, nil)
		case t.entries[station.key()] == nil:
			t.putEntry(station, now).isSuppressed = sources[station]
		}
	}
}
