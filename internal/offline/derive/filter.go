package derive

import (
	"fmt"

	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/offline/streamlist"
)

// assignFilterIDs sets the filterID of each hop: its id, or a hash of its match and priority.
func (b *builder) assignFilterIDs(hops []*hop) {
	keys, hopsByRange := map[idRange][]string{}, map[idRange][]*hop{}
	for _, h := range hops {
		h.filterID = h.ID.Value
		if h.ID.Set {
			continue
		}
		r, key := getAnyPriorityIDRange(), h.matchKey
		if h.Priority.Set {
			r, key = getHashedIDRange(), fmt.Sprintf("%s%s=%d", key, streamlist.Priority, h.Priority.Value)
		}
		keys[r], hopsByRange[r] = append(keys[r], key), append(hopsByRange[r], h)
	}
	for _, r := range []idRange{getHashedIDRange(), getAnyPriorityIDRange()} {
		ids, displaced := r.assignIDs(keys[r]), map[uint32]*hop{}
		for i, h := range hopsByRange[r] {
			h.filterID = ids[keys[r][i]]
			hash := r.hashKey(keys[r][i], 0)
			if h.filterID == hash {
				continue
			}
			if other := displaced[hash]; other != nil && other.filterID != h.filterID {
				b.list.AddCellWarning(h.Stream, streamlist.ID, "this row and line %d hash to the same id, so both get other ids; "+
					"if only one of them is new, give it an id, and the other keeps its counters", other.Line)
			}
			displaced[hash] = h
		}
	}
}

func (b *builder) addFilter(h *hop, handle, gateID uint32) {
	f := b.newFilter(h.filterID, handle, gateID)
	f.Description = buildDescription(h)
	if h.Priority.Set {
		f.PrioritySpec = gen.PriorityZero + gen.Priority(h.Priority.Value)
		if destination := getMatch(h).Destination; destination.Set {
			f.UnmatchedPriorities = getUnmatchedPriorities(destination.Value)
		}
	}
	if h.Frames > 0 {
		f.MaxSduSize = new(h.getFrameLength() - model.AddressOctets)
		f.FlowMeterEnable, f.FlowMeterRef = new(true), new(h.filterID)
		b.addMeter(h)
	}
}

// newFilter adds a filter for every priority, with no size limit and no meter.
func (b *builder) newFilter(id, handle, gateID uint32) *gen.StreamFilter {
	f := b.component.GetOrCreateStreamFilters().GetOrCreateStreamFilterInstanceTable(id)
	f.StreamHandle, f.StreamGateRef, f.PrioritySpec = new(handle), new(gateID), gen.PriorityWildcard
	f.MaxSduSize, f.FlowMeterEnable = new(uint32(0)), new(false)
	return f
}

// getUnmatchedPriorities exempts priority 0 for a unicast destination, which is a station
// that also receives best effort.
func getUnmatchedPriorities(destination model.MAC) gen.UnmatchedPriorities {
	if destination.IsGroup() {
		return gen.UnmatchedPrioritiesAll
	}
	return gen.UnmatchedPrioritiesNonZero
}
