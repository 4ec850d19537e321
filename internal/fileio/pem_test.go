package fileio

import (
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func writeTempFile(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file.pem")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestReadPEMAcceptsEncodingsAndLineEndings(t *testing.T) {
	payload := strings.Repeat("\x00\xff payload", 20)
	block := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: []byte(payload)}))
	for name, e := range map[string]encoding.Encoding{
		"UTF-8":           unicode.UTF8,
		"UTF-8 with BOM":  unicode.UTF8BOM,
		"UTF-16LE":        unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE no BOM": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32LE":        utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"Windows-1252":    charmap.Windows1252,
	} {
		for _, prefix := range []string{"", "subject=Müller\n"} {
			for _, newline := range []string{"\n", "\r", " \r\n  "} {
				content, err := e.NewEncoder().String(strings.ReplaceAll(prefix+block, "\n", newline))
				if err != nil {
					t.Fatal(err)
				}
				text, err := ReadPEM(writeTempFile(t, content))
				if got, _ := pem.Decode(text); err != nil || got == nil || string(got.Bytes) != payload {
					t.Errorf("%s, prefix %q, newline %q: got %q, %v", name, prefix, newline, text, err)
				}
			}
		}
	}
}

func TestReadPEMRejectsDER(t *testing.T) {
	_, err := ReadPEM(writeTempFile(t, "\x30\x82\x01\x0a\x02\x82"))
	if err == nil || !strings.Contains(err.Error(), "file.pem is not in PEM") {
		t.Errorf("got %v", err)
	}
}
