package configfile

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var declaredEncoding = regexp.MustCompile(`^\s*<\?xml\s[^>]*\bencoding\s*=\s*["']([\w.:-]{1,40})["']`)

// DecodeText converts the content of a text file to UTF-8 without a byte order mark.
//
// UTF-16 and UTF-32 are detected by their byte order mark or their zero octets, which is more
// than x/text and x/net/html/charset detect. Other data that is valid UTF-8 is read as UTF-8,
// since editors convert a file without updating its XML declaration. The rest is in the
// declared encoding, or else in Latin-1. Line ends that are a lone CR become LF.
func DecodeText(data []byte) ([]byte, error) {
	from, err := detectEncoding(data)
	if err != nil {
		return nil, err
	}
	if from != nil {
		data, err = from.NewDecoder().Bytes(data)
		if err != nil {
			return nil, fmt.Errorf("the text is invalid in its encoding: %w", err)
		}
	}
	for hasBOM := true; hasBOM; {
		data, hasBOM = bytes.CutPrefix(data, []byte("\uFEFF"))
	}
	if bytes.IndexByte(data, '\n') < 0 && bytes.IndexByte(data, '\r') >= 0 {
		data = bytes.ReplaceAll(data, []byte{'\r'}, []byte{'\n'})
	}
	return data, nil
}

// detectEncoding returns the encoding of data, or nil for UTF-8.
func detectEncoding(data []byte) (encoding.Encoding, error) {
	hasPrefix := func(prefix string) bool { return bytes.HasPrefix(data, []byte(prefix)) }
	isZeroAt := func(i int) bool { return i < len(data) && data[i] == 0 }
	switch {
	case hasPrefix("\x1f\x8b"):
		return nil, errors.New("the file is compressed with gzip; unpack it first")
	case isZeroAt(2) && isZeroAt(3) && (isZeroAt(1) || hasPrefix("\xff\xfe")):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), nil
	case hasPrefix("\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), nil
	case hasPrefix("\xff\xfe") || isZeroAt(1):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), nil
	case hasPrefix("\xfe\xff") || isZeroAt(0):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), nil
	case hasPrefix("\uFEFF") || utf8.Valid(data):
		return nil, nil
	case bytes.IndexByte(data, 0) >= 0:
		return nil, errors.New("the file is binary, not text")
	}
	match := declaredEncoding.FindSubmatch(data[:min(len(data), 1024)])
	if match == nil || strings.HasPrefix(strings.ToLower(string(match[1])), "utf") {
		// Windows-1252 is Latin-1 with letters in place of its unused controls.
		return charmap.Windows1252, checkMixedEncoding(data)
	}
	declared, err := htmlindex.Get(strings.Replace(strings.ToLower(string(match[1])), "latin-", "latin", 1))
	if err != nil {
		return nil, fmt.Errorf("the encoding %s is not known; save the file as UTF-8", match[1])
	}
	return declared, nil
}

// checkMixedEncoding rejects data that is only partly UTF-8, which no single encoding decodes
// correctly.
func checkMixedEncoding(data []byte) error {
	invalidOffset, hasMultibyte := -1, false
	for i := 0; i < len(data); {
		r, size := utf8.DecodeRune(data[i:])
		hasMultibyte = hasMultibyte || size > 1
		if invalidOffset < 0 && r == utf8.RuneError && size == 1 {
			invalidOffset = i
		}
		i += size
	}
	if !hasMultibyte {
		return nil
	}
	line := 1 + bytes.Count(data[:invalidOffset], []byte{'\n'})
	return newLineError(line, "the octet %#02x on line %d is not UTF-8, though other letters of the file are; "+
		"type that character again", data[invalidOffset], line)
}
