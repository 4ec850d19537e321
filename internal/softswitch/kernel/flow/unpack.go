package flow

import "github.com/psfpd/psfpd/internal/softswitch/interp"

// UnpackKey is the inverse of PackKey. It sets the exact and ternary elements of matches.
func (t *Table) UnpackKey(key, mask []uint64, matches []interp.Match) {
	for i, k := range t.Keys {
		p := t.keyPositions[i]
		if k.Kind != interp.Range {
			matches[i] = interp.Match{Value: key[p.word] >> p.shift & t.KeyMasks[i]}
		}
		if k.Kind == interp.Ternary {
			matches[i].Bound = mask[p.word] >> p.shift & t.KeyMasks[i]
		}
	}
}
