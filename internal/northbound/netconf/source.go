package netconf

import (
	"errors"
	"slices"
	"strings"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/dialect"
	"github.com/psfpd/psfpd/internal/data/xmltok"
	"github.com/psfpd/psfpd/internal/northbound/transaction"
)

// bindContent returns a reader for the <config> of a request.
func (in inputParser) bindContent(dst *transaction.Content) func() error {
	return func() error {
		edit, err := dialect.NewReader().ParseEdit(in.decoder)
		if _, malformed := errors.AsType[*xmltok.SyntaxError](err); malformed {
			return err
		}
		*dst = transaction.Content{Edit: edit, DecodeErr: err}
		return nil
	}
}

// sourceChoices lists what an operation accepts in a <source> or <target>.
type sourceChoices struct {
	datastores []transaction.Datastore
	// inline allows <config>, and nmda the <datastore> of RFC 8526.
	inline, nmda bool
}

func listConventionalDatastores() []transaction.Datastore {
	return []transaction.Datastore{transaction.Running, transaction.Candidate, transaction.Startup}
}

// listSupported returns the names of those of datastores that this server has.
func (r *request) listSupported(datastores []transaction.Datastore) (names []string) {
	for _, name := range datastores {
		if slices.Contains(r.server.library.datastores, name) {
			names = append(names, string(name))
		}
	}
	return names
}

// bindDatastore returns a reader for the identity of one of allowed.
func (r *request) bindDatastore(dst *transaction.Datastore, allowed ...transaction.Datastore) func() error {
	return func() error {
		var name string
		err := r.bindIdentity(&name, "ietf-datastores", r.listSupported(allowed)...)()
		*dst = transaction.Datastore(name)
		return err
	}
}

// bindSource returns a reader for a <source> or <target>.
func (r *request) bindSource(dst *transaction.Source, allowed sourceChoices) func() error {
	return func() error {
		parent := r.decoder.Local()
		var choices []parameter
		for _, name := range listConventionalDatastores() {
			choices = append(choices, newOptional(string(name), func() error {
				dst.Datastore = name
				switch {
				case !slices.Contains(r.server.library.datastores, name):
					return newRPCError(datastore.TagOperationNotSupported,
						"this server runs without a startup datastore: running itself survives a restart")
				case !slices.Contains(allowed.datastores, name):
					return newRPCError(datastore.TagInvalidValue, "%s cannot be the <%s> of this operation",
						name, parent).withBadElement(string(name))
				}
				return r.bindEmpty(new(bool))()
			}).withChoice(parent))
		}
		if allowed.inline {
			choices = append(choices, newOptional("config", r.bindContent(&dst.Content)).withChoice(parent))
		}
		if allowed.nmda {
			read := r.bindDatastore(&dst.Datastore, allowed.datastores...)
			choices = append(choices, newOptional("datastore", read).withModule(nmdaModule).withChoice(parent))
		}
		err := r.readParameters(choices...)
		if err == nil && dst.Datastore == "" && dst.Edit == nil {
			return newRPCError(datastore.TagMissingElement, "<%s> names no datastore; it takes: %s",
				parent, strings.Join(r.listSupported(allowed.datastores), ", ")).withBadElement(parent)
		}
		return err
	}
}
