package p4info

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/psfpd/psfpd/internal/pipeline/p4config"
)

// tableSize is the number of entries that a table is guaranteed to hold. Insertion into a hash
// table fails before it reaches its size, so the program declares it larger and annotates
// these figures.
type tableSize struct {
	// capacity is for a configuration, and reserve for the duration of a commit.
	capacity, reserve int
}

func readTableSize(t *p4config.Table) (tableSize, error) {
	capacity, err := readAnnotation(t, "@capacity(", t.Size, t.Size)
	if err != nil {
		return tableSize{}, err
	}
	reserve, err := readAnnotation(t, "@reserve(", 0, t.Size-capacity)
	return tableSize{int(capacity), int(reserve)}, err
}

// readAnnotation returns the argument of an annotation: a number, or a product, which
// p4c leaves as written.
func readAnnotation(t *p4config.Table, prefix string, defaultValue, limit int64) (int64, error) {
	for _, annotation := range t.GetPreamble().GetAnnotations() {
		product, ok := strings.CutPrefix(annotation, prefix)
		if !ok {
			continue
		}
		value := int64(1)
		for text := range strings.SplitSeq(strings.TrimSuffix(product, ")"), "*") {
			factor, err := strconv.ParseInt(strings.TrimSpace(text), 10, 32)
			value *= factor
			if err != nil || value < 1 || value > limit {
				return 0, fmt.Errorf("%s is not a number from 1 to %d, which its size of %d allows", annotation, limit, t.Size)
			}
		}
		return value, nil
	}
	return defaultValue, nil
}
