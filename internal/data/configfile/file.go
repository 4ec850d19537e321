// Package configfile reads a configuration file: XML or JSON, in any common encoding, with or
// without a NETCONF envelope. It reports all errors at once, each with its line number.
package configfile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/dialect"
	"github.com/psfpd/psfpd/internal/data/xmltok"
	"github.com/psfpd/psfpd/internal/fileio"
)

// File is a parsed configuration file.
type File struct {
	Name string
	// Warnings each start with FILE:LINE.
	Warnings []string
	// Default is the default operation: Merge, unless the file is an <rpc> that sets another.
	Default datastore.Operation

	// Derived is true for a file that psfpd derive wrote. It replaces the streams that
	// it holds, where another file is merged.
	Derived bool

	// Either edit is set, or parts, which are the files of Concat.
	edit      *datastore.Edit
	parts     []*File
	lineCount int
	// parseErrors are the errors of the elements that edit omits.
	parseErrors datastore.Errors
}

// Errors holds the errors in one file.
type Errors struct {
	Name string
	List datastore.Errors
	// parts equals File.parts.
	parts []*File
}

// Error returns one line for each error, prefixed with FILE:LINE.
func (e *Errors) Error() string {
	lines := make([]string, len(e.List))
	file := File{Name: e.Name, parts: e.parts}
	for i, one := range e.List {
		lines[i] = file.Position(one.Line) + ": " + one.Message
	}
	if len(lines) >= datastore.MaxErrors {
		lines = append(lines,
			fmt.Sprintf("%s: there may be more errors than these %d", file.Position(e.List[len(lines)-1].Line),
				len(lines)))
	}
	return strings.Join(lines, "\n")
}

func (e *Errors) Unwrap() error { return e.List }

// ReadFile reads the file at path and calls Parse.
func ReadFile(path string) (*File, error) {
	data, err := fileio.ReadFile(path, fileio.Large)
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}

// Parse parses data, the content of the file name. Its error is an *Errors. Unless that is a
// syntax error it also returns a File, whose ApplyTo reports those errors with its own.
func Parse(name string, data []byte) (*File, error) {
	return parseFile(name, data, datastore.SkippedState{})
}

func parseFile(name string, data []byte, skipped datastore.SkippedState) (*File, error) {
	f := &File{Name: name}
	text, err := DecodeText(data)
	if err == nil {
		f.lineCount = 1 + bytes.Count(text, []byte{'\n'})
		err = f.parseText(text, &skipped)
	}
	if syntax := new(xmltok.SyntaxError); errors.As(err, &syntax) {
		err = newLineError(syntax.Line, "malformed XML: %s", syntax.Message)
	}
	if f.edit == nil {
		return nil, f.LocateErrors(err)
	}
	if skipped.Count > 0 {
		f.Warnings = append(f.Warnings,
			fmt.Sprintf("%s:%d: warning: state is skipped: %s", name, skipped.Line, formatSkipped(skipped)))
	}
	f.parseErrors = datastore.FlattenErrors(err)
	return f, f.LocateErrors(err)
}

func formatSkipped(s datastore.SkippedState) string {
	if s.Count == 1 {
		return s.Name
	}
	return fmt.Sprintf("%s and %d more", s.Name, s.Count-1)
}

func newLineError(line int, format string, args ...any) error {
	return &datastore.Error{Tag: datastore.TagMalformedMessage, Line: line, Message: fmt.Sprintf(format, args...)}
}

func (f *File) parseText(text []byte, skipped *datastore.SkippedState) (err error) {
	content := bytes.TrimLeft(text, " \t\r\n")
	line := 1 + bytes.Count(text[:len(text)-len(content)], []byte{'\n'})
	switch {
	case len(content) == 0:
		return newLineError(1, "the file is empty")
	case content[0] == '<':
		// A formatter may have put an XML declaration before the header.
		const maxHeaderOffset = 128
		f.Derived = bytes.Contains(content[:min(len(content), maxHeaderOffset+len(DerivedHeader))],
			[]byte(DerivedHeader))
		return f.parseXML(text, skipped)
	case content[0] != '{':
		return newLineError(line, "the file is neither XML nor a JSON object")
	}
	f.edit, err = dialect.NewReader().ParseJSON(text, skipped)
	if slices.ContainsFunc(datastore.FlattenErrors(err), isP4PSFP) {
		f.edit = nil
		return newLineError(line, "this is P4-PSFP's JSON; `psfpd convert` rewrites it for the published model")
	}
	return err
}

func isP4PSFP(e *datastore.Error) bool {
	return len(e.Path) == 0 &&
		slices.Contains([]string{"stream_filters", "stream_gates", "gate_schedules", "flow_meters"}, e.BadElement)
}

// LoadFile reads the file at path and applies it to base, as ReadFile and ApplyTo do.
func LoadFile(path string, base datastore.Tree) (datastore.Tree, *File, error) {
	f, err := ReadFile(path)
	if f == nil {
		return datastore.Tree{}, nil, err
	}
	tree, err := f.ApplyTo(base)
	return tree, f, err
}

// ApplyTo applies the file to base, which must be valid, and validates the result. After an
// error, which is an *Errors, the tree holds everything that could be applied.
func (f *File) ApplyTo(base datastore.Tree) (datastore.Tree, error) {
	steps, err := f.ApplySteps(base)
	return f.Validate(steps, err)
}

// Validate validates the results of ApplySteps, as ApplyTo does.
func (f *File) Validate(steps []Step, err error) (datastore.Tree, error) {
	base, tree := steps[0].Before, steps[len(steps)-1].After
	invalid := datastore.FlattenErrors(tree.Validate(base)).WithoutFollowOnErrors(f.parseErrors)
	if all := slices.Concat(f.parseErrors, datastore.FlattenErrors(err), invalid); len(all) > 0 {
		return tree, f.LocateErrors(all)
	}
	return tree, nil
}

// LocateErrors converts err, an error in the file's content, to an *Errors sorted by line. It
// derives missing line numbers from the paths. It returns nil for nil.
func (f *File) LocateErrors(err error) error {
	list := datastore.FlattenErrors(err)
	if len(list) == 0 {
		return nil
	}
	for i, e := range list {
		if e.Line == 0 {
			list[i] = new(*e)
			list[i].Line = f.Line(e.Path)
		}
	}
	slices.SortStableFunc(list, func(a, b *datastore.Error) int { return cmp.Compare(a.Line, b.Line) })
	return &Errors{f.Name, list, f.parts}
}

// Content returns the file's edit applied to an empty tree.
func (f *File) Content() (tree datastore.Tree) {
	for _, part := range f.getParts() {
		tree, _ = tree.Apply(part.edit, datastore.Merge) // Deletions fail on an empty tree.
	}
	return tree
}

// Operations yields the nodes that have an operation attribute. f must not be a result of
// Concat.
func (f *File) Operations() iter.Seq2[datastore.Path, datastore.Operation] {
	return f.edit.Operations()
}

// XML returns the file as the content of a <config>, with its operations.
func (f *File) XML() []byte { return f.edit.AppendXML(nil) }
