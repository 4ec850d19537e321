package diff

import (
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/data/datastore"
	. "github.com/psfpd/psfpd/internal/testutil/datatest"
)

func mergeXML(t *testing.T, base datastore.Tree, xml ...string) datastore.Tree {
	t.Helper()
	edit, err := datastore.ParseXML([]byte(strings.Join(xml, "")))
	if err == nil {
		base, err = base.Apply(edit, datastore.Merge)
	}
	if err != nil {
		t.Fatal(err)
	}
	return base
}

func TestChangesAreListedByStream(t *testing.T) {
	// Streams 0 and 2 share gate 0, stream 1 has gate 1, and none has gate 2.
	before := mergeXML(t, datastore.Tree{}, FormatBase(), FormatSharedGates(3), FormatStreams(0, 3, 2))
	before = mergeXML(t, before,
		WrapInElement("stream-identity"+IdentityNS, FormatLeaves("index", "1"), "<description"+PsfpdNS+">drive 1</description>"))
	after := mergeXML(t, before,
		FormatStreams(10, 1, 2),
		WrapInFilters(FormatInstance("stream-filter", 1, "", FormatLeaves("max-sdu-size", "64"), "<flow-meter-enable"+FormatOperation("delete")+"/>")),
		WrapInFilters(FormatInstance("stream-filter", 2, "", "<wildcard/>")),
		WrapInMeters(FormatInstance("flow-meter", 0, FormatOperation("delete"))),
		WrapInGates(FormatInstance("stream-gate", 0, "", WrapInElement("admin-cycle-time", FormatLeaves("numerator", "9")))),
		WrapInGates(FormatInstance("stream-gate", 1,
			"", WrapInElement("admin-control-list", WrapInElement("gate-control-entry"+FormatOperation("delete"), FormatLeaves("index", "7"))))),
		WrapInGates(FormatInstance("stream-gate", 2, FormatOperation("delete"))),
		WrapInElement("stream-identity"+IdentityNS, FormatLeaves("index", "1"), WrapInElement("out-facing", FormatLeaves("input-port", "eth5"))),
		WrapInInterface("eth0", FormatLeaves("description", "a\nb", "type", "bridge")),
		WrapInElement("time"+PsfpdNS, FormatLeaves("offset", "-5")))
	const want = `Stream 0:
  - flow meter 0
Stream 1, "drive 1":
  + stream identity 1: out-facing/input-port eth5
  ~ stream filter 1: max-sdu-size 300 -> 64
  - stream filter 1: flow-meter-enable true
  - stream gate 1: admin-control-list/gate-control-entry 7
Stream 10:
  + stream identity 10
  + stream filter 10
  + flow meter 10
Several streams:
  + stream filter 2: wildcard
  - stream filter 2: stream-handle 2
  ~ stream gate 0: admin-cycle-time/numerator 8 -> 9
No stream:
  - stream gate 2
  + interface eth0: description "a\nb"
  ~ interface eth0: type ethernetCsmacd -> bridge
  + time/offset -5
`
	if got := Format(before, after); got != want {
		t.Errorf("got\n%s", got)
	}
	if got := Format(before, before); got != "" {
		t.Errorf("equal trees give\n%s", got)
	}
	second := mergeXML(t, after,
		WrapInElement("bridges"+BridgeNS, WrapInElement("bridge", FormatLeaves("name", "br1"), WrapInElement("component", FormatLeaves("name", "c")))))
	if got := Format(before, second); !strings.Contains(got, "- flow meter 0 in br0/c0\n") ||
		!strings.Contains(got, "+ bridges/bridge br1\n") {
		t.Errorf("with two components, got\n%s", got)
	}
}

func TestTruncateCountsTheRemainingChanges(t *testing.T) {
	const text = "Stream 1:\n  + a\n  - b\nStream 2:\n  ~ c\n  - d\n"
	const want = "Stream 1:\n  + a\n... and 0 more added, 1 changed and 2 removed; see all.\n"
	if got := Truncate(text, 2, "see all"); got != want || Truncate(text, 6, "see all") != text {
		t.Errorf("got %q", got)
	}
}
