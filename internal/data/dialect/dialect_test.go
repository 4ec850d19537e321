package dialect

import (
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/xmltok"
	"github.com/psfpd/psfpd/internal/testutil/datatest"
)

func parseEdit(xml string) (*datastore.Edit, error) {
	return NewReader().ParseEdit(xmltok.NewDecoder([]byte(xml), 0))
}

func TestNXPEnableLeavesAreAliases(t *testing.T) {
	const nxp = ` xmlns="` + ieeeNamespacePrefix + `ieee802-dot1q-qci-augment"`
	for kind, in := range map[string]func(...string) string{
		"stream-filter": datatest.WrapInFilters, "flow-meter": datatest.WrapInMeters,
	} {
		vendorXML := in(datatest.FormatInstance(kind, 0, "", "<"+kind+"-enabled"+nxp+">false</"+kind+"-enabled>"))
		edit, err := parseEdit(vendorXML)
		if err != nil {
			t.Fatal(err)
		}
		standard, err := parseEdit(in(datatest.FormatInstance(kind, 0, "", "<enabled"+datatest.PsfpdNS+">false</enabled>")))
		if err != nil {
			t.Fatal(err)
		}
		if got, want := string(edit.AppendXML(nil)), string(standard.AppendXML(nil)); got != want {
			t.Errorf("got\n%swant\n%s", got, want)
		}
		if _, err := datastore.ParseXML([]byte(vendorXML)); err == nil {
			t.Errorf("the datastore itself knows NXP's %s-enabled", kind)
		}
	}
}

func TestAliasInJSON(t *testing.T) {
	edit, err := NewReader().ParseJSON([]byte(`{"ieee802-dot1q-bridge:bridges": {"bridge": [{"name": "b", "component": [{
		"name": "c", "ieee802-dot1q-psfp-bridge:flow-meters": {"flow-meter-instance-table": [{
			"flow-meter-instance-id": 1, "ieee802-dot1q-qci-augment:flow-meter-enabled": false}]}}]}]}}`), nil)
	if err != nil || !strings.Contains(string(edit.AppendXML(nil)), ">false</enabled>") {
		t.Errorf("got %v", err)
	}
}

func TestHints(t *testing.T) {
	port := func(content string) string {
		return datatest.WrapInInterface("eth0", datatest.WrapInElement("bridge-port"+datatest.BridgeNS, content))
	}
	for _, c := range []struct {
		xml       string
		tag       datastore.Tag
		path, say string
	}{
		{
			datatest.WrapInComponent(`<stream-gates xmlns="` + ieeeNamespacePrefix + `ieee802-dot1q-stream-filters-gates"/>`),
			datastore.TagUnknownElement, "[name='c0']", "psfpd convert",
		},
		{
			port(`<frame-preemption-parameters xmlns="` + ieeeNamespacePrefix + `ieee802-dot1q-preemption-bridge"/>`),
			datastore.TagUnknownNamespace, "bridge-port", "belongs to ieee802-dot1q-preemption-bridge, which",
		},
	} {
		_, err := parseEdit(c.xml)
		errs := datastore.FlattenErrors(err)
		if len(errs) != 1 {
			t.Fatalf("got %v, want one error", err)
		}
		e := errs[0]
		if e.Tag != c.tag || !strings.HasSuffix(e.Path.String(), c.path) || !strings.Contains(e.Message, c.say) ||
			e.Line == 0 {
			t.Errorf("got %s at %s, line %d: %s; want %s with %q", e.Tag, e.Path, e.Line, e.Message, c.tag, c.say)
		}
	}
}
