package psfp

import (
	"maps"
	"slices"

	"github.com/tidwall/btree"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/translate/plan"
)

// guardSet holds the entries of pipeline.IPGuards. They drop a frame whose headers the
// pipeline could not parse as far as the ports, if an IP identity might match it.
//
// An identity has up to two entries for each of its ports: one for frames whose IP
// header is unknown, and one for those whose protocol and ports are. If these would
// not fit, each port with an IP identity has one entry that matches all such frames.
type guardSet struct {
	// identities holds the IP identities by index, and is immutable once it is shared.
	identities *btree.Map[uint32, *model.Identity]
	// portCounts counts them by the match of each port on which they receive.
	portCounts map[table.Match]int
	entries    []*table.Entry
}

// updateGuards applies the identities of c to the guards.
func (e *editor) updateGuards(c *model.Change) {
	if next, isChanged := e.guards.applyChange(e.target, c); isChanged {
		next.entries = next.buildEntries(e.target)
		e.tx.ReplaceEntries(e.guards.entries, next.entries)
		e.guards = next
	}
}

// applyChange returns g with the identities after c, and whether an IP identity has changed.
func (g guardSet) applyChange(t *plan.Target, c *model.Change) (_ guardSet, isChanged bool) {
	putIdentity := func(index uint32, id *model.Identity) {
		old, _ := g.identities.Get(index)
		if id != nil && id.Method != model.IP {
			id = nil
		}
		if old == nil && id == nil || old != nil && id != nil && matchSameFrames(old, id) {
			return
		}
		if !isChanged {
			g.identities, g.portCounts, isChanged = g.identities.Copy(), maps.Clone(g.portCounts), true
		}
		if old != nil {
			g.identities.Delete(index)
			g.addToCounts(matchInputPorts(t, old), -1)
		}
		if id != nil {
			g.identities.Set(index, id)
			g.addToCounts(matchInputPorts(t, id), 1)
		}
	}
	for _, index := range c.RemovedIdentities {
		putIdentity(index, nil)
	}
	for _, id := range c.Identities {
		putIdentity(id.Index, id)
	}
	return g, isChanged
}

// matchSameFrames reports whether two IP identities match the same frames on the same ports.
func matchSameFrames(a, b *model.Identity) bool {
	return a.Header == b.Header && getFlow(a) == getFlow(b) &&
		slices.Equal(a.OutFacingInput, b.OutFacingInput) && slices.Equal(a.InFacingOutput, b.InFacingOutput) &&
		slices.Equal(a.OutFacingOutput, b.OutFacingOutput) && slices.Equal(a.InFacingInput, b.InFacingInput)
}

func (g guardSet) addToCounts(ports []table.Match, delta int) {
	for _, port := range ports {
		g.portCounts[port] += delta
	}
}

// maxPreciseGuards is the number of pairs of an IP identity and a port up to which each
// has its own entries. Old and new entries together then fit every target's table.
const maxPreciseGuards = 120

func (g guardSet) buildEntries(t *plan.Target) (entries []*table.Entry) {
	addEntry := func(match []table.Match) {
		keyCount := len(pipeline.IPGuards.Keys)
		e := pipeline.NewEntry(pipeline.IPGuards, slices.Concat(match, make([]table.Match, keyCount-len(match))),
			pipeline.DropUnclassifiable)
		e.Priority = 1
		entries = append(entries, e)
	}
	pairCount := 0
	for _, count := range g.portCounts {
		pairCount += count
	}
	if pairCount > maxPreciseGuards {
		for _, port := range t.Ports {
			if match := matchPort(port.Number); g.portCounts[match]+g.portCounts[table.Match{}] > 0 {
				addEntry([]table.Match{match})
			}
		}
		return entries
	}
	g.identities.Scan(func(_ uint32, id *model.Identity) bool {
		for _, port := range matchInputPorts(t, id) {
			link := matchLinkLayer(id, port)
			addEntry(slices.Concat(link, []table.Match{matchIf(true, 0, 1)}))
			// An identity with no protocol and no port can be matched from the IP header alone.
			if f := getFlow(id); f.Protocol != 0 || f.SourcePort != 0 || f.DestinationPort != 0 {
				addEntry(slices.Concat(link, []table.Match{matchIf(true, 1, 1)}, matchNetworkLayer(f)))
			}
		}
		return true
	})
	return deduplicateEntries(entries)
}

// deduplicateEntries keeps the first entry with each key. It modifies entries.
func deduplicateEntries(entries []*table.Entry) []*table.Entry {
	seen := make(map[table.ID]bool, len(entries))
	return slices.DeleteFunc(entries, func(e *table.Entry) bool {
		id := e.ID()
		isDuplicate := seen[id]
		seen[id] = true
		return isDuplicate
	})
}
