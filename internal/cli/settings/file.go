package settings

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"

	"github.com/psfpd/psfpd/internal/data/schema"
	"github.com/psfpd/psfpd/internal/fileio"
)

// FileFlag is the flag that names the settings file.
const FileFlag = "settings"

const pathAnnotation = "psfpd-path"

// MarkPaths marks the named flags as holding a path, or NAME=PATH. In a settings file, a relative
// path is resolved against that file's directory.
func MarkPaths(flags *pflag.FlagSet, names ...string) {
	for _, name := range names {
		flags.Lookup(name).Annotations = map[string][]string{pathAnnotation: nil}
	}
}

// Load sets flags from a YAML file whose keys are their names. A flag on the
// command line overrides the file. A flag that repeats, whose type has the form
// KEY=VALUE, takes a list or a mapping. Each error starts with FILE:LINE.
func Load(path string, flags *pflag.FlagSet) error {
	root, err := parseFile(path)
	if err != nil || root == nil {
		return err
	}
	var errs []error
	lines := map[string]int{}
	for i := 0; i < len(root.Content); i += 2 {
		key, value := root.Content[i], root.Content[i+1]
		var err error
		switch flag := flags.Lookup(key.Value); {
		case flag == nil || !isSettable(flag):
			err = newUnknownSettingError(key.Value, flags)
		case lines[flag.Name] != 0:
			err = fmt.Errorf("%s is already set on line %d", flag.Name, lines[flag.Name])
		case flag.Changed:
			lines[flag.Name] = key.Line
		default:
			lines[flag.Name] = key.Line
			err = setFlag(flag, value, filepath.Dir(path))
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("%s:%d: %w", path, key.Line, err))
		}
	}
	return errors.Join(errs...)
}

// parseFile returns the file's one mapping, or nil if the file is empty.
func parseFile(path string) (*yaml.Node, error) {
	text, err := fileio.ReadFile(path, fileio.Small)
	if err != nil {
		return nil, fmt.Errorf("read the settings: %w", err)
	}
	var root *yaml.Node
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return root, nil
		} else if err != nil {
			return nil, newSyntaxError(path, err)
		}
		switch node := document.Content[0]; {
		case node.Tag == "!!null":
		case root != nil:
			return nil, fmt.Errorf("%s:%d: a second YAML document; put all settings in one", path, node.Line)
		case node.Kind != yaml.MappingNode:
			return nil, fmt.Errorf(`%s:%d: expected lines of the form "name: value"`, path, node.Line)
		default:
			root = node
		}
	}
}

func newSyntaxError(path string, err error) error {
	text := strings.TrimPrefix(err.Error(), "yaml: ")
	if m := regexp.MustCompile(`^line (\d+): (.*)`).FindStringSubmatch(text); m != nil {
		return fmt.Errorf("%s:%s: not YAML: %s", path, m[1], m[2])
	}
	if strings.HasPrefix(text, "found ") || strings.HasPrefix(text, "mapping ") ||
		strings.HasPrefix(text, "did not find ") {
		// The parser gives no number for the first line.
		return fmt.Errorf("%s:1: not YAML: %s", path, text)
	}
	return fmt.Errorf("%s: not YAML in UTF-8 or UTF-16: %s", path, text)
}

func isSettable(f *pflag.Flag) bool { return f.Name != FileFlag && f.Name != "help" }

func newUnknownSettingError(name string, flags *pflag.FlagSet) error {
	normalized := strings.ReplaceAll(strings.ToLower(strings.TrimLeft(name, "-")), "_", "-")
	var names []string
	flags.VisitAll(func(f *pflag.Flag) {
		if isSettable(f) {
			names = append(names, f.Name)
		}
	})
	if suggestion := schema.FindNearest(normalized, names); suggestion != "" {
		return fmt.Errorf("unknown setting %q; did you mean %q?", name, suggestion)
	}
	return fmt.Errorf(`unknown setting %q; the settings are named as the flags in "psfpd serve --help"`, name)
}

func setFlag(flag *pflag.Flag, node *yaml.Node, dir string) error {
	repeats := strings.Contains(flag.Value.Type(), "=")
	texts, err := collectValues(node, repeats)
	if err != nil {
		return fmt.Errorf("%s: %w", flag.Name, err)
	}
	for _, text := range texts {
		if text == "" {
			return fmt.Errorf("%s: has an empty value", flag.Name)
		}
		if _, ok := flag.Annotations[pathAnnotation]; ok {
			text = resolvePath(text, repeats, dir)
		}
		if flag.Value.Type() == "bool" {
			// The decoder also knows YAML 1.1's yes, no, on and off.
			var b bool
			if yaml.Unmarshal([]byte(text), &b) != nil {
				return fmt.Errorf("%s: expected true or false, not %q", flag.Name, text)
			}
			text = fmt.Sprint(b)
		}
		if err := flag.Value.Set(text); err != nil {
			return fmt.Errorf("%s: invalid value %q: %w", flag.Name, text, err)
		}
		flag.Changed = true
	}
	return nil
}

// collectValues returns the command-line arguments that are equivalent to node.
func collectValues(node *yaml.Node, repeats bool) ([]string, error) {
	switch {
	case node.Kind == yaml.AliasNode && node.Alias.Kind == yaml.ScalarNode:
		return collectValues(node.Alias, false)
	case node.Tag == "!!null":
		return nil, errors.New("has no value")
	case node.Kind == yaml.ScalarNode:
		return []string{node.Value}, nil
	case !repeats || node.Kind == yaml.AliasNode:
		return nil, errors.New("takes one value")
	}
	var texts []string
	for i, child := range node.Content {
		if child.Tag == "!!null" && node.Kind == yaml.MappingNode {
			child = &yaml.Node{Kind: yaml.ScalarNode}
		}
		found, err := collectValues(child, node.Kind == yaml.SequenceNode)
		switch {
		case err != nil:
			return nil, fmt.Errorf("the item on line %d %w", child.Line, err)
		case node.Kind == yaml.MappingNode && i%2 == 1:
			texts[len(texts)-1] += "=" + found[0]
		default:
			texts = append(texts, found...)
		}
	}
	return texts, nil
}

func resolvePath(text string, named bool, dir string) string {
	prefix := ""
	if named {
		at := strings.IndexByte(text, '=') + 1
		if at == 0 {
			return text
		}
		prefix, text = text[:at], text[at:]
	}
	if rest, ok := strings.CutPrefix(text, "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			return prefix + filepath.Join(home, rest)
		}
	}
	if text == "" || filepath.IsAbs(text) {
		return prefix + text
	}
	return prefix + filepath.Join(dir, text)
}
