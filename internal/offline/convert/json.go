package convert

import (
	"bytes"
	"encoding/json/jsontext"
	"errors"
	"fmt"
	"io"
	"math"
	"math/big"
	"slices"
	"strconv"

	"github.com/psfpd/psfpd/internal/data/schema"
)

// jsonValue is a JSON value with its line number.
type jsonValue struct {
	line int
	// token is a scalar, or the delimiter that opens an object or an array.
	token jsontext.Token
	// key is set on the members of an object.
	key   string
	items []*jsonValue
}

type jsonReader struct {
	*jsontext.Decoder
	data []byte
	// newlineCount is the number of newlines in data[:offset].
	offset, newlineCount int
}

// advanceTo returns the line number of offset. Offsets must not decrease.
func (r *jsonReader) advanceTo(offset int64) int {
	end := max(r.offset, min(int(offset), len(r.data)))
	r.newlineCount += bytes.Count(r.data[r.offset:end], []byte("\n"))
	r.offset = end
	return r.newlineCount + 1
}

func parseJSON(data []byte, diags *diagnostics) *jsonValue {
	decoder := jsontext.NewDecoder(bytes.NewBuffer(data), jsontext.AllowDuplicateNames(true),
		jsontext.AllowInvalidUTF8(true))
	r := &jsonReader{Decoder: decoder, data: data}
	v, err := r.readValue()
	rest := bytes.TrimLeft(data[r.InputOffset():], " \t\r\n")
	switch syntax, isSyntax := errors.AsType[*jsontext.SyntacticError](err); {
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		diags.addError(r.advanceTo(int64(len(data)-1)), "not JSON: unexpected end of JSON input")
	case isSyntax:
		diags.addError(r.advanceTo(syntax.ByteOffset), "not JSON: %v", syntax.Err)
	case err != nil:
		diags.addError(r.advanceTo(r.InputOffset()), "not JSON: %v", err)
	case len(rest) > 0:
		diags.addError(r.advanceTo(int64(len(data)-len(rest))), "not JSON: there is more after the top-level value")
	default:
		return v
	}
	return nil
}

// readValue reads one value recursively. The decoder limits the depth.
func (r *jsonReader) readValue() (*jsonValue, error) {
	token, err := r.ReadToken()
	if err != nil {
		return nil, err
	}
	v := &jsonValue{line: r.advanceTo(r.InputOffset()), token: token.Clone()}
	kind := token.Kind()
	if kind != '{' && kind != '[' {
		return v, nil
	}
	for next := r.PeekKind(); next != '}' && next != ']' && next != 0; next = r.PeekKind() {
		var key string
		if kind == '{' {
			if token, err = r.ReadToken(); err != nil {
				return nil, err
			}
			key = token.String()
		}
		item, err := r.readValue()
		if err != nil {
			return nil, err
		}
		item.key = key
		v.items = append(v.items, item)
	}
	_, err = r.ReadToken()
	return v, err
}

func (v *jsonValue) String() string {
	switch v.token.Kind() {
	case '"':
		return strconv.Quote(v.token.String())
	case '{':
		return "an object"
	case '[':
		return "an array"
	}
	return v.token.String()
}

// jsonObject reads the members of a JSON object, and records errors in diags.
type jsonObject struct {
	*jsonValue
	diags *diagnostics
	// label names the object in messages.
	label         string
	requestedKeys []string
}

// getMember returns the member key, or nil if it is absent or null. Of duplicates, the last is
// used.
func (o *jsonObject) getMember(key string) *jsonValue {
	o.requestedKeys = append(o.requestedKeys, key)
	for _, v := range slices.Backward(o.items) {
		if v.key == key {
			if v.token.Kind() == 'n' {
				return nil
			}
			return v
		}
	}
	return nil
}

func (o *jsonObject) hasMember(key string) bool { return o.getMember(key) != nil }

func (o *jsonObject) getLine(key string) int {
	if v := o.getMember(key); v != nil {
		return v.line
	}
	return o.line
}

func (o *jsonObject) addError(key, format string, args ...any) {
	o.diags.addError(o.getLine(key), "%s: %s", o.label, fmt.Sprintf(format, args...))
}

