package xmltok

import (
	"bytes"
	"unicode/utf8"
)

// maxAttrs bounds the attributes of one element, which are compared in pairs.
const maxAttrs = 256

// Attr is an attribute. A namespace declaration is one too, with Space XMLNS.
type Attr struct {
	Prefix, Local, Space, Value string
}

// Attrs returns the attributes of the last start tag, valid until the next one. If that tag
// was malformed, they are the ones before the error.
func (d *Decoder) Attrs() []Attr { return d.attrs }

// Attr returns the value of one attribute of the last start tag.
func (d *Decoder) Attr(namespace, local string) (string, bool) {
	for _, a := range d.attrs {
		if a.Local == local && a.Space == namespace {
			return a.Value, true
		}
	}
	return "", false
}

type markupKind uint8

const (
	otherMarkup markupKind = iota
	startTag
	endTag
)

// readMarkup reads the tag at '<'. It leaves other markup to readCharData.
func (d *Decoder) readMarkup() markupKind {
	if d.pos+1 < len(d.data) {
		switch d.data[d.pos+1] {
		case '/':
			d.readEndTag()
			return endTag
		case '!', '?':
			return otherMarkup
		}
	}
	d.readStartTag()
	return startTag
}

func (d *Decoder) readEndTag() {
	d.pos += len("</")
	var expected []byte
	if n := len(d.open); n > 0 {
		expected = d.open[n-1].name
		if end := d.pos + len(expected); end < len(d.data) && d.data[end] == '>' &&
			bytes.Equal(d.data[d.pos:end], expected) {
			d.pos = end + 1
			d.popElement()
			return
		}
	}
	name, _, _ := d.readQName()
	d.skipSpace()
	switch {
	case expected == nil:
		d.setError("</%s> ends no element", truncateText(name))
	case !bytes.Equal(name, expected):
		d.setError("<%s> is ended by </%s>", truncateText(expected), truncateText(name))
	case !d.acceptByte('>'):
		d.setError("</%s lacks its '>'", truncateText(name))
	default:
		d.popElement()
	}
}

func (d *Decoder) readStartTag() {
	d.start = d.pos
	d.pos++
	d.attrs, d.namespace = d.attrs[:0], ""
	var name []byte
	name, d.prefix, d.local = d.readQName()
	if len(d.open) >= d.maxDepth {
		d.setLimitError("elements nest deeper than %d levels", d.maxDepth)
	}
	if d.err != nil {
		return
	}
	d.open = append(d.open, element{name, d.activeBindingCount})
	if !d.acceptByte('>') {
		d.readAttributes(name)
		d.resolveAttrs()
	}
	d.namespace = d.defaultNamespace
	if d.prefix != nil {
		var ok bool
		d.namespace, ok = d.Lookup(string(d.prefix))
		if !ok {
			d.setErrorAt(d.start, "the prefix of <%s> is not declared", truncateText(name))
		}
	}
}

// readAttributes reads the rest of a start tag.
func (d *Decoder) readAttributes(tag []byte) {
	for d.err == nil {
		before := d.pos
		d.skipSpace()
		switch {
		case d.acceptByte('>'):
			return
		case bytes.HasPrefix(d.data[d.pos:], []byte("/>")):
			d.pos += len("/>")
			d.selfClosed = true
			return
		case d.pos == before || d.pos == len(d.data) || d.data[d.pos] == '<':
			d.setError("<%s lacks its '>'", truncateText(tag))
		case len(d.attrs) == maxAttrs:
			d.setLimitError("an element has more than %d attributes", maxAttrs)
		default:
			d.readAttribute()
		}
	}
}

func (d *Decoder) readAttribute() {
	name, prefix, local := d.readQName()
	d.skipSpace()
	equals := d.acceptByte('=')
	d.skipSpace()
	if !equals || !d.acceptByte('"') && !d.acceptByte('\'') {
		d.setError("the attribute %s needs '=' and a value in quotes", truncateText(name))
		return
	}
	value := d.readAttrValue(d.data[d.pos-1])
	if d.err != nil {
		return
	}
	a := Attr{Prefix: d.internString(prefix), Local: d.internString(local), Value: d.internString(value)}
	switch {
	case a.Prefix == "xmlns":
		a.Space = XMLNS
		d.bindPrefix(a.Local, a.Value)
	case a.Prefix == "" && a.Local == "xmlns":
		a.Space = XMLNS
		d.bindPrefix("", a.Value)
	}
	if d.err == nil {
		d.attrs = append(d.attrs, a)
	}
}

// resolveAttrs resolves the namespaces of the attributes. It truncates them at the first one
// that has an undeclared prefix or is a duplicate.
func (d *Decoder) resolveAttrs() {
	for i := range d.attrs {
		a, ok := &d.attrs[i], true
		if a.Space == "" && a.Prefix != "" {
			a.Space, ok = d.Lookup(a.Prefix)
			if !ok {
				d.setErrorAt(d.start, "the prefix of the attribute %s is not declared",
					truncateText([]byte(a.Prefix+":"+a.Local)))
			}
		}
		for _, b := range d.attrs[:i] {
			if a.Local == b.Local && a.Space == b.Space {
				ok = false
				d.setErrorAt(d.start, "the attribute %s is given twice", truncateText([]byte(a.Local)))
			}
		}
		if !ok {
			d.attrs = d.attrs[:i]
			return
		}
	}
}

// internString returns b as a string, without allocating for one that it has cached.
func (d *Decoder) internString(b []byte) string {
	s, ok := d.interned[string(b)]
	if !ok {
		s = string(b)
		if len(d.interned) < 256 {
			d.interned[s] = s
		}
	}
	return s
}

// readQName reads a qualified name. The prefix is nil where there is none.
func (d *Decoder) readQName() (qualified, prefix, local []byte) {
	from := d.pos
	local = d.readNCName()
	if d.acceptByte(':') {
		prefix, local = local, d.readNCName()
	}
	return d.data[from:d.pos], prefix, local
}

// readNCName reads a name that has no colon.
func (d *Decoder) readNCName() []byte {
	rest, n := d.data[d.pos:], 0
	for {
		for n < len(rest) && charClasses[rest[n]]&nameChar != 0 {
			n++
		}
		if n == len(rest) || rest[n] < utf8.RuneSelf {
			break
		}
		r, size := utf8.DecodeRune(rest[n:])
		if size == 1 || !isNameRune(r, n == 0) {
			break
		}
		n += size
	}
	switch {
	case len(rest) == 0:
		d.setError("the document ends inside a tag")
	case n == 0 || rest[0] < 'A':
		d.setError("expected a name at %q; in text, write '<' as &lt;", truncateText(rest))
	}
	d.pos += n
	return rest[:n]
}

func (d *Decoder) acceptByte(c byte) bool {
	if d.pos < len(d.data) && d.data[d.pos] == c {
		d.pos++
		return true
	}
	return false
}

func (d *Decoder) skipSpace() {
	data, pos := d.data, d.pos
	for pos < len(data) && charClasses[data[pos]]&spaceChar != 0 {
		pos++
	}
	d.pos = pos
}
