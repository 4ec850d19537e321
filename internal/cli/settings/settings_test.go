package settings_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
	"golang.org/x/text/encoding/unicode"

	"github.com/psfpd/psfpd/internal/cli/settings"
)

// loadSettings parses a command line and then a file, and returns the flags that are set.
func loadSettings(t *testing.T, text string, args ...string) (string, error) {
	t.Helper()
	flags := pflag.NewFlagSet("serve", pflag.ContinueOnError)
	flags.Var(settings.Address(new(string)), "listen", "")
	flags.Var(new(settings.Ports), "port", "")
	flags.Var(&settings.Pairs{Form: "NAME=FILE"}, "user", "")
	flags.Var(settings.Size(new(int64)), "size", "")
	flags.Var(settings.Count(new(int)), "count", "")
	flags.Var(settings.Duration(new(time.Duration)), "wait", "")
	flags.Var(settings.Enum(new(string), "text", "json"), "format", "")
	flags.String("state-dir", "", "")
	flags.Bool("startup", false, "")
	settings.MarkPaths(flags, "user", "state-dir")
	dir := t.TempDir()
	path := filepath.Join(dir, "s.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := flags.Parse(args); err != nil {
		t.Fatal(err)
	}
	err := settings.Load(path, flags)
	var set []string
	flags.VisitAll(func(f *pflag.Flag) {
		if f.Changed {
			set = append(set, f.Name+" "+strings.ReplaceAll(f.Value.String(), dir, "DIR"))
		}
	})
	return strings.Join(set, "; "), err
}

func TestFileSetsFlags(t *testing.T) {
	const clean = "listen: '[::1]:830'\nport:\n  a: 0\n  b: 1\nsize: 64MiB\nstartup: yes\nstate-dir: s\nuser: [x=/k, y=k, z=]\n"
	const want = "listen [::1]:830; port a=0,b=1; size 64 MiB; startup true; state-dir DIR/s; user x=/k,y=DIR/k,z="
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	if err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{
		"clean": clean, "BOM": "\uFEFF" + clean, "UTF-16": wide, "CRLF": strings.ReplaceAll(clean, "\n", "\r\n"),
		"markers": "# note\n---\n" + clean + "...\n",
	} {
		if got, err := loadSettings(t, text); got != want || err != nil {
			t.Errorf("%s: %s, %v", name, got, err)
		}
	}
	if got, err := loadSettings(t, "port: {a: 0}\ncount: 3", "--port", "c=2"); got != "count 3; port c=2" || err != nil {
		t.Errorf("with a flag as well: %s, %v", got, err)
	}
	if got, err := loadSettings(t, "# nothing\n"); got != "" || err != nil {
		t.Errorf("with no setting: %s, %v", got, err)
	}
}

func TestFileErrorsIncludeLineNumber(t *testing.T) {
	for text, want := range map[string]string{
		"\nports: {a: 0}":         `s.yaml:2: unknown setting "ports"; did you mean "port"?`,
		"listne: x":               `did you mean "listen"?`,
		"State_Dir: x":            `did you mean "state-dir"?`,
		"count: 1\ncount: 2":      "s.yaml:2: count is already set on line 1",
		"count: 0\nwait: 30":      "s.yaml:2: wait: invalid value \"30\"",
		"count:":                  "s.yaml:1: count: has no value",
		"state-dir: ''":           "s.yaml:1: state-dir: has an empty value",
		"count: [1, 2]":           "takes one value",
		"size: 1,5MiB":            "expected a positive size",
		"format: xml":             "expected text or json",
		"listen: 830":             "expected HOST:PORT",
		"startup: perhaps":        "expected true or false",
		"port: {a: 1, b: 1}":      "a=1 is already given",
		"port: {a: 512}":          "from 0 to 511",
		"port: {a b: 1}":          "has a space",
		"user: [x=a, x=b]":        "x is already given",
		"```yaml":                 "s.yaml:1: not YAML",
		"count: \xfc":             "in UTF-8 or UTF-16",
		"count=1":                 `s.yaml:1: expected lines of the form "name: value"`,
		"port:\n\ta: 1":           "s.yaml:2: not YAML",
		"count: 1\n---\ncount: 2": "s.yaml:3: a second YAML document",
	} {
		if _, err := loadSettings(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %s", text, err, want)
		}
	}
}
