package xmltok

import (
	"bytes"
	"strconv"
	"unicode/utf8"
)

// readCharData reads up to the next tag, through references, CDATA sections,
// comments and processing instructions.
func (d *Decoder) readCharData() []byte {
	from := d.pos
	d.skipPlain()
	if rest := d.data[d.pos:]; len(rest) > 1 && rest[0] == '<' && rest[1] != '!' && rest[1] != '?' {
		return d.data[from:d.pos]
	}
	d.buf = append(d.buf[:0], d.data[from:d.pos]...)
	for d.err == nil && d.pos < len(d.data) {
		switch rest := d.data[d.pos:]; {
		case rest[0] == '&':
			d.buf = d.appendReference(d.buf)
		case bytes.HasPrefix(rest, []byte("]]>")):
			d.setError("]]> is not allowed in text; write '>' as &gt;")
		case rest[0] != '<':
			d.buf = d.appendChar(d.buf)
		case bytes.HasPrefix(rest, []byte("<!--")):
			d.skipComment()
		case bytes.HasPrefix(rest, []byte("<![CDATA[")):
			d.buf = d.appendSection(d.buf, "<![CDATA[", "]]>")
		case bytes.HasPrefix(rest, []byte("<?")):
			d.skipInstruction()
		case bytes.HasPrefix(rest, []byte("<!")):
			d.setError("a DOCTYPE or other declaration is not allowed")
		default:
			return d.buf
		}
	}
	return d.buf
}

func (d *Decoder) skipPlain() {
	data, pos := d.data, d.pos
	for pos < len(data) && charClasses[data[pos]]&plainChar != 0 {
		pos++
	}
	d.pos = pos
}

// appendChar appends the next character, with line ends normalized to '\n'.
func (d *Decoder) appendChar(to []byte) []byte {
	if d.acceptByte('\r') {
		d.acceptByte('\n')
		return append(to, '\n')
	}
	r, size := utf8.DecodeRune(d.data[d.pos:])
	switch {
	case r == utf8.RuneError && size == 1:
		d.setError("the octet %#02x is not UTF-8", d.data[d.pos])
	case !IsChar(r):
		d.setError("XML does not allow the character %U", r)
	}
	d.pos += size
	return append(to, d.data[d.pos-size:d.pos]...)
}

// appendReference appends the character that the reference at '&' denotes.
func (d *Decoder) appendReference(to []byte) []byte {
	const maxLength = 32
	rest := d.data[d.pos+1 : min(d.pos+maxLength, len(d.data))]
	name, _, closed := bytes.Cut(rest, []byte(";"))
	r := rune(-1)
	switch string(name) {
	case "lt":
		r = '<'
	case "gt":
		r = '>'
	case "amp":
		r = '&'
	case "apos":
		r = '\''
	case "quot":
		r = '"'
	default:
		if digits, ok := bytes.CutPrefix(name, []byte("#")); ok {
			base := 10
			digits, ok = bytes.CutPrefix(digits, []byte("x"))
			if ok {
				base = 16
			}
			if n, err := strconv.ParseUint(string(digits), base, 31); err == nil {
				r = rune(n)
			}
		}
	}
	if !closed || !IsChar(r) {
		d.setError("%q is not a character reference; write '&' as &amp;", "&"+string(name))
		return to
	}
	d.pos += len("&;") + len(name)
	return utf8.AppendRune(to, r)
}

// appendSection appends the characters between the delimiters open and end.
func (d *Decoder) appendSection(to []byte, open, end string) []byte {
	length := bytes.Index(d.data[d.pos+len(open):], []byte(end))
	if length < 0 {
		d.setError("%s is never closed by %s", open, end)
		return to
	}
	d.pos += len(open)
	for stop := d.pos + length; d.pos < stop && d.err == nil; {
		to = d.appendChar(to)
	}
	if d.err == nil {
		d.pos += len(end)
	}
	return to
}

func (d *Decoder) skipComment() {
	d.buf = d.appendSection(d.buf, "<!--", "--")[:len(d.buf)]
	if !d.acceptByte('>') {
		d.setError("-- is not allowed inside a comment")
	}
}

// skipInstruction skips a processing instruction. It also accepts an XML declaration between
// roots, since clients put white space before it.
func (d *Decoder) skipInstruction() {
	from := d.pos
	d.pos += len("<?")
	if target := d.readNCName(); bytes.EqualFold(target, []byte("xml")) && len(d.open) > 0 {
		d.setError("an XML declaration is not allowed inside an element")
	}
	d.pos = from
	d.buf = d.appendSection(d.buf, "<?", "?>")[:len(d.buf)]
}

// readAttrValue reads up to the closing quote, with white space normalized to ' '.
func (d *Decoder) readAttrValue(quote byte) []byte {
	from := d.pos
	for d.pos < len(d.data) && charClasses[d.data[d.pos]]&(plainChar|spaceChar) == plainChar && d.data[d.pos] != quote {
		d.pos++
	}
	value := d.data[from:d.pos:d.pos]
	for d.err == nil && !d.acceptByte(quote) {
		switch {
		case d.pos == len(d.data) || d.data[d.pos] == '<':
			d.setError("an attribute's value lacks its closing quote, or holds '<'")
		case d.data[d.pos] == '&':
			value = d.appendReference(value)
		default:
			value = d.appendChar(value)
			if last := &value[len(value)-1]; charClasses[*last]&spaceChar != 0 {
				*last = ' '
			}
		}
	}
	return value
}
