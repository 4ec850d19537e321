package dialect

import (
	"testing"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/testutil/datatest"
)

// An edit in a draft layout must have the same effect as its serialization in the published
// layout.
func FuzzDraft(f *testing.F) {
	f.Add(buildParameters2018("", buildLength(2), buildList2018(1, 2), buildBaseTime2018()) + buildElement("max-sdu-table"+schedNS, sdu))
	f.Add(wrapInPort(enabled) + buildParameters2018(datatest.FormatOperation("replace"), enabled, buildList2018(1)))
	f.Add(wrapInPort(buildElement("gate-parameter-table"+schedNS, buildList(1), sduEntry), buildParameters2018(datatest.FormatOperation("remove"))))
	f.Fuzz(func(t *testing.T, content string) {
		edit, err := parseEdit(wrapInEth0(content))
		if err != nil {
			return
		}
		start := mustApply(t, datastore.Tree{}, buildPublished(sduEntry, buildList(1, 2, 3)), datastore.Merge)
		got, err := start.Apply(edit, datastore.Merge)
		if sent := string(edit.AppendXML(nil)); err == nil && !got.Equal(mustApply(t, start, sent, datastore.Merge)) {
			t.Errorf("it is sent as\n%s", sent)
		}
	})
}
