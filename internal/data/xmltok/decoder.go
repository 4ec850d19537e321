// Package xmltok is a pull parser for XML that is entirely in memory.
//
// It is strict where encoding/xml is not (undeclared prefixes, repeated attributes), rejects a
// DOCTYPE, bounds nesting, and does not allocate for a plain element. A document may have
// several roots, as NETCONF content does.
package xmltok

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
)

// DefaultMaxDepth is the default limit on the nesting depth of elements.
const DefaultMaxDepth = 128

// ErrElement is returned by ReadText for an element that has child elements. They have been
// skipped, and reading can continue.
var ErrElement = errors.New("found an element where a value was expected")

// SyntaxError reports input that is not well formed, or that exceeds a limit. Once a Decoder
// has returned one, it returns the same from every call.
type SyntaxError struct {
	Line    int
	Message string
	// Limit is set if the input exceeds the limit on depth or attributes. It may be well
	// formed.
	Limit bool
}

func (e *SyntaxError) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Message) }

// element is an element whose end tag has not been read.
type element struct {
	name []byte
	// outerBindingCount is the number of bindings that were in scope before it.
	outerBindingCount int
}

// Decoder reads a document. After NextChild has found an element, the caller reads it to its
// end with ReadText, with Skip, or with NextChild until that returns false.
type Decoder struct {
	data     []byte
	pos      int
	maxDepth int
	err      error

	open []element
	// selfClosed is true if the innermost element was written as <a/>.
	selfClosed bool

	bindings []binding
	// activeBindingCount counts the bindings in scope. Later ones belong to the element that
	// just ended, and are kept for Lookup until the next call.
	activeBindingCount int
	// bindingByPrefix maps each prefix to its innermost index in bindings.
	bindingByPrefix map[string]int
	// defaultNamespace is the namespace of names with no prefix.
	defaultNamespace string
	interned         map[string]string

	// These describe the last start tag.
	start         int
	namespace     string
	prefix, local []byte
	attrs         []Attr

	// buf holds text that is not a contiguous slice of the input.
	buf []byte
	// line is the line number at lineOffset.
	line, lineOffset int
}

// NewDecoder returns a decoder for UTF-8 data, which must not change while it
// is in use. A maxDepth of 0 means DefaultMaxDepth.
func NewDecoder(data []byte, maxDepth int) *Decoder {
	if maxDepth <= 0 {
		maxDepth = DefaultMaxDepth
	}
	return &Decoder{
		data:            bytes.TrimPrefix(data, []byte("\uFEFF")),
		maxDepth:        maxDepth,
		line:            1,
		bindingByPrefix: map[string]int{},
		interned:        map[string]string{},
	}
}

// Clone returns an independent decoder at the same position.
func (d *Decoder) Clone() *Decoder {
	c := *d
	c.open, c.bindings, c.attrs = slices.Clone(d.open), slices.Clone(d.bindings), slices.Clone(d.attrs)
	c.bindingByPrefix, c.interned, c.buf = maps.Clone(d.bindingByPrefix), map[string]string{}, nil
	return &c
}

// Namespace returns the namespace of the last start tag, which may be empty.
func (d *Decoder) Namespace() string { return d.namespace }

// Local returns the name of the last start tag without its prefix.
func (d *Decoder) Local() string { return string(d.local) }

// LocalBytes is Local without the copy.
func (d *Decoder) LocalBytes() []byte { return d.local }

// Prefix returns the prefix of the last start tag.
func (d *Decoder) Prefix() string { return string(d.prefix) }

// Depth returns the number of elements that have started and not ended.
func (d *Decoder) Depth() int { return len(d.open) }

// Offset returns how many octets have been read.
func (d *Decoder) Offset() int { return d.pos }

// Rest returns the input that has not been read.
func (d *Decoder) Rest() []byte { return d.data[d.pos:] }

// Line returns the line of the last start tag, counted from 1.
func (d *Decoder) Line() int { return d.lineAt(d.start) }

