package configfile

import (
	"bytes"
	"errors"
	"slices"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/dialect"
	"github.com/psfpd/psfpd/internal/data/xmltok"
)

// endOfMessage is the delimiter of RFC 6242, section 4.3.
const endOfMessage = "]]>]]>"

// parseXML parses the data in text, with or without a NETCONF envelope.
func (f *File) parseXML(text []byte, skipped *datastore.SkippedState) error {
	d := xmltok.NewDecoder(bytes.TrimSuffix(bytes.TrimRight(text, " \t\r\n"), []byte(endOfMessage)), 0)
	atStart := d.Clone()
	if found, err := d.NextChild(); err != nil {
		return err
	} else if !found {
		return newLineError(1, "the file holds no element")
	}
	name := d.Local()
	envelopes := []string{"rpc", "rpc-reply", "edit-config", "edit-data", "copy-config", "config", "data"}
	if !slices.Contains(envelopes, name) {
		return f.parseContent(atStart, skipped)
	}
	e := envelopeReader{file: f, d: d, skipped: skipped}
	line, err := d.Line(), e.readElement()
	if err == nil {
		var more bool
		more, err = d.NextChild()
		if more {
			err = newLineError(d.Line(), "<%s> follows the end of <%s>", d.Local(), name)
		}
	}
	if err == nil && f.edit == nil {
		err = newLineError(line, "the <%s> holds no <config> or <data>", name)
	}
	if err != nil {
		f.edit = nil
		return err
	}
	return e.dataErrors
}

func (f *File) parseContent(d *xmltok.Decoder, skipped *datastore.SkippedState) (err error) {
	f.edit, err = dialect.NewReader().ParseSaved(d, skipped)
	return err
}

// envelopeReader reads NETCONF's envelope elements. It matches local names only, since saved
// files often lack the namespace.
type envelopeReader struct {
	file    *File
	d       *xmltok.Decoder
	skipped *datastore.SkippedState
	// dataErrors are the errors in the data, which do not abort parsing.
	dataErrors error
}

func (e *envelopeReader) readElement() error {
	name, line := e.d.Local(), e.d.Line()
	switch name {
	case "config":
		return e.readData(nil)
	case "data":
		return e.readData(e.skipped)
	case "copy-config":
		e.file.Default = datastore.Replace
		return e.readChildren()
	case "rpc", "rpc-reply", "edit-config", "edit-data", "validate", "source":
		return e.readChildren()
	case "target", "datastore", "test-option", "error-option":
		// The command's flags set the target datastore and these options.
		return e.d.Skip()
	case "default-operation":
		text, err := e.d.ReadText()
		if err != nil && !errors.Is(err, xmltok.ErrElement) {
			return err
		}
		op, ok := datastore.ParseOperation(string(xmltok.TrimSpace(text)))
		e.file.Default = op
		if !ok || op != datastore.Merge && op != datastore.Replace && op != datastore.None {
			return newLineError(line, "default-operation must be merge, replace or none")
		}
		return nil
	case "rpc-error":
		return newLineError(line, "the reply is an error, and holds no configuration")
	}
	return newLineError(line, "found <%.64s> where an <edit-config>, a <config> or a <data> was expected", name)
}

func (e *envelopeReader) readChildren() error {
	for {
		more, err := e.d.NextChild()
		if !more {
			return err
		}
		if err := e.readElement(); err != nil {
			return err
		}
	}
}

func (e *envelopeReader) readData(skipped *datastore.SkippedState) error {
	if e.file.edit != nil {
		return newLineError(e.d.Line(), "the file has a second <%s>", e.d.Local())
	}
	e.dataErrors = e.file.parseContent(e.d, skipped)
	if e.file.edit == nil {
		return e.dataErrors
	}
	return nil
}
