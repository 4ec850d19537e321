package learning

import (
	"maps"
	"slices"
)

// queueCapacity is the maximum number of stations that wait to be learned. Further ones
// are dropped, and reported again by their next frames.
const queueCapacity = 4096

// stationQueue is a FIFO that holds the latest report of each station. Its zero value is empty.
type stationQueue struct {
	stations map[stationKey]Station
	order    []stationKey
}

// push reports false if the queue is full.
func (q *stationQueue) push(station Station) bool {
	if _, isQueued := q.stations[station.key()]; !isQueued {
		if len(q.order) == queueCapacity {
			return false
		}
		q.order = append(q.order, station.key())
	}
	if q.stations == nil {
		q.stations = map[stationKey]Station{}
	}
	q.stations[station.key()] = station
	return true
}

// pop removes and returns the first maxCount stations, or fewer.
func (q *stationQueue) pop(maxCount int) (stations []Station) {
	count := min(maxCount, len(q.order))
	for _, key := range q.order[:count] {
		stations = append(stations, q.stations[key])
		delete(q.stations, key)
	}
	q.order = q.order[count:]
	return stations
}

func (q *stationQueue) isEmpty() bool { return len(q.order) == 0 }

func (q *stationQueue) removePort(port uint16) {
	q.order = slices.DeleteFunc(q.order, func(key stationKey) bool { return q.stations[key].Port == port })
	maps.DeleteFunc(q.stations, func(_ stationKey, station Station) bool { return station.Port == port })
}
