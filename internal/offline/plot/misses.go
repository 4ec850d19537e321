package plot

import (
	"maps"
	"math"
	"slices"
)

// missStats summarizes the frames that missed an open slice on one side.
type missStats struct {
	count uint64
	// maxDistance is the largest miss, and position that frame's position on its track.
	maxDistance, position float64
	// counts is a histogram of the distances. They are rounded to four significant digits, which
	// bounds the memory for a capture of any length.
	counts map[float64]uint64
}

func (m *missStats) add(distance, position float64) {
	if m.counts == nil {
		m.counts = map[float64]uint64{}
	}
	precision := math.Pow(10, max(math.Floor(math.Log10(max(distance, 1)))-3, 0))
	m.counts[math.Round(distance/precision)*precision]++
	m.count++
	if distance >= m.maxDistance {
		m.maxDistance, m.position = distance, position
	}
}

// median returns the lower median.
func (m *missStats) median() float64 {
	var below uint64
	for _, distance := range slices.Sorted(maps.Keys(m.counts)) {
		below += m.counts[distance]
		if 2*below >= m.count {
			return min(distance, m.maxDistance)
		}
	}
	return 0
}