func (o *jsonObject) addWarning(key, format string, args ...any) {
	o.diags.addWarning(o.getLine(key), "%s: %s", o.label, fmt.Sprintf(format, args...))
}

// requireMembers records an error for each of keys that is absent, and reports whether all are
// present.
func (o *jsonObject) requireMembers(keys ...string) bool {
	complete := true
	for _, key := range keys {
		if !o.hasMember(key) {
			o.addError(key, "%s is missing", key)
			complete = false
		}
	}
	return complete
}

// readUint returns the member key as an integer from 0 to maxValue, or 0 if it is absent.
func (o *jsonObject) readUint(key string, maxValue uint64) uint64 {
	v := o.getMember(key)
	if v == nil {
		return 0
	}
	n, ok := v.toInteger()
	if !ok || n < 0 || uint64(n) > maxValue {
		o.addError(key, "%s is %s, and must be an integer from 0 to %d", key, v, maxValue)
		return 0
	}
	return uint64(n)
}

// readID reads the required ID in the member key and, if it is valid, appends it to o.label.
func (o *jsonObject) readID(key string) (id uint64, ok bool) {
	before := len(o.diags.errors)
	o.requireMembers(key)
	id = o.readUint(key, math.MaxUint32)
	if len(o.diags.errors) > before {
		return 0, false
	}
	o.label = fmt.Sprintf("%s %d", o.label, id)
	return id, true
}

// toInteger returns v as an integer. It also accepts forms such as 4e8 and 400.0.
func (v *jsonValue) toInteger() (int64, bool) {
	if v.token.Kind() != '0' {
		return 0, false
	}
	f, _, err := big.ParseFloat(v.token.String(), 10, 128, big.ToNearestEven)
	if err != nil {
		return 0, false
	}
	n, accuracy := f.Int64()
	return n, accuracy == big.Exact
}

// readBool returns the member key as a boolean, or false if it is absent.
func (o *jsonObject) readBool(key string) bool {
	v := o.getMember(key)
	if v == nil {
		return false
	}
	if n, ok := v.toInteger(); ok && (n == 0 || n == 1) {
		return n == 1
	}
	kind := v.token.Kind()
	if kind != 't' && kind != 'f' {
		o.addError(key, "%s is %s, and must be true or false", key, v)
	}
	return kind == 't'
}

func (o *jsonObject) readString(key string) string {
	v := o.getMember(key)
	if v == nil {
		return ""
	}
	if v.token.Kind() != '"' {
		o.addError(key, "%s is %s, and must be a string", key, v)
		return ""
	}
	return v.token.String()
}

// visitObjects visits the objects of an array, and then warns of their unknown keys.
func (o *jsonObject) visitObjects(key, label string, visit func(*jsonObject)) {
	v := o.getMember(key)
	if v == nil {
		return
	}
	if v.token.Kind() != '[' {
		o.addError(key, "%s is %s, and must be an array", key, v)
		return
	}
	for _, item := range v.items {
		if item.token.Kind() != '{' {
			o.diags.addError(item.line, "%s holds %s, where an object belongs", key, item)
			continue
		}
		inner := &jsonObject{jsonValue: item, diags: o.diags, label: label}
		visit(inner)
		inner.warnUnusedMembers()
	}
}

// warnUnusedMembers warns of duplicate members, and of those that getMember was never called
// for.
func (o *jsonObject) warnUnusedMembers() {
	known := slices.Clone(o.requestedKeys)
	unused := slices.DeleteFunc(slices.Clone(known), o.hasMember)
	seen := map[string]bool{}
	for _, v := range o.items {
		if !slices.Contains(known, v.key) {
			o.diags.addWarning(v.line, "%s: unknown key %q is omitted, as P4-PSFP ignores it too%s",
				o.label, v.key, schema.FormatSuggestion(v.key, unused))
		} else if seen[v.key] {
			o.diags.addWarning(v.line, "%s: %s is given again, and the last one counts", o.label, v.key)
		}
		seen[v.key] = true
	}
}
