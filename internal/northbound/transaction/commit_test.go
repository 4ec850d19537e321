package transaction_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/northbound/transaction"
	"github.com/psfpd/psfpd/internal/testutil"
)

func TestCandidateIsRebasedOnMerge(t *testing.T) {
	f := newFixture(t)
	s := f.openSession("admin")
	testutil.Must(t, f.editConfig(s, candidate, formatDescription("eth0", "session")))
	testutil.Must(t, f.mergeLocally(formatDescription("eth1", "local")))
	testutil.Must(t, s.NewRequest().Commit(t.Context(), transaction.CommitInput{}))
	f.assertDescription(running, "eth0", "session")
	f.assertDescription(running, "eth1", "local")
}

func TestCommitRejectsConflictWithMerge(t *testing.T) {
	f := newFixture(t)
	s := f.openSession("admin")
	testutil.Must(t, f.editConfig(s, candidate, formatDescription("eth0", "session")))
	testutil.Must(t, f.mergeLocally(formatDescription("eth0", "local")))
	err := s.NewRequest().Commit(t.Context(), transaction.CommitInput{})
	if detail, ok := errors.AsType[*datastore.Error](err); !ok || detail.AppTag != transaction.AppTagConflict {
		t.Errorf("got %v, want a conflict", err)
	}
	f.assertDescription(running, "eth0", "local")
}

func TestExtendedCommitRollsBackToFirstConfigAtTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		s := f.openSession("admin")
		f.commitDescription(s, "first", transaction.CommitInput{Confirmed: true, Timeout: time.Minute})
		f.commitDescription(s, "second", transaction.CommitInput{Confirmed: true})
		time.Sleep(transaction.DefaultConfirmTimeout - time.Nanosecond)
		synctest.Wait()
		f.assertDescription(running, "eth0", "second")
		time.Sleep(time.Nanosecond)
		synctest.Wait()
		f.assertDescription(running, "eth0", "")
		if !f.backend.LastCommit().Expired {
			t.Error("the rollback is not marked as expired")
		}
	})
}

func TestRejectedRollbackIsRetried(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		s := f.openSession("admin")
		f.commitDescription(s, "unconfirmed", transaction.CommitInput{Confirmed: true})
		f.backend.SetCommitHook(func(context.Context) error { return errors.New("the switch is down") })
		s.Close(t.Context())
		time.Sleep(time.Minute)
		f.assertDescription(running, "eth0", "unconfirmed")
		f.assertErrorTag(f.mergeLocally(formatDescription("eth1", "local")), datastore.TagInUse)

		f.backend.SetCommitHook(nil)
		time.Sleep(time.Minute)
		f.assertDescription(running, "eth0", "")
		testutil.Must(t, f.mergeLocally(formatDescription("eth1", "local")))
	})
}

func TestPersistentCommitWithoutOwnerNeedsPersistID(t *testing.T) {
	f := newFixture(t)
	owner, other := f.openSession("admin"), f.openSession("other")
	f.commitDescription(owner, "persistent", transaction.CommitInput{Confirmed: true, Persist: new("id")})
	owner.Close(t.Context())

	// Neither the commit nor Merge has a session, which must not make Merge its owner.
	f.assertErrorTag(f.mergeLocally(formatDescription("eth1", "local")), datastore.TagInUse)
	r := other.NewRequest()
	f.assertErrorTag(r.Commit(t.Context(), transaction.CommitInput{}), datastore.TagInUse)
	f.assertErrorTag(r.CancelCommit(t.Context(), new("wrong")), datastore.TagInvalidValue)
	f.assertErrorTag(r.Copy(t.Context(), transaction.Source{Datastore: running}, startup), datastore.TagInUse)
	testutil.Must(t, r.Commit(t.Context(), transaction.CommitInput{PersistID: new("id")}))
	if got := findDescription(f.backend.ConfigAfterRestart(), "eth0"); got != "persistent" {
		t.Errorf("after a restart the description is %q", got)
	}
}

func TestDiscardPendingChangesResetsRunningAndCandidate(t *testing.T) {
	f := newFixture(t)
	s := f.openSession("admin")
	f.commitDescription(s, "persistent", transaction.CommitInput{Confirmed: true, Persist: new("id")})
	testutil.Must(t, f.editConfig(s, candidate, formatDescription("eth1", "uncommitted")))
	s.Close(t.Context())
	f.DiscardPendingChanges(t.Context())
	f.assertDescription(running, "eth0", "")
	f.assertDescription(candidate, "eth1", "")
}
