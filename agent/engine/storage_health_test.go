package engine_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/data/backend"
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/store"
	"github.com/psfpd/psfpd/internal/testutil"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/enginetest"
)

// breakStore makes each write to the store fail, until the result is called.
func breakStore(f *enginetest.Fixture) (repair func()) {
	file := filepath.Join(f.StateDir, store.FileName)
	testutil.Must(f.T, os.Rename(file, file+".away"))
	return func() { testutil.Must(f.T, os.Rename(file+".away", file)) }
}

func TestRollbackDoesNotWaitForTheStore(t *testing.T) {
	first, other := enginetest.NewStreamsConfig(3, 100), enginetest.NewStreamsConfig(2, 200)
	for name, proceed := range map[string]func(f *enginetest.Fixture) Config{
		"a restart": func(*enginetest.Fixture) Config { return first },
		"a retry": func(f *enginetest.Fixture) Config {
			f.RunFor(2 * time.Second)
			if problem := f.Status().Health.DescribeFailure(); problem != "" {
				f.T.Errorf("once the store is back: %s", problem)
			}
			f.Restart()
			if f.Status().ReconcileUpdates != 0 || strings.Contains(f.Log.String(), "rolling back") {
				f.T.Errorf("the rollback was not stored: %+v", f.Status())
			}
			return first
		},
		"a commit": func(f *enginetest.Fixture) Config {
			f.MustCommit(other)
			return other
		},
		"an unconfirmed commit": func(f *enginetest.Fixture) Config {
			f.CommitProvisionally(other)
			return first
		},
	} {
		t.Run("until "+name, func(t *testing.T) {
			f := enginetest.New(t)
			f.MustCommit(first)
			point := f.Running()
			f.CommitProvisionally(enginetest.NewStreamsConfig(1, 300))
			repairStore := breakStore(f)
			_, err := f.Commit(t.Context(), backend.Commit{Config: point, Expired: true})
			testutil.Must(t, err)
			f.ExpectConfig(first)
			f.RunFor(2 * time.Second)
			testutil.ExpectContains(t, f.GetState(""), "<problem>the store takes no writes: ")
			enginetest.ExpectError(t, f.TryCommit(other), datastore.TagOperationFailed)
			f.ExpectConfig(first)

			repairStore()
			want := proceed(f)
			f.Restart()
			f.ExpectConfig(want)
		})
	}
}

func TestStoreFailureIsReportedUntilRecovery(t *testing.T) {
	f := enginetest.New(t)
	f.MustCommit(enginetest.NewStreamsConfig(1, 100))
	repairStore := breakStore(f)
	enginetest.ExpectError(t, f.TryCommit(enginetest.NewStreamsConfig(2, 100)), datastore.TagOperationFailed)
	f.RunFor(3 * time.Second)
	testutil.ExpectContains(t, f.Status().Health.StoreError, "removed or replaced")
	repairStore()
	f.RunFor(2 * time.Second)
	if problem := f.Status().Health.DescribeFailure(); problem != "" {
		t.Errorf("once the store is back: %s", problem)
	}
}
