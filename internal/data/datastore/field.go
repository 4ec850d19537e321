package datastore

import (
	"math/bits"
	"strings"

	"github.com/psfpd/psfpd/internal/data/schema"
)

// origin is where the value of a configuration leaf comes from (RFC 8342,
// section 5.3.4).
type origin uint8

const (
	originIntended origin = iota
	originDefault
	originSystem
	originLearned
)

func (o origin) String() string { return [...]string{"intended", "default", "system", "learned"}[o] }

// A field is a leaf, or one value of a leaf-list. The fields at the index of a user-ordered
// list are the keys of its entries, in that order.
//
// A node holds its fields packed into one string, ordered by index: an octet with the index
// and the origin, then the value. The encoding preserves order and is prefix-free, so the keys
// of a list entry, which come first, form its lookup key.
type field struct {
	// index is the schema node's index among its siblings.
	index  int
	origin origin
	value  schema.Value
}

const (
	// ordinalIndex is the index of the hidden key of a keyless list.
	ordinalIndex = -1
	// maxChildren is the number of indexes that fit in one octet with an origin.
	maxChildren = 63

	// A number below longNumberTag is encoded as one octet. A larger one is longNumberTag plus
	// its length, then its octets. A string is textTag, the text, and a zero.
	longNumberTag = 0xF0
	textTag       = 0xFF
)

func appendField(b []byte, f field) []byte {
	return appendValue(append(b, byte(f.index+1)<<2|byte(f.origin)), f.value)
}

func appendValue(b []byte, v schema.Value) []byte {
	switch {
	case v.Text != "":
		return append(append(append(b, textTag), v.Text...), 0)
	case v.Num < longNumberTag:
		return append(b, byte(v.Num))
	}
	size := (bits.Len64(v.Num) + 7) / 8
	b = append(b, byte(longNumberTag+size))
	for i := size - 1; i >= 0; i-- {
		b = append(b, byte(v.Num>>(8*i)))
	}
	return b
}

// peekIndex returns the index of the first field in packed, or maxChildren if it is empty.
func peekIndex(packed string) int {
	if packed == "" {
		return maxChildren
	}
	return int(packed[0]>>2) - 1
}

// cutField returns the first of the packed fields, and the others.
func cutField(packed string) (f field, rest string) {
	f.index, f.origin = int(packed[0]>>2)-1, origin(packed[0]&3)
	switch tag := packed[1]; {
	case tag < longNumberTag:
		f.value.Num = uint64(tag)
		return f, packed[2:]
	case tag == textTag:
		end := 2 + strings.IndexByte(packed[2:], 0)
		f.value.Text = packed[2:end]
		return f, packed[end+1:]
	default:
		end := 2 + int(tag-longNumberTag)
		for i := 2; i < end; i++ {
			f.value.Num = f.value.Num<<8 | uint64(packed[i])
		}
		return f, packed[end:]
	}
}

// skipField returns all but the first of the packed fields.
func skipField(packed string) string {
	switch tag := packed[1]; {
	case tag < longNumberTag:
		return packed[2:]
	case tag == textTag:
		return packed[3+strings.IndexByte(packed[2:], 0):]
	default:
		return packed[2+int(tag-longNumberTag):]
	}
}

// cutFieldRun splits packed after its leading fields with index.
func cutFieldRun(packed string, index int) (run, rest string) {
	for rest = packed; peekIndex(rest) == index; {
		rest = skipField(rest)
	}
	return packed[:len(packed)-len(rest)], rest
}

// packKey returns the packed key for the key values.
func packKey(values ...schema.Value) string {
	b := make([]byte, 0, 32)
	for i, v := range values {
		b = appendField(b, field{index: i, value: v})
	}
	return string(b)
}

// parseKey returns the packed key for keys, and reports whether they are valid for list s.
func parseKey(s *schema.Node, keys []string) (string, bool) {
	if len(keys) == 0 || len(keys) != len(s.Keys) {
		return "", false
	}
	values := make([]schema.Value, len(keys))
	for i, text := range keys {
		var err error
		values[i], err = s.Keys[i].Type.Parse([]byte(text), nil)
		if err != nil {
			return "", false
		}
	}
	return packKey(values...), true
}

// formatKeys is the inverse of parseKey.
func formatKeys(s *schema.Node, key string) []string {
	if key == "" || s.KeyCount == 0 {
		return nil
	}
	texts := make([]string, s.KeyCount)
	for i, leaf := range s.Keys {
		var f field
		f, key = cutField(key)
		texts[i] = leaf.Type.Format(f.value)
	}
	return texts
}
