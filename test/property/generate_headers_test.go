package property

import (
	"slices"

	"github.com/psfpd/psfpd/internal/testutil/frametest"
)

// drawFrame returns a random drawFrame. Some have headers up to the parser's limits or beyond, and some are fragments.
func (g *generator) drawFrame(o *oracle) frame {
	if f := g.firstFragment; f.from.IsValid() && g.withProbability(8) {
		// These octets are data, and must not be read as ports.
		f.fragment, f.fromPort, f.toPort = frametest.LaterFragment, 7, pickOne[uint16](g, 7, 319)
		return f
	}
	f := g.drawPlainFrame(o)
	if g.withProbability(20) {
		g.addInnerTags(&f)
	}
	if f.from.IsValid() && g.withProbability(30) {
		g.addExtensions(&f)
	}
	if f.from.IsValid() && g.withProbability(15) {
		g.makeFragment(&f)
	}
	f.rest = max(f.rest, len(f.appendHeaders(nil))+g.IntN(2))
	if !g.stateless && (f.fragment == frametest.FirstFragment || f.fragment == frametest.ShortFirstFragment) {
		g.firstFragment = f
	}
	return f
}

func (g *generator) addInnerTags(f *frame) {
	for range pickOne(g, 1, 1, 2, 3, 8, 9) {
		f.innerTags = append(f.innerTags, pickOne(g, frametest.CTag, frametest.STag, frametest.LegacySTag, frametest.RTag))
	}
	if !f.tagged && f.innerTags[0] == frametest.CTag {
		// A C-tag in first position is no inner one.
		f.innerTags[0] = frametest.RTag
	}
}

func (g *generator) addExtensions(f *frame) {
	for range pickOne(g, 1, 1, 1, 2, 4, 5, 8, 9) {
		e := frametest.Extension{Protocol: frametest.Authentication, Size: pickOne(g, 12, 24, 28)}
		if f.from.Is6() && g.withProbability(80) {
			e.Protocol = pickOne(g, frametest.HopByHop, frametest.Routing, frametest.DestinationOptions)
			e.Size = pickOne(g, 8, 8, 8, 16, 24, pickOne(g, 136, 264, 272))
		}
		f.extensions = append(f.extensions, e)
	}
}

func (g *generator) makeFragment(f *frame) {
	g.lastDatagramID++
	f.datagramID = g.lastDatagramID
	f.fragment = pickOne(g, frametest.FirstFragment, frametest.FirstFragment, frametest.FirstFragment,
		frametest.ShortFirstFragment, frametest.LaterFragment, frametest.Unfragmented)
	if f.from.Is6() {
		header := frametest.Extension{Protocol: frametest.FragmentHeader, Size: 8}
		f.extensions = slices.Insert(f.extensions, g.IntN(len(f.extensions)+1), header)
	}
}
