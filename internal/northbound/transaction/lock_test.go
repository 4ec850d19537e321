package transaction_test

import (
	"errors"
	"testing"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/northbound/transaction"
	"github.com/psfpd/psfpd/internal/testutil"
)

func TestLockExcludesOtherWritersUntilClose(t *testing.T) {
	f := newFixture(t)
	holder, other := f.openSession("admin"), f.openSession("other")
	testutil.Must(t, holder.NewRequest().Lock(t.Context(), running))

	err := other.NewRequest().Lock(t.Context(), running)
	f.assertErrorTag(err, datastore.TagLockDenied)
	if denied, ok := errors.AsType[*transaction.ProtocolError](err); !ok || denied.HolderID != holder.ID() {
		t.Errorf("got %#v, want the holder %d", err, holder.ID())
	}
	f.assertErrorTag(other.NewRequest().Unlock(t.Context(), running), datastore.TagLockDenied)
	f.assertErrorTag(f.editConfig(other, running, formatDescription("eth0", "other")), datastore.TagInUse)
	f.assertErrorTag(f.mergeLocally(formatDescription("eth0", "local")), datastore.TagInUse)
	testutil.Must(t, f.editConfig(holder, running, formatDescription("eth0", "holder")))
	f.assertDescription(running, "eth0", "holder")

	holder.Close(t.Context())
	if err := holder.NewRequest().Lock(t.Context(), running); !errors.Is(err, transaction.ErrSessionClosed) {
		t.Errorf("Lock after Close: %v", err)
	}
	testutil.Must(t, f.mergeLocally(formatDescription("eth0", "local")))
	f.assertDescription(running, "eth0", "local")
}

func TestUnlockDiscardsCandidateChanges(t *testing.T) {
	f := newFixture(t)
	s := f.openSession("admin")
	testutil.Must(t, s.NewRequest().Lock(t.Context(), candidate))
	testutil.Must(t, f.editConfig(s, candidate, formatDescription("eth0", "uncommitted")))
	testutil.Must(t, s.NewRequest().Unlock(t.Context(), candidate))
	f.assertDescription(candidate, "eth0", "")
}
