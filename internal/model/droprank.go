package model

import (
	"cmp"
	"slices"
)

// DropStats summarizes the frames that one stream filter drops.
type DropStats struct {
	// Dropping is set if the filter has dropped a frame in the last seconds.
	Dropping bool
	// Rate is in frames per second, and Total in frames.
	Rate, Total uint64
}

// The drop classes, in the order of their rank.
const (
	classDropping = iota
	classHasDropped
	classNeverDropped
	dropClassCount
)

func (s DropStats) class() int {
	switch {
	case s.Dropping || s.Rate > 0:
		return classDropping
	case s.Total > 0:
		return classHasDropped
	}
	return classNeverDropped
}

// DropOrder is the order of streams within one class of RankByDrops.
type DropOrder int

const (
	// InputOrder keeps the streams in their positions while their rates change.
	InputOrder DropOrder = iota
	// HighestRateFirst orders by descending Rate, then by descending Total.
	HighestRateFirst
)

// RankByDrops returns streams in three classes: those that are dropping frames, those
// that have dropped any, and the rest. The sort is stable.
func RankByDrops[S any](streams []S, getStats func(S) DropStats, order DropOrder) []S {
	var classes [dropClassCount][]S
	for _, stream := range streams {
		class := getStats(stream).class()
		classes[class] = append(classes[class], stream)
	}
	if order == HighestRateFirst {
		for _, class := range classes[:classNeverDropped] {
			slices.SortStableFunc(class, func(a, b S) int {
				statsA, statsB := getStats(a), getStats(b)
				return cmp.Or(cmp.Compare(statsB.Rate, statsA.Rate), cmp.Compare(statsB.Total, statsA.Total))
			})
		}
	}
	return slices.Concat(classes[:]...)
}
