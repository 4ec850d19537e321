package transaction_test

import (
	"errors"
	"testing"

	"github.com/psfpd/psfpd/internal/data/backend"
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/northbound/transaction"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/backendtest"
)

const (
	running   = transaction.Running
	candidate = transaction.Candidate
	startup   = transaction.Startup

	queueCapacity = 4
)

// fixture is a Manager over an in-memory backend.
type fixture struct {
	*transaction.Manager
	t       *testing.T
	backend *backendtest.Backend
}

func newFixture(t *testing.T) *fixture {
	t.Helper()
	b := backendtest.New(t)
	b.EnableStartup()
	f := &fixture{Manager: transaction.NewManager(b, nil), t: t, backend: b}
	t.Cleanup(func() { f.DiscardPendingChanges(t.Context()) })
	return f
}

// openSession opens a session that is an administrator's unless user is "guest".
func (f *fixture) openSession(user string) *transaction.Session {
	return f.OpenSession(transaction.SessionConfig{
		User: user, Admin: user != "guest", MaxXPathSteps: 100_000, MaxQueuedNotifications: queueCapacity,
	})
}

func (f *fixture) parseEdit(xml string) *datastore.Edit {
	f.t.Helper()
	edit, err := datastore.ParseXML([]byte(xml))
	testutil.Must(f.t, err)
	return edit
}

func (f *fixture) editConfig(s *transaction.Session, target transaction.Datastore, xml string) error {
	return s.NewRequest().Edit(f.t.Context(), &transaction.EditInput{
		Content: transaction.Content{Edit: f.parseEdit(xml)}, Target: target, DefaultOperation: datastore.Merge,
	})
}

func (f *fixture) mergeLocally(xml string) error {
	return f.Merge(f.t.Context(), backend.Author{User: "local"}, f.parseEdit(xml))
}

// commitDescription commits a description of eth0 through the candidate.
func (f *fixture) commitDescription(s *transaction.Session, text string, input transaction.CommitInput) {
	f.t.Helper()
	testutil.Must(f.t, f.editConfig(s, candidate, formatDescription("eth0", text)))
	testutil.Must(f.t, s.NewRequest().Commit(f.t.Context(), input))
}

func (f *fixture) assertDescription(source transaction.Datastore, port, want string) {
	f.t.Helper()
	if got := findDescription(f.Config(source), port); got != want {
		f.t.Errorf("the description of %s in %s is %q, want %q", port, source, got, want)
	}
}

func (f *fixture) assertErrorTag(err error, want datastore.Tag) {
	f.t.Helper()
	if detail, ok := errors.AsType[*datastore.Error](err); !ok || detail.Tag != want {
		f.t.Errorf("got %v, want an error with the tag %s", err, want)
	}
}

func formatDescription(port, text string) string {
	return `<interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces"><interface><name>` + port +
		`</name><description>` + text + `</description></interface></interfaces>`
}

func formatNACM(content string) string {
	return `<nacm xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm">` + content + `</nacm>`
}

func findDescription(config datastore.Tree, port string) string {
	for entry := range config.Root().Child("interfaces").Entries("interface") {
		if entry.Text("name") == port {
			return entry.Text("description")
		}
	}
	return ""
}
