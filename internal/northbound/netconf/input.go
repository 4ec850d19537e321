package netconf

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/schema"
	"github.com/psfpd/psfpd/internal/data/xmltok"
)

// inputParser reads the parameters of an operation, in any order.
type inputParser struct {
	decoder *xmltok.Decoder
	// namespace is the operation's namespace.
	namespace string
}

// parameter is an element that an operation takes.
type parameter struct {
	name string
	// read reads the element, whose start tag has been read, to its end.
	read              func() error
	required, repeats bool
	// module is the one that adds the parameter to another module's operation.
	module string
	// choice names the group of parameters of which only one may be given.
	choice string
	// attributes are those that read accepts.
	attributes []string
}

func newOptional(name string, read func() error) parameter {
	return parameter{name: name, read: read}
}

func newRequired(name string, read func() error) parameter {
	return parameter{name: name, read: read, required: true}
}

func newRepeated(name string, read func() error) parameter {
	return parameter{name: name, read: read, repeats: true}
}

func (p parameter) withModule(module string) parameter {
	p.module = module
	return p
}

func (p parameter) withChoice(choice string) parameter {
	p.choice = choice
	return p
}

// readParameters reads the children of the current element.
func (in inputParser) readParameters(parameters ...parameter) error {
	parent, seen := in.decoder.Local(), make([]bool, len(parameters))
	for {
		if found, err := in.decoder.NextChild(); err != nil {
			return err
		} else if !found {
			break
		}
		i, err := in.findParameter(parent, parameters)
		if err != nil {
			return err
		}
		p := parameters[i]
		for j, other := range parameters {
			if seen[j] && j == i && !p.repeats {
				return newRPCError(datastore.TagBadElement, "<%s> has <%s> twice", parent, p.name).withBadElement(p.name)
			}
			if seen[j] && j != i && p.choice != "" && p.choice == other.choice {
				return newRPCError(datastore.TagBadElement, "<%s> takes <%s> or <%s>, not both",
					parent, other.name, p.name).
					withBadElement(p.name)
			}
		}
		seen[i] = true
		if err := in.checkAttributes(p.attributes...); err != nil {
			return err
		}
		if err := p.read(); err != nil {
			return err
		}
	}
	for i, p := range parameters {
		if p.required && !seen[i] {
			return newRPCError(datastore.TagMissingElement, "<%s> needs <%s>", parent, p.name).withBadElement(p.name)
		}
	}
	return nil
}

// findParameter returns the index of the current element in parameters. Client libraries give
// parameters no namespace, or NETCONF's own in another module's operation.
func (in inputParser) findParameter(parent string, parameters []parameter) (int, error) {
	name, namespace := in.decoder.Local(), in.decoder.Namespace()
	i := slices.IndexFunc(parameters, func(p parameter) bool { return p.name == name })
	if i < 0 && name == "url" {
		return 0, newRPCError(datastore.TagOperationNotSupported, "this server does not have the :url capability")
	}
	if i < 0 {
		names := make([]string, len(parameters))
		for i, p := range parameters {
			names[i] = p.name
		}
		return 0, newRPCError(datastore.TagUnknownElement, "<%s> does not take <%.64s>%s",
			parent, name, schema.FormatSuggestion(name, names)).
			withBadElement(name)
	}
	expected := in.namespace
	if module := parameters[i].module; module != "" {
		expected = schema.ModuleByName(module).Namespace
	}
	if namespace != expected && namespace != in.namespace && namespace != baseNamespace && namespace != "" {
		rpcErr := newRPCError(datastore.TagUnknownNamespace, "<%s> belongs in the namespace %s", name, expected).
			withBadElement(name)
		rpcErr.detail.BadNamespace = namespace
		return 0, rpcErr
	}
	return i, nil
}

// checkAttributes rejects each attribute of the current element that is NETCONF's and not in
// known. Ignoring operation="delete" on a <config> would merge the nodes that were to be
// deleted.
func (in inputParser) checkAttributes(known ...string) error {
	for _, a := range in.decoder.Attrs() {
		if (a.Space != "" && a.Space != baseNamespace) || slices.Contains(known, a.Local) {
			continue
		}
		name, hint := in.decoder.Local(), ""
		if a.Local == "operation" {
			hint = "; put it on a data node, or give <default-operation>"
		}
		return newRPCError(datastore.TagUnknownAttribute, "<%s> does not take the attribute %.64s%s",
			name, a.Local, hint).
			withBadAttribute(a.Local).
			withBadElement(name)
	}
	return nil
}

// expectEnd returns an error if another element follows, where none may.
func (in inputParser) expectEnd() error {
	found, err := in.decoder.NextChild()
	if found {
		name := in.decoder.Local()
		return newRPCError(datastore.TagUnknownElement, "<%.64s> is unexpected: a message holds one operation", name).
			withBadElement(name).
			withType(rpcErrorType)
	}
	return err
}

// readText returns the text of the current element unchanged.
func (in inputParser) readText() (string, error) {
	name := in.decoder.Local()
	text, err := in.decoder.ReadText()
	if errors.Is(err, xmltok.ErrElement) {
		return "", newRPCError(datastore.TagInvalidValue, "<%s> must not hold elements", name).withBadElement(name)
	}
	return string(text), err
}

// readTrimmed returns the text of the current element without surrounding white space.
func (in inputParser) readTrimmed() (string, error) {
	text, err := in.readText()
	return strings.Trim(text, " \t\r\n"), err
}

// bindValue returns a reader that passes the element's trimmed text to parse. If that
// returns false, the error quotes expected.
func (in inputParser) bindValue(expected string, parse func(value string) bool) func() error {
	return func() error {
		name := in.decoder.Local()
		value, err := in.readTrimmed()
		if err == nil && !parse(value) {
			return newRPCError(datastore.TagInvalidValue, "<%s> is %.64q, and must be %s", name, value, expected).
				withBadElement(name)
		}
		return err
	}
}

func (in inputParser) bindEmpty(dst *bool) func() error {
	return in.bindValue("empty", func(value string) bool {
		*dst = true
		return value == ""
	})
}

func (in inputParser) bindEnum(dst *string, values ...string) func() error {
	return in.bindValue("one of "+strings.Join(values, ", "), func(value string) bool {
		*dst = value
		return slices.Contains(values, value)
	})
}

func parseUint(value string, bits int) (uint64, error) {
	return strconv.ParseUint(strings.TrimPrefix(value, "+"), 10, bits)
}

func (in inputParser) bindPositive(dst *uint32) func() error {
	return in.bindValue("a number from 1 to 4294967295", func(value string) bool {
		n, err := parseUint(value, 32)
		*dst = uint32(n)
		return err == nil && n > 0
	})
}

// bindString returns a reader for a string that may be absent, and may be empty.
func (in inputParser) bindString(dst **string) func() error {
	return func() error {
		text, err := in.readText()
		*dst = &text
		return err
	}
}

// bindIdentity returns a reader for one of a module's identities. The name alone
// decides where the prefix is absent or not declared.
func (in inputParser) bindIdentity(dst *string, module string, names ...string) func() error {
	return in.bindValue("one of "+strings.Join(names, ", ")+" in "+module, func(value string) bool {
		prefix, name, qualified := strings.Cut(value, ":")
		if !qualified {
			name = value
		}
		*dst = name
		namespace, declared := in.decoder.Lookup(prefix)
		if qualified && declared && namespace != schema.ModuleByName(module).Namespace {
			return false
		}
		return slices.Contains(names, name)
	})
}
