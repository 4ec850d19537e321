package replay

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/offline/capture"
	"github.com/psfpd/psfpd/internal/pipeline"
)

// encapsulationStats counts the frames whose IP header is inside an encapsulation, such as MACsec.
// No IP identity matches those. It also counts the frames dropped as unclassifiable.
type encapsulationStats struct {
	// hasIPIdentity is true if the active configuration identifies a stream by IP.
	hasIPIdentity bool
	headers       []headerCounter

	unclassifiable frameCounter
}

type headerCounter struct {
	name string
	frameCounter
}

// frameCounter counts frames, and keeps the number of the first.
type frameCounter struct{ count, first uint64 }

func (t *frameCounter) add(number uint64) {
	t.count, t.first = t.count+1, cmp.Or(t.first, number)
}

func (t *frameCounter) String() string {
	if t.count > 1 {
		return fmt.Sprintf("frame %d and %d more", t.first, t.count-1)
	}
	return fmt.Sprintf("frame %d", t.first)
}

// configure records whether config, which becomes active, has an IP identity.
func (h *encapsulationStats) configure(config datastore.Tree) {
	h.hasIPIdentity = false
	for identity := range config.Root().Entries("stream-identity") {
		if identity.Has("ip-stream-identification") {
			h.hasIPIdentity = true
			return
		}
	}
}

func (h *encapsulationStats) inspect(number uint64, f capture.Frame, outcome pipeline.Outcome) {
	if outcome.Unclassifiable {
		h.unclassifiable.add(number)
	}
	if !h.hasIPIdentity {
		return
	}
	name := f.FindIPEncapsulation()
	if name == "" {
		return
	}
	i := slices.IndexFunc(h.headers, func(c headerCounter) bool { return c.name == name })
	if i < 0 {
		i = len(h.headers)
		h.headers = append(h.headers, headerCounter{name: name})
	}
	h.headers[i].add(number)
}

func (h *encapsulationStats) listWarnings() []string {
	var lines []string
	for _, c := range h.headers {
		lines = append(lines, fmt.Sprintf("warning: IP stream identification does not look behind %s, as in %s; "+
			"identify such a stream by its MAC address", c.name, &c.frameCounter))
	}
	if h.unclassifiable.count > 0 {
		lines = append(lines,
			fmt.Sprintf("warning: dropped as unclassifiable, under DROP-FORWARDING: %s; an IP identity "+
				"might match, but the headers are too deep or the datagram's first fragment is missing",
				&h.unclassifiable))
	}
	return lines
}
