package pipeline

import "github.com/psfpd/psfpd/internal/pipeline/table"

// maxTCAMEntries is the number of Tofino's TCAM entries that is allocated to each slice. The
// driver takes 16 for a range that needs one more.
const maxTCAMEntries = 8

// countTCAMEntries returns the number of TCAM entries that a range expands to. Each fixes some
// hex digits, gives the next a range, and leaves the rest as wildcards.
func countTCAMEntries(first, last uint64) (count int) {
	for end := last + 1; first < end; count++ {
		block := uint64(1)
		for first%(16*block) == 0 && first+16*block <= end && 16*block < 1<<StepBits {
			block *= 16
		}
		first += block * min(16-first/block%16, (end-first)/block)
	}
	return count
}

// FitSlices returns entries of Slices in a form of which the target holds its full capacity.
// With RangeExpansion, one that expands to more than maxTCAMEntries is split in two.
func (t Target) FitSlices(entries []*table.Entry) []*table.Entry {
	if !t.RangeExpansion {
		return entries
	}
	const topDigit = 1 << (StepBits - 4)
	fitted := make([]*table.Entry, 0, len(entries))
	for _, entry := range entries {
		schedule, steps := entry.Match[0], entry.Match[1]
		if countTCAMEntries(steps.Value, steps.Bound) <= maxTCAMEntries {
			fitted = append(fitted, entry)
			continue
		}
		boundary := steps.Bound - steps.Bound%topDigit
		early, late := *entry, *entry
		early.Match = []table.Match{schedule, {Value: steps.Value, Bound: boundary - 1}}
		late.Match = []table.Match{schedule, {Value: boundary, Bound: steps.Bound}}
		fitted = append(fitted, &early, &late)
	}
	return fitted
}