func (d *Decoder) lineAt(offset int) int {
	if offset < d.lineOffset {
		d.line, d.lineOffset = 1, 0
	}
	d.line += bytes.Count(d.data[d.lineOffset:offset], []byte{'\n'})
	d.lineOffset = offset
	return d.line
}

// NextChild advances to the next child of the current element, or to the next root. It returns
// false once it has read the element's end tag, or at the end of the document. Text other than
// white space is an error.
func (d *Decoder) NextChild() (bool, error) {
	if d.beginCall() {
		return false, d.err
	}
	for {
		d.skipSpace()
		if d.pos < len(d.data) && d.data[d.pos] == '<' {
			if kind := d.readMarkup(); kind != otherMarkup {
				return kind == startTag && d.err == nil, d.err
			}
		} else if d.pos == len(d.data) {
			return false, d.checkEOF()
		}
		d.readBlankText()
		if d.err != nil {
			return false, d.err
		}
	}
}

// readBlankText reads character data, and fails unless it is white space.
func (d *Decoder) readBlankText() {
	d.skipSpace()
	at := d.pos
	if text := TrimSpace(d.readCharData()); len(text) > 0 {
		d.setErrorAt(at, "found the text %q where an element was expected", truncateText(text))
	}
}

// ReadText reads the current element to its end and returns its text without comments. The
// text is valid until the next call.
func (d *Decoder) ReadText() ([]byte, error) {
	text, child, err := d.ReadContent()
	if !child {
		return text, err
	}
	if err := d.skipToDepth(len(d.open) - 2); err != nil {
		return nil, err
	}
	return nil, ErrElement
}

// ReadContent reads an element that may hold either text or elements. It reads the text up to
// the element's end, or through the start tag of a child, which it then reports as NextChild
// does.
func (d *Decoder) ReadContent() (text []byte, child bool, err error) {
	if d.beginCall() {
		return nil, false, d.err
	}
	text = d.readCharData()
	if d.err != nil {
		return nil, false, d.err
	}
	if d.pos == len(d.data) {
		return text, false, d.checkEOF()
	}
	kind := d.readMarkup()
	return text, kind == startTag && d.err == nil, d.err
}

// Skip reads the current element to its end.
func (d *Decoder) Skip() error { return d.skipToDepth(len(d.open) - 1) }

func (d *Decoder) skipToDepth(depth int) error {
	for len(d.open) > max(depth, 0) && d.err == nil {
		_, _, _ = d.ReadContent() // The error stays in d.err.
	}
	return d.err
}

// beginCall does the work that the previous call deferred. It returns true if that closed a
// self-closing element, or after an error.
func (d *Decoder) beginCall() bool {
	if len(d.bindings) > d.activeBindingCount {
		d.unbindPrefixes()
	}
	if d.selfClosed && d.err == nil {
		d.selfClosed = false
		d.popElement()
		return true
	}
	return d.err != nil
}

func (d *Decoder) popElement() {
	last := len(d.open) - 1
	d.activeBindingCount = d.open[last].outerBindingCount
	d.open = d.open[:last]
}

func (d *Decoder) checkEOF() error {
	if n := len(d.open); n > 0 {
		d.setError("the document ends inside <%s>", truncateText(d.open[n-1].name))
	}
	return d.err
}

func (d *Decoder) setError(format string, args ...any) { d.setErrorAt(d.pos, format, args...) }

func (d *Decoder) setErrorAt(offset int, format string, args ...any) {
	if d.err == nil {
		d.err = &SyntaxError{Line: d.lineAt(offset), Message: fmt.Sprintf(format, args...)}
	}
}

func (d *Decoder) setLimitError(format string, limit int) {
	if d.err == nil {
		d.err = &SyntaxError{Line: d.lineAt(d.pos), Message: fmt.Sprintf(format, limit), Limit: true}
	}
}

// truncateText shortens input that goes into a message.
func truncateText(b []byte) []byte {
	const maxLength = 48
	if len(b) > maxLength {
		return append(bytes.ToValidUTF8(b[:maxLength], nil), "..."...)
	}
	return b
}
