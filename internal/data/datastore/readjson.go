package datastore

import (
	"bytes"
	"encoding/json/jsontext"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/psfpd/psfpd/internal/data/schema"
	"github.com/psfpd/psfpd/internal/data/xmltok"
)

// ParseJSON is ParseSaved for the JSON of RFC 7951, with or without RESTCONF's "data" wrapper.
// A syntax error gives one malformed-message, and no Edit.
func (r Reader) ParseJSON(data []byte, skipped *SkippedState) (*Edit, error) {
	return readJSON(r.newFileEditBuilder(skipped), data)
}

// ParseJSON is Reader.ParseJSON without a dialect.
func ParseJSON(data []byte, skipped *SkippedState) (*Edit, error) {
	return Reader{}.ParseJSON(data, skipped)
}

func readJSON(b *editBuilder, data []byte) (*Edit, error) {
	// The edit builder reports a duplicate name, with its path.
	decoder := jsontext.NewDecoder(bytes.NewBuffer(data), jsontext.AllowDuplicateNames(true),
		jsontext.AllowInvalidUTF8(true))
	r := &jsonReader{editBuilder: b, data: data, decoder: decoder, line: 1}
	if r.readToken().Kind() == '{' {
		r.readMembers()
	} else if r.err == nil {
		r.err = errors.New("expected an object")
	}
	if rest := bytes.TrimLeft(data[r.offset:], jsonWhitespace); r.err == nil && len(rest) > 0 {
		r.advanceTo(len(data) - len(rest))
		r.err = errors.New("there is more after the object")
	}
	if r.err != nil {
		return nil, Errors{{Tag: TagMalformedMessage, Line: r.line, Message: "malformed JSON: " + r.err.Error()}}
	}
	return r.buildEdit()
}

const jsonWhitespace = " \t\r\n"

type jsonReader struct {
	*editBuilder
	data    []byte
	decoder *jsontext.Decoder
	// line is the line number of the last token, which ends at offset.
	line, offset int
	// wrapped is true once RESTCONF's "data" has been entered.
	wrapped bool
	// err is the first syntax error. After one, each token is the zero Token.
	err error
}

func (r *jsonReader) advanceTo(offset int) {
	r.line += bytes.Count(r.data[r.offset:offset], []byte{'\n'})
	r.offset = offset
}

// readToken returns the next token. Its text is valid until the decoder is used again.
func (r *jsonReader) readToken() jsontext.Token {
	if r.err != nil {
		return jsontext.Token{}
	}
	token, err := r.decoder.ReadToken()
	r.advanceTo(int(r.decoder.InputOffset()))
	if err != nil {
		r.setSyntaxError(err)
	} else if r.decoder.StackDepth() > xmltok.DefaultMaxDepth {
		r.err = fmt.Errorf("values nest deeper than %d levels", xmltok.DefaultMaxDepth)
	}
	return token
}

// setSyntaxError records err. Unless the text is only truncated, it moves line to
// the token after the last valid one.
func (r *jsonReader) setSyntaxError(err error) {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		r.err = errors.New("the text ends inside an object")
		return
	}
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		err = syntax.Err
	}
	r.err = err
	rest := bytes.TrimPrefix(bytes.TrimLeft(r.data[r.offset:], jsonWhitespace), []byte{','})
	r.advanceTo(len(r.data) - len(bytes.TrimLeft(rest, jsonWhitespace)))
}

// hasMoreItems reports whether the object or array has another item, or else reads its end.
func (r *jsonReader) hasMoreItems() bool {
	if kind := r.decoder.PeekKind(); r.err == nil && kind != '}' && kind != ']' && kind != 0 {
		return true
	}
	r.readToken()
	return false
}

// skipValue reads the rest of the value that starts with first, which is the last token
// read. Decoder.SkipValue would apply neither the depth limit nor the line count.
func (r *jsonReader) skipValue(first jsontext.Token) {
	if kind := first.Kind(); kind == '{' || kind == '[' {
		for depth := r.decoder.StackDepth(); r.err == nil && r.decoder.StackDepth() >= depth; {
			r.readToken()
		}
	}
}

