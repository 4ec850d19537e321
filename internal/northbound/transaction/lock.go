package transaction

import (
	"context"
	"maps"
	"time"

	"github.com/psfpd/psfpd/internal/data/datastore"
)

// Lock is a session's lock on a whole datastore.
type Lock struct {
	Holder     *Session
	AcquiredAt time.Time
}

// Locks returns a copy of the current locks.
func (m *Manager) Locks() map[Datastore]Lock {
	m.mu.Lock()
	defer m.mu.Unlock()
	return maps.Clone(m.locks)
}

// Lock locks target for the session (RFC 6241, section 7.5).
func (r Request) Lock(ctx context.Context, target Datastore) error {
	m := r.manager
	return r.runExclusive(ctx, nil, func(context.Context) error {
		switch holder, p := m.locks[target].Holder, m.pending; {
		case holder != nil:
			return newLockedError(datastore.TagLockDenied, target, holder)
		case target == Candidate && m.refreshCandidate() != nil:
			return newProtocolError(datastore.TagLockDenied,
				"the candidate holds changes; send <commit> or <discard-changes> first")
		case target == Running && p != nil && !p.isOwnedBy(r.session):
			return newProtocolError(datastore.TagLockDenied, "running cannot be locked: %s", p).
				withAppTag(p.appTag()).withHolder(p.ownerID())
		}
		m.mu.Lock()
		defer m.mu.Unlock()
		m.locks[target] = Lock{Holder: r.session, AcquiredAt: time.Now()}
		return nil
	})
}

// Unlock releases the session's lock on target. Unlocking the candidate discards its changes.
func (r Request) Unlock(ctx context.Context, target Datastore) error {
	return r.runExclusive(ctx, nil, func(context.Context) error {
		switch holder := r.manager.locks[target].Holder; holder {
		case nil:
			return newProtocolError(datastore.TagOperationFailed, "%s is not locked", target)
		case r.session:
			r.manager.releaseLock(target)
			return nil
		default:
			return newLockedError(datastore.TagLockDenied, target, holder)
		}
	})
}

// checkLocks returns an error if a session other than s, which may be nil, has locked one
// of targets. The caller holds writeMu.
func (m *Manager) checkLocks(s *Session, targets ...Datastore) error {
	for _, target := range targets {
		if holder := m.locks[target].Holder; holder != nil && holder != s {
			return newLockedError(datastore.TagInUse, target, holder)
		}
	}
	return nil
}

// releaseLock removes the lock on target, and with the candidate's lock its changes (RFC
// 6241, section 8.3.5.2). The caller holds writeMu.
func (m *Manager) releaseLock(target Datastore) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.locks, target)
	if target == Candidate {
		m.candidate = nil
	}
}

func newLockedError(tag datastore.Tag, target Datastore, holder *Session) error {
	return newProtocolError(tag, "%s is locked by session %d of %s", target, holder.id, holder.User()).
		withHolder(holder.id)
}
