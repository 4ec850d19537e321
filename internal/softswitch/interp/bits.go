package interp

import "encoding/binary"

// ReadBits returns the field of width bits, at most 64, that starts offset bits into b.
func ReadBits(b []byte, offset, width int) (v uint64) {
	for end := offset + width; offset < end; {
		left := 8 - offset&7
		take := min(left, end-offset)
		v = v<<take | uint64(b[offset>>3])>>(left-take)&makeMask(take)
		offset += take
	}
	return v
}

// BitWriter appends fields to Octets, most significant bit first.
type BitWriter struct {
	Octets []byte
	// The top used bits of word have not been appended yet.
	word uint64
	used int
}

// Write appends v as a field of width bits, at most 64. v must fit the field.
func (w *BitWriter) Write(v uint64, width int) {
	w.used += width
	if w.used >= 64 {
		w.used -= 64
		w.Octets = binary.BigEndian.AppendUint64(w.Octets, w.word|v>>uint(w.used))
		w.word = 0
	}
	w.word |= v << uint(64-w.used)
}

// Flush pads the last octet with zeros, and returns all octets. No Write may follow.
func (w *BitWriter) Flush() []byte {
	return binary.BigEndian.AppendUint64(w.Octets, w.word)[:len(w.Octets)+(w.used+7)/8]
}
