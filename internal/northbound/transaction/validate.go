package transaction

import (
	"context"
	"fmt"

	"github.com/psfpd/psfpd/internal/data/backend"
)

// Validate returns the error with which a commit of source would be rejected.
func (r Request) Validate(ctx context.Context, source Source) error {
	config, err := r.resolveSource(source, Running)
	if err != nil {
		return err
	}
	return r.rules.RedactError(r.manager.backend.Validate(ctx, config))
}

// ListCommitWarnings validates the candidate, and returns the warnings that its commit
// would log.
func (r Request) ListCommitWarnings(ctx context.Context) ([]string, error) {
	source := Source{Datastore: Candidate}
	warner, ok := r.manager.backend.(backend.Warner)
	if !ok {
		return nil, r.Validate(ctx, source)
	}
	config, err := r.resolveSource(source, Running)
	if err != nil {
		return nil, err
	}
	warnings, err := warner.CommitWarnings(ctx, config)
	if err != nil {
		return nil, r.rules.RedactError(err)
	}
	// A warning has no path by which NACM could filter it.
	if len(warnings) > 0 && r.rules.RestrictsReading() {
		return []string{fmt.Sprintf("the commit can pause streams; its warnings name data that "+
			"user %s may not be allowed to read", r.session.User())}, nil
	}
	return warnings, nil
}
