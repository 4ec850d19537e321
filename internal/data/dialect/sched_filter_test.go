package dialect

import (
	"regexp"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/xmltok"
	"github.com/psfpd/psfpd/internal/testutil/datatest"
)

// formatReply returns the reply to a filter.
func formatReply(t *testing.T, filter *datastore.Filter, layout Layout) string {
	t.Helper()
	tree := mustApply(t, datastore.Tree{}, buildPublished(enabled, sduEntry, base, buildList(1, 2))+
		datatest.WrapInInterface("eth1", wrapInPort(buildLeaves("default-priority", "2"))), datastore.Merge)
	tree, err := tree.Select(datastore.Query{Filter: filter})
	var out strings.Builder
	if err == nil {
		err = tree.WriteXML(&out, layout.Format(datastore.Format{}))
	}
	if err != nil {
		t.Fatal(err)
	}
	return compactXML(out.String())
}

func compactXML(xml string) string {
	return regexp.MustCompile(`\n *| xmlns:sched="[^"]*"|sched:`).ReplaceAllString(xml, "")
}

func buildBaseTime2018() string { return strings.ReplaceAll(base, "nanoseconds", fraction2018) }

func TestSubtreeReplyUsesFilterLayout(t *testing.T) {
	full2018 := buildParameters2018("", enabled, buildLength(2), buildList2018(1, 2), buildBaseTime2018())
	second := strings.TrimPrefix(buildList2018(1, 2), buildList2018(1))
	for request, want := range map[string]string{
		buildParameters2018(""):                                 full2018,
		"<gate-parameters xmlns=''/>":                           full2018,
		buildParameters2018("", enabled):                        full2018,
		wrapInPort(buildParameters2018("")):                     wrapInPort(full2018),
		buildElement("max-sdu-table" + schedNS):                 buildElement("max-sdu-table"+schedNS, sdu),
		buildParameters2018("", "<admin-control-list-length/>"): buildParameters2018("", buildLength(2)),
		buildParameters2018("", buildElement("admin-control-list", buildLeaves("index", "1"))): buildParameters2018("", second),
		buildParameters2018("", buildElement("admin-base-time", "<fractional-seconds/>")): buildParameters2018("",
			buildElement("admin-base-time", buildLeaves(fraction2018, "7"))),
		buildParameters2018("", buildLeaves("gate-enabled", "false")): "",
		wrapInPort(buildElement("gate-parameter-table"+schedNS, "<gate-enabled/>")): wrapInPort(
			buildElement("gate-parameter-table"+schedNS, enabled)),
		wrapInPort(buildElement("gate-parameter-table"+publishedNS, "<gate-enabled/>")): wrapInPort(
			buildElement("gate-parameter-table"+publishedNS, enabled)),
	} {
		d := xmltok.NewDecoder([]byte(buildElement("filter", wrapInEth0(request))), 0)
		if _, err := d.NextChild(); err != nil {
			t.Fatal(err)
		}
		filter, layout, err := ParseSubtree(d)
		if err != nil {
			t.Fatal(err)
		}
		if got := formatReply(t, filter, layout); got != compactXML(wrapInEth0(want)) {
			t.Errorf("%s\ngave %s\nwant %s", request, got, wrapInEth0(want))
		}
	}
}

func TestXPathReplyUsesFilterLayout(t *testing.T) {
	for expr, want := range map[string]string{
		"/interfaces/interface/s:gate-parameters": buildParameters2018("",
			enabled, buildLength(2), buildList2018(1, 2), buildBaseTime2018()),
		"//s:gate-parameters/s:admin-control-list[s:index=0]": buildParameters2018("", buildList2018(1)),
		"//gate-parameters/admin-base-time/fractional-seconds": buildParameters2018("",
			buildElement("admin-base-time", buildLeaves(fraction2018, "7"))),
		"//s:gate-parameters/s:admin-control-list[s:index=1]/s:sgs-params/s:gate-states-value": buildParameters2018("",
			buildElement("admin-control-list", buildLeaves("index", "1"), buildElement("sgs-params", buildLeaves("gate-states-value", "2")))),
		"//s:max-sdu-table": buildElement("max-sdu-table"+schedNS, sdu),
		"//bridge-port/s:gate-parameter-table/s:gate-enabled": wrapInPort(buildElement("gate-parameter-table"+schedNS, enabled)),
		"//gate-parameter-table[gate-enabled!='s:gate-parameters']/gate-enabled": wrapInPort(
			buildElement("gate-parameter-table"+publishedNS, enabled)),
	} {
		filter, layout, err := ParseXPath(expr, map[string]string{"s": schedNamespace})
		if err != nil {
			t.Fatal(err)
		}
		if got := formatReply(t, filter, layout); got != compactXML(wrapInEth0(want)) {
			t.Errorf("%s\ngave %s\nwant %s", expr, got, wrapInEth0(want))
		}
	}
}
