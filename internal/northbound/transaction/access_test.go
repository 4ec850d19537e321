package transaction_test

import (
	"testing"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/northbound/transaction"
	"github.com/psfpd/psfpd/internal/testutil"
)

func TestRequestKeepsRulesFromItsCreation(t *testing.T) {
	f := newFixture(t)
	guest := f.openSession("guest")
	testutil.Must(t, f.mergeLocally(formatDescription("eth0", "secret")))
	before := guest.NewRequest()
	testutil.Must(t, f.mergeLocally(formatNACM("<read-default>deny</read-default>")))
	after := guest.NewRequest()

	for want, r := range map[string]transaction.Request{"secret": before, "": after} {
		config, err := r.Read(t.Context(), running, datastore.Query{}, nil)
		if got := findDescription(config, "eth0"); err != nil || got != want {
			t.Errorf("got %q, %v, want %q", got, err, want)
		}
	}
	if before.AccessKey() == after.AccessKey() {
		t.Error("requests with different read access have one key")
	}
}

func TestDenialsAreCounted(t *testing.T) {
	f := newFixture(t)
	guest := f.openSession("guest")
	f.assertErrorTag(f.editConfig(guest, running, formatDescription("eth0", "guest")), datastore.TagAccessDenied)
	f.assertErrorTag(guest.NewRequest().Authorize("ietf-netconf", "kill-session"), datastore.TagAccessDenied)
	f.assertDescription(running, "eth0", "")

	state, err := f.openSession("admin").NewRequest().Read(t.Context(), transaction.Operational, datastore.Query{}, nil)
	testutil.Must(t, err)
	for _, leaf := range []string{"denied-data-writes", "denied-operations"} {
		if got := state.Root().Child("nacm").Text(leaf); got != "1" {
			t.Errorf("%s is %q, want 1", leaf, got)
		}
	}
}
