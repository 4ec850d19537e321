package interp

// Kind is how a key is matched.
type Kind uint8

// The supported kinds of match.
const (
	Exact Kind = iota
	Ternary
	Range
)

// Key is one match field of a table.
type Key struct {
	Kind  Kind
	Width int

	slot slot
	mask uint64
	// An exact or ternary key is stored in this word of the packed key, shifted. The bounds of a
	// range are stored in this word of the entry and the next.
	word  int
	shift uint8
}

// Action is one of a table's actions, with the widths of its parameters.
type Action struct {
	Name   string
	Widths []int

	address int
}

// TableSpec describes a table. It is read-only.
type TableSpec struct {
	Name    string
	Size    int
	Keys    []Key
	Actions []Action
	// HasPriority indicates that entries have a priority, and Constant that the program
	// fixes them.
	HasPriority, Constant, Counted, Metered bool

	packed, ranges []Key
	// exactMask has the bits of the exact keys.
	exactMask packedKey
	// A stored entry has a head word, keyWordCount words of packed key and the bounds of its
	// ranges. The other fields are the word offsets of its remaining parts.
	keyWordCount, args, counter, meter, tail, stride int

	meterOctets bool
	color       slot
	colorMask   uint64

	miss    int
	entries []Entry
}

const maxKeyWords = 16

type packedKey [maxKeyWords]uint64

// computeLayout assigns the offsets within an entry, and reports whether the key fits.
func (s *TableSpec) computeLayout() bool {
	used := 64
	for i := range s.Keys {
		k := &s.Keys[i]
		s.HasPriority = s.HasPriority || k.Kind != Exact
		if k.Kind == Range {
			continue
		}
		if used+k.Width > 64 {
			s.keyWordCount, used = s.keyWordCount+1, 0
		}
		if s.keyWordCount > maxKeyWords {
			return false
		}
		k.word, k.shift = s.keyWordCount-1, uint8(used)
		used += k.Width
		if k.Kind == Exact {
			s.exactMask[k.word] |= k.mask << k.shift
		}
		s.packed = append(s.packed, *k)
	}
	s.args = 1 + s.keyWordCount
	for i := range s.Keys {
		if k := &s.Keys[i]; k.Kind == Range {
			k.word = s.args
			s.args += 2
			s.ranges = append(s.ranges, *k)
		}
	}
	s.counter = s.args
	for _, a := range s.Actions {
		s.counter = max(s.counter, s.args+len(a.Widths))
	}
	s.meter = s.counter
	if s.Counted {
		s.meter += 2
	}
	s.tail = s.meter
	if s.Metered {
		s.tail += meterWords
	}
	// The tail is the metadata and, in a table with priorities, the entry's mask.
	s.stride = s.tail + 1
	if s.HasPriority {
		s.stride += s.keyWordCount
	}
	return true
}
