package dialect

import (
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/xmltok"
	"github.com/psfpd/psfpd/internal/testutil/datatest"
)

func buildBridgePort(content string) string {
	return datatest.WrapInInterface("eth0", datatest.WrapInElement("bridge-port"+datatest.BridgeNS, content))
}

// mustMerge returns base with xml merged into it.
func mustMerge(t *testing.T, base datastore.Tree, xml string) datastore.Tree {
	t.Helper()
	edit, err := parseEdit(xml)
	if err != nil {
		t.Fatal(err)
	}
	tree, err := base.Apply(edit, datastore.Merge)
	if err != nil {
		t.Fatal(err)
	}
	return tree
}

func TestOpenCNCBridgePortIsAccepted(t *testing.T) {
	const (
		classes = "<priority0>1</priority0><priority7>2</priority7>"
		replace = ` operation="replace"`
		first   = "<local-vid>1</local-vid>"
		second  = "<local-vid>2</local-vid><relay-vid>2</relay-vid>"
	)
	translation := func(leaves string) string { return datatest.WrapInElement("vid-translations", leaves) }
	table := func(leaves string) string { return datatest.WrapInElement("traffic-class-table", leaves) }
	base := mustMerge(t, datastore.Tree{}, buildBridgePort(datatest.WrapInElement("traffic-class", table("<priority3>0</priority3>"))))
	for vendorXML, standardXML := range map[string]string{
		datatest.WrapInElement("traffic-class", classes):         datatest.WrapInElement("traffic-class", table(classes)),
		datatest.WrapInElement("traffic-class"+replace, classes): datatest.WrapInElement("traffic-class"+replace, table(classes)),

		`<traffic-class operation="delete">` + classes + "</traffic-class>": `<traffic-class operation="delete"/>`,

		datatest.WrapInElement("acceptable-frame", "admit_only_VLAN_tagged_frames"): datatest.WrapInElement("acceptable-frame",
			"admit-only-VLAN-tagged-frames"),

		translation(first + second): translation(first) + translation(second),
	} {
		if got, want := mustMerge(t, base, buildBridgePort(vendorXML)), mustMerge(t, base, buildBridgePort(standardXML)); !got.Equal(want) {
			t.Errorf("%s gives\n%swant\n%s", vendorXML, got, want)
		}
		if _, err := datastore.ParseXML([]byte(buildBridgePort(vendorXML))); err == nil {
			t.Errorf("the datastore itself accepts %s", vendorXML)
		}
	}
	_, err := parseEdit(buildBridgePort(datatest.WrapInElement("acceptable-frame", "admit_none")))
	if err == nil || !strings.Contains(err.Error(), "admit_none") {
		t.Errorf("a wrong value gives %v", err)
	}
}

func TestParseSavedOmitsLearnedEntries(t *testing.T) {
	entry := func(address, mapType string) string {
		keys := "<database-id>1</database-id><vids>1</vids><address>" + address + "</address>"
		port := "<port-ref>1</port-ref>" + datatest.WrapInElement(mapType, "<control-element>forward</control-element>")
		return datatest.WrapInElement("filtering-entry", keys+datatest.WrapInElement("port-map", port))
	}
	reply := datatest.WrapInComponent(datatest.WrapInElement("filtering-database",
		entry("02-00-00-00-00-01", "dynamic-filtering-entries")+entry("02-00-00-00-00-02", "static-filtering-entries")))
	edit, err := NewReader().ParseSaved(xmltok.NewDecoder([]byte(reply), 0), new(datastore.SkippedState))
	if err != nil {
		t.Fatal(err)
	}
	tree, err := datastore.Tree{}.Apply(edit, datastore.Merge)
	if got := tree.String(); err != nil || strings.Contains(got, "00-01") || !strings.Contains(got, "00-02") {
		t.Errorf("got %v and\n%s", err, got)
	}
	if _, err := parseEdit(reply); err == nil {
		t.Error("an edit may write a learned entry")
	}
}
