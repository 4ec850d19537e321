package enginetest

import (
	"testing"

	"github.com/psfpd/psfpd/internal/data/backend"
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/xmltok"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/agenttest"
)

// MergeXML commits running with xml merged into it.
func (f *Fixture) MergeXML(xml string) {
	f.T.Helper()
	_, err := f.Commit(f.T.Context(), backend.Commit{Config: agenttest.MergeXML(f.T, f.Running(), xml)})
	testutil.Must(f.T, err)
}

// GetState returns the configuration and state that a subtree filter selects, as XML.
func (f *Fixture) GetState(subtree string) string {
	f.T.Helper()
	filter := ParseFilter(f.T, subtree)
	tree := testutil.MustReturn(f.State(f.T.Context(), filter))(f.T)
	return testutil.MustReturn(tree.Select(datastore.Query{Filter: filter, State: true}))(f.T).String()
}

// ParseFilter parses the content of a subtree filter. For "" it returns nil, which selects everything.
func ParseFilter(t testing.TB, subtree string) *datastore.Filter {
	t.Helper()
	if subtree == "" {
		return nil
	}
	decoder := xmltok.NewDecoder([]byte("<filter>"+subtree+"</filter>"), 32)
	testutil.MustReturn(decoder.NextChild())(t)
	return testutil.MustReturn(datastore.ParseSubtree(decoder))(t)
}

// ExpectError checks that the first error in err has tag, and that err contains substrings.
func ExpectError(t testing.TB, err error, tag datastore.Tag, substrings ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error, want %s", tag)
	}
	if got := datastore.FlattenErrors(err)[0].Tag; got != tag {
		t.Errorf("%v: tag %s, want %s", err, got, tag)
	}
	testutil.ExpectContains(t, err.Error(), substrings...)
}
