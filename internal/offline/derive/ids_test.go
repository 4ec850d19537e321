package derive

import (
	"fmt"
	"maps"
	"slices"
	"testing"
)

func TestCollidingKeysGetDistinctIDsInAnyOrder(t *testing.T) {
	// The range is exactly full, and each key is given twice.
	r := idRange{first: 1000, size: 64}
	var keys []string
	for i := range 2 * r.size {
		keys = append(keys, fmt.Sprint("key ", i%r.size))
	}
	ids := r.assignIDs(keys)
	sorted := slices.Compact(slices.Sorted(maps.Values(ids)))
	if len(sorted) != int(r.size) || sorted[0] != r.first || sorted[len(sorted)-1] != r.first+r.size-1 {
		t.Errorf("got the ids %v", sorted)
	}
	slices.Reverse(keys)
	if !maps.Equal(r.assignIDs(keys), ids) {
		t.Error("the ids depend on the order of the keys")
	}
}

func TestCollidingKeyDoesNotReuseExistingID(t *testing.T) {
	r := getHashedIDRange()
	// These two have the same CRC-32.
	const existing, added, unrelated = "plumless", "buckeroo", "unrelated"
	before, after := r.assignIDs([]string{existing, unrelated}), r.assignIDs([]string{added, existing, unrelated})
	if r.hashKey(added, 0) != before[existing] {
		t.Fatal("the keys do not collide")
	}
	if after[added] == before[existing] || after[added] == after[existing] || after[unrelated] != before[unrelated] {
		t.Errorf("the ids go from %v to %v", before, after)
	}
}
