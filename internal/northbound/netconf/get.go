package netconf

import (
	"context"
	"crypto/sha256"
	"slices"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/dialect"
	"github.com/psfpd/psfpd/internal/northbound/transaction"
)

// readInput holds the parameters of <get>, <get-config> or <get-data>.
type readInput struct {
	datastore.Query
	withOrigin bool
	// layout is the dialect in which the filter is written.
	layout dialect.Layout
	// streams is what a subtree filter selects of the list of event streams.
	streams []byte
	// operationDigest is equal for operations with the same text.
	operationDigest [sha256.Size]byte
}

// newFilterParameter returns the <filter> of RFC 6241.
func (in inputParser) newFilterParameter(query *readInput) parameter {
	return parameter{name: "filter", attributes: []string{"type", "select"}, read: func() (err error) {
		filterType, hasType := in.findAttribute("type")
		expr, hasSelect := in.findAttribute("select")
		switch {
		case hasType && filterType != "subtree" && filterType != "xpath":
			return newRPCError(datastore.TagBadAttribute,
				`the type of a filter is "subtree" or "xpath", not %.64q`, filterType).
				withBadAttribute("type").
				withBadElement("filter")
		case filterType == "xpath" && !hasSelect:
			return newRPCError(datastore.TagMissingAttribute, "an XPath filter needs a select attribute").
				withBadAttribute("select").
				withBadElement("filter")
		case filterType != "xpath" && hasSelect:
			return newRPCError(datastore.TagBadAttribute, `a filter with a select attribute needs type="xpath"`).
				withBadAttribute("type").
				withBadElement("filter")
		case !hasSelect:
			return in.bindSubtree(query)()
		}
		query.Filter, query.layout, err = dialect.ParseXPath(expr, in.decoder.Namespaces())
		if err != nil {
			return err
		}
		return in.bindEmpty(new(bool))()
	}}
}

func (in inputParser) bindSubtree(query *readInput) func() error {
	return func() (err error) {
		query.streams = selectStreams(in.decoder.Clone())
		query.Filter, query.layout, err = dialect.ParseSubtree(in.decoder)
		return err
	}
}

func (in inputParser) newWithDefaultsParameter(query *readInput) parameter {
	return newOptional("with-defaults",
		in.bindValue("one of explicit, report-all, report-all-tagged, trim", func(value string) (ok bool) {
			query.Defaults, ok = datastore.ParseDefaultsMode(value)
			return ok
		})).withModule("ietf-netconf-with-defaults")
}

func (r *request) parseGet() (action, error) {
	query := readInput{operationDigest: r.hashOperation()}
	return func(ctx context.Context) error { return r.executeRead(ctx, transaction.Operational, query) },
		r.readParameters(r.newFilterParameter(&query), r.newWithDefaultsParameter(&query))
}

func (r *request) parseGetConfig() (action, error) {
	query := readInput{operationDigest: r.hashOperation()}
	var source transaction.Source
	return func(ctx context.Context) error { return r.executeRead(ctx, source.Datastore, query) }, r.readParameters(
		newRequired("source", r.bindSource(&source, sourceChoices{datastores: listConventionalDatastores()})),
		r.newFilterParameter(&query),
		r.newWithDefaultsParameter(&query),
	)
}

func (r *request) parseGetData() (action, error) {
	query := readInput{operationDigest: r.hashOperation()}
	var source transaction.Datastore
	err := r.readParameters(
		newRequired("datastore", r.bindDatastore(&source, r.server.library.datastores...)),
		newOptional("subtree-filter", r.bindSubtree(&query)).withChoice("filter"),
		newOptional("xpath-filter", func() error {
			expr, err := r.readText()
			if err == nil {
				query.Filter, query.layout, err = dialect.ParseXPath(expr, r.decoder.Namespaces())
			}
			return err
		}).withChoice("filter"),
		newOptional("config-filter", r.bindValue("true or false", func(value string) bool {
			query.Config = new(value == "true")
			return value == "true" || value == "false"
		})),
		newRepeated("origin-filter", r.bindOrigin(&query, false)).withChoice("origin"),
		newRepeated("negated-origin-filter", r.bindOrigin(&query, true)).withChoice("origin"),
		newOptional("max-depth", r.bindValue("unbounded or a number from 1 to 65535", func(value string) bool {
			depth, err := parseUint(value, 16)
			query.MaxDepth = int(depth)
			return value == "unbounded" || (err == nil && depth > 0)
		})),
		newOptional("with-origin", r.bindEmpty(&query.withOrigin)),
		r.newWithDefaultsParameter(&query),
	)
	if err == nil && source != transaction.Operational && (query.withOrigin || len(query.Origins) > 0) {
		err = newRPCError(datastore.TagInvalidValue, "only the operational datastore has origins")
	}
	// RFC 8526, section 3.1.1.2: operational shows the defaults that are in use.
	if source == transaction.Operational && query.Defaults == datastore.Explicit {
		query.Defaults = datastore.ReportAll
	}
	return func(ctx context.Context) error { return r.executeRead(ctx, source, query) }, err
}

func (in inputParser) bindOrigin(query *readInput, negated bool) func() error {
	return func() error {
		var name string
		err := in.bindIdentity(&name, "ietf-origin",
			"intended", "dynamic", "system", "learned", "default", "unknown")()
		query.NegateOrigins = negated
		if !slices.Contains(query.Origins, name) {
			query.Origins = append(query.Origins, name)
		}
		return err
	}
}
