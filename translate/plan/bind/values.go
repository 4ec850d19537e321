package bind

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/psfpd/psfpd/internal/model"
)

// IterateSorted yields the entries of a YANG list, sorted by key.
func IterateSorted[K cmp.Ordered, V any](list map[K]*V) iter.Seq2[K, *V] {
	return IterateSortedFunc(list, cmp.Compare[K])
}

// IterateSortedFunc is IterateSorted with a comparison function for the keys.
func IterateSortedFunc[K comparable, V any](list map[K]*V, compare func(a, b K) int) iter.Seq2[K, *V] {
	return func(yield func(K, *V) bool) {
		keys := slices.AppendSeq(make([]K, 0, len(list)), maps.Keys(list))
		slices.SortFunc(keys, compare)
		for _, key := range keys {
			if !yield(key, list[key]) {
				return
			}
		}
	}
}

// ListRemovedKeys returns the keys that are in before and not in after, sorted.
func ListRemovedKeys[K cmp.Ordered, V any](before, after map[K]*V) (keys []K) {
	for key := range before {
		if after[key] == nil {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}

// ToOptional converts a leaf that has no default.
func ToOptional[T comparable](leaf *T) model.Optional[T] {
	if leaf == nil {
		return model.Optional[T]{}
	}
	return model.Some(*leaf)
}

// IsFalse reports whether leaf is present and false.
func IsFalse(leaf *bool) bool { return leaf != nil && !*leaf }

// ParseMAC converts a leaf of the type mac-address, which is in canonical form.
func ParseMAC(leaf *string) model.Optional[model.MAC] {
	if leaf == nil {
		return model.Optional[model.MAC]{}
	}
	var address model.MAC
	for octet := range strings.SplitSeq(*leaf, "-") {
		value, _ := strconv.ParseUint(octet, 16, 8)
		address = address<<8 | model.MAC(value)
	}
	return model.Some(address)
}