func (r *jsonReader) readMembers() {
	for r.hasMoreItems() {
		name := r.readToken().String()
		line, first := r.line, r.readToken()
		if r.err != nil {
			return
		}
		if len(r.open) == 1 && !r.wrapped && (name == "ietf-restconf:data" || name == "data") &&
			first.Kind() == '{' {
			r.wrapped = true
			r.readMembers()
		} else if space, local := r.splitName(name); r.isDeferred(space, []byte(local)) {
			elements := r.readElements(space, local, first, line)
			r.currentItem().deferred = append(r.currentItem().deferred, elements...)
		} else if s := r.resolveMember(name, line); s != nil {
			r.readContent(s, first, line)
		} else {
			r.skipValue(first)
		}
	}
}

// splitName returns the namespace and the local name of a member. An unqualified name matches
// any module.
func (r *jsonReader) splitName(name string) (space, local string) {
	if module, local, qualified := strings.Cut(name, ":"); qualified {
		return lookupNamespace(module), local
	}
	if s := r.currentItem().schema.Child(name); s != nil {
		return s.Module.Namespace, name
	}
	return "", name
}

// lookupNamespace returns the namespace of module, or module itself if it is not served.
func lookupNamespace(module string) string {
	if served := schema.ModuleByName(module); served != nil {
		return served.Namespace
	}
	return module
}

// resolveMember returns the schema node for the member name, or nil.
func (r *jsonReader) resolveMember(name string, line int) *schema.Node {
	if strings.HasPrefix(name, "@") {
		r.addError(nil, nil,
			&Error{
				Tag: TagUnknownAttribute, BadAttribute: formatText(name), Line: line,
				Message: "annotations such as " + formatText(name) + " are not supported",
			})
		return nil
	}
	space, name := r.splitName(name)
	s := r.resolveName(space, []byte(name), line)
	if s != nil && s.Parent != r.currentItem().schema {
		r.addError(nil, nil, &Error{
			Tag: TagUnknownElement, BadElement: s.Name, Line: line,
			Message: s.Name + " belongs inside " + s.Parent.Name,
		})
		return nil
	}
	return s
}

func (r *jsonReader) readContent(s *schema.Node, first jsontext.Token, line int) {
	switch {
	case s.Kind == schema.Container:
		r.readObject(s, first, line)
	case s.Kind == schema.Leaf && s.Type.Base != schema.Empty:
		r.readScalar(s, first, line)
	case first.Kind() != '[':
		r.rejectValueKind(s, first, line)
	case s.Kind == schema.Leaf:
		items, null := 0, false
		for ; r.hasMoreItems(); items++ {
			token := r.readToken()
			null = token.Kind() == 'n'
			r.skipValue(token)
		}
		if items == 1 && null {
			r.addLeaf(s, inherit, nil, nil, line)
		} else {
			r.rejectValueKind(s, jsontext.Null, line)
		}
	default:
		for r.hasMoreItems() {
			if token := r.readToken(); s.Kind == schema.List {
				r.readObject(s, token, r.line)
			} else {
				r.readScalar(s, token, r.line)
			}
		}
	}
}

func (r *jsonReader) readObject(s *schema.Node, first jsontext.Token, line int) {
	switch {
	case first.Kind() != '{':
		r.rejectValueKind(s, first, line)
	case r.beginItem(s, inherit, line):
		r.readMembers()
		r.endItem()
	default:
		r.skipValue(first)
	}
}

// readScalar accepts a quoted or unquoted value, regardless of the leaf's type.
func (r *jsonReader) readScalar(s *schema.Node, token jsontext.Token, line int) {
	switch token.Kind() {
	case '"', '0', 't', 'f':
		r.addLeaf(s, inherit, []byte(token.String()), nil, line)
	default:
		r.rejectValueKind(s, token, line)
	}
}

func (r *jsonReader) rejectValueKind(s *schema.Node, first jsontext.Token, line int) {
	expected := map[schema.Kind]string{
		schema.Container: "an object", schema.List: "an array of objects",
		schema.LeafList: "an array of values", schema.Leaf: "one value",
	}[s.Kind]
	if s.Kind == schema.Leaf && s.Type.Base == schema.Empty {
		expected = "[null]"
	}
	r.rejectChild(s, line, TagInvalidValue, "must be %s", expected)
	r.skipValue(first)
}
