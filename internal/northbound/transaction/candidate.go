package transaction

import (
	"context"
	"maps"
	"slices"

	"github.com/psfpd/psfpd/internal/data/datastore"
)

// candidate is a candidate datastore that differs from running. It is immutable.
type candidate struct {
	config datastore.Tree
	// base is the running configuration from which config differs only by its own changes.
	base datastore.Tree
	// conflicts holds the paths at which config differs from a later write of running,
	// keyed by their text.
	conflicts map[string]datastore.Path
}

// newCandidate returns nil if config equals running. It keeps those of conflicts at which
// the two differ.
func newCandidate(config, running datastore.Tree, conflicts []datastore.Path) *candidate {
	if config.Equal(running) {
		return nil
	}
	c := &candidate{config: config, base: running, conflicts: map[string]datastore.Path{}}
	for _, path := range conflicts {
		if !config.EqualAt(running, path) {
			c.conflicts[path.String()] = path
		}
	}
	return c
}

// rebase returns c with the changes from c.base to running, or nil if it then equals
// running. Without them its commit would revert edits that have been acknowledged.
func (c *candidate) rebase(running datastore.Tree) *candidate {
	if c == nil || c.base == running {
		return c
	}
	config, conflicts := c.config.Rebase(c.base, running)
	return newCandidate(config, running, slices.AppendSeq(conflicts, maps.Values(c.conflicts)))
}

// checkConflicts returns an error for each path at which a commit of c, which may be
// nil, would revert a later write of running.
func (c *candidate) checkConflicts() error {
	if c == nil || len(c.conflicts) == 0 {
		return nil
	}
	var errs datastore.Errors
	for _, text := range slices.Sorted(maps.Keys(c.conflicts)) {
		errs = append(errs, &datastore.Error{
			Tag: datastore.TagOperationFailed, AppTag: AppTagConflict, Path: c.conflicts[text],
			Message: "the candidate would revert a later write of running at " + text +
				"; write that node in the candidate again, or send <discard-changes>",
		})
	}
	return errs
}

// DiscardChanges resets the candidate to running.
func (r Request) DiscardChanges(ctx context.Context) error {
	return r.runExclusive(ctx, []Datastore{Candidate}, func(context.Context) error {
		r.manager.setCandidate(nil)
		return nil
	})
}

// refreshCandidate rebases the candidate on running, and returns it, or nil if the two are equal.
func (m *Manager) refreshCandidate() *candidate {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.candidate = m.candidate.rebase(m.backend.Running())
	return m.candidate
}

// setCandidate stores c. Nil discards the candidate's changes. The caller holds writeMu.
func (m *Manager) setCandidate(c *candidate) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.candidate = c
}

// update is a write of one datastore.
type update struct {
	config datastore.Tree
	// mirrored is the result of the same write on the other of running and the
	// candidate. It is needed only while the candidate has changes.
	mirrored datastore.Tree
}

// newCopyUpdate returns the update that replaces all of a datastore with config.
func newCopyUpdate(config datastore.Tree) update { return update{config, config} }

// newEditUpdate returns the update for an edit whose result on target is config.
func (m *Manager) newEditUpdate(
	target Datastore, config datastore.Tree, edit *datastore.Edit, operation datastore.Operation,
) update {
	u := update{config: config}
	if c := m.refreshCandidate(); c != nil {
		other := c.config
		if target == Candidate {
			other = c.base
		}
		// An operation that fails on other, such as create, leaves its node unchanged.
		u.mirrored, _ = other.Apply(edit, operation)
	}
	return u
}

// writeCandidate replaces the candidate. That resolves each conflict whose node u
// determines, whatever its previous value. The caller holds writeMu.
func (m *Manager) writeCandidate(u update) {
	var conflicts []datastore.Path
	if c := m.refreshCandidate(); c != nil {
		for _, path := range c.conflicts {
			if !u.config.EqualAt(u.mirrored, path) {
				conflicts = append(conflicts, path)
			}
		}
	}
	m.setCandidate(newCandidate(u.config, m.backend.Running(), conflicts))
}

// recordConflicts adds the changes of previous, the candidate before the write u of
// running, that u contradicts. Rebase misses those where running had the written value
// already. The caller holds writeMu.
func (m *Manager) recordConflicts(previous *candidate, u update) {
	c := m.refreshCandidate()
	if previous == nil || c == nil {
		return
	}
	conflicts := slices.Collect(maps.Values(c.conflicts))
	for change := range datastore.Changes(previous.config, u.mirrored) {
		if !previous.config.EqualAt(previous.base, change.Path) {
			conflicts = append(conflicts, change.Path)
		}
	}
	m.setCandidate(newCandidate(c.config, c.base, conflicts))
}
