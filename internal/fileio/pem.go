package fileio

import (
	"bytes"
	"fmt"
	"slices"
	"unicode/utf8"
)

// ReadPEM returns the text of a PEM file in the form that encoding/pem requires: ASCII,
// with line feeds and no white space around a line. The file may be in UTF-8, UTF-16,
// UTF-32 or a Windows code page, with or without a byte-order mark.
func ReadPEM(path string) ([]byte, error) {
	text, err := ReadFile(path, Small)
	if err != nil {
		return nil, err
	}
	// PEM is ASCII, to which those encodings add only zero and non-ASCII octets.
	text = slices.DeleteFunc(text, func(octet byte) bool { return octet == 0 || octet >= utf8.RuneSelf })
	if !bytes.Contains(text, []byte("-----BEGIN ")) {
		return nil, fmt.Errorf("%s is not in PEM; openssl converts DER with -inform der", path)
	}
	if !bytes.Contains(text, []byte("\n")) {
		text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	}
	var trimmed []byte
	for line := range bytes.Lines(text) {
		trimmed = append(append(trimmed, bytes.TrimSpace(line)...), '\n')
	}
	return trimmed, nil
}
