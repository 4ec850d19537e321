package transaction

import (
	"context"
	"errors"

	"github.com/psfpd/psfpd/internal/data/backend"
	"github.com/psfpd/psfpd/internal/data/datastore"
)

// Content is the decoded configuration of a request.
type Content struct {
	Edit *datastore.Edit
	// DecodeErr is the error for the nodes that could not be decoded, and are not in Edit.
	DecodeErr error
}

// EditInput holds the parameters of an edit (RFC 6241, section 7.2).
type EditInput struct {
	Content
	// Target is Running or Candidate.
	Target           Datastore
	DefaultOperation datastore.Operation
	// TestOnly validates the result and changes nothing.
	TestOnly bool
	// ContinueOnError applies the valid parts. Without it an edit is atomic, which both
	// stop-on-error and rollback-on-error allow.
	ContinueOnError bool
}

// Edit applies an edit. It sets input.Edit to nil before the commit, so that a large edit
// can be garbage collected while the switch is written.
func (r Request) Edit(ctx context.Context, input *EditInput) error {
	if input.DecodeErr != nil && !input.ContinueOnError {
		return input.DecodeErr
	}
	if input.TestOnly {
		return r.applyEdit(input, func(u update) error { return r.manager.backend.Validate(ctx, u.config) })
	}
	return r.runExclusive(ctx, []Datastore{input.Target}, func(ctx context.Context) error {
		return r.applyEdit(input, func(u update) error { return r.writeDatastore(ctx, input.Target, u) })
	})
}

// applyEdit checks the access to the edited nodes, and passes the result to write.
func (r Request) applyEdit(input *EditInput, write func(update) error) error {
	before := r.manager.Config(input.Target)
	if err := r.rules.CheckEdit(input.Edit, input.DefaultOperation, before); err != nil {
		return err
	}
	config, applyErr := before.Apply(input.Edit, input.DefaultOperation)
	u := r.manager.newEditUpdate(input.Target, config, input.Edit, input.DefaultOperation)
	input.Edit = nil
	applyErr = r.rules.RedactError(applyErr)
	if applyErr != nil && !input.ContinueOnError {
		return applyErr
	}
	if err := r.rules.CheckWrite(before, config); err != nil {
		return err
	}
	return errors.Join(input.DecodeErr, applyErr, r.rules.RedactError(write(u)))
}

// Merge merges edit into running for the program that embeds the agent. NACM does not
// apply. That program has no session, so any lock on running and any pending confirmed
// commit rejects the edit as in-use.
func (m *Manager) Merge(ctx context.Context, by backend.Author, edit *datastore.Edit) error {
	return m.runExclusive(ctx, nil, []Datastore{Running}, func(ctx context.Context) error {
		config, err := m.Config(Running).Apply(edit, datastore.Merge)
		if err != nil {
			return err
		}
		return m.writeDatastore(ctx, nil, by, Running, m.newEditUpdate(Running, config, edit, datastore.Merge))
	})
}
