package derive

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"
)

// An object's id is a hash of a key that describes the object, so that it depends neither
// on the position of its row nor on the other rows. Agents store these ids: a change of
// a key's format, of the hash or of a range renumbers every running stream.

// idRange is the ids from first to first+size-1.
type idRange struct{ first, size uint32 }

// getHashedIDRange returns the range of handles, of gates, and of the filters of rows that have a
// priority and no id. It lies above streamlist.MaxID.
func getHashedIDRange() idRange { return idRange{1 << 30, 1 << 31} }

// getAnyPriorityIDRange returns the range of the filters of rows with neither a priority nor an id.
// The lowest id takes precedence, so it follows the hashed range.
func getAnyPriorityIDRange() idRange { return idRange{3 << 30, 1 << 30} }

// hashKey returns the id that key requests at an attempt, which counts from 0.
func (r idRange) hashKey(key string, attempt int) uint32 {
	if attempt == 0 {
		// A CRC is linear, so keys with consecutive addresses collide far less than random ones.
		return r.first + crc32.ChecksumIEEE([]byte(key))%r.size
	}
	digest := sha256.Sum256(fmt.Appendf(nil, "%d %s", attempt, key))
	return r.first + binary.BigEndian.Uint32(digest[:])%r.size
}

// assignIDs gives each key a distinct id, whatever their order. A key may repeat, and
// there must be at most r.size distinct ones. Keys that collide all move to other ids,
// so that a new object never inherits the id, and the counters, of an existing one.
func (r idRange) assignIDs(keys []string) map[string]uint32 {
	ids := make(map[string]uint32, len(keys))
	used := make(map[uint32]bool, len(keys))
	for attempt := 0; len(keys) > 0; attempt++ {
		requests, contested := make(map[uint32]string, len(keys)), map[uint32]bool{}
		for _, key := range keys {
			id := r.hashKey(key, attempt)
			if other, requested := requests[id]; used[id] || requested && other != key {
				contested[id] = true
			}
			requests[id] = key
		}
		for id, key := range requests {
			if !contested[id] {
				ids[key], used[id] = id, true
			}
		}
		var remaining []string
		for _, key := range keys {
			if _, assigned := ids[key]; !assigned {
				remaining = append(remaining, key)
			}
		}
		keys = remaining
	}
	return ids
}
