package bridge_test

import (
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/model"
	. "github.com/psfpd/psfpd/internal/testutil/bindtest"
	"github.com/psfpd/psfpd/translate"
	"github.com/psfpd/psfpd/translate/plan"
	"github.com/psfpd/psfpd/translate/plan/bind"
)

const inPort = "/interfaces/interface/bridge-port/"

func TestDecodeTrafficClasses(t *testing.T) {
	const table = inPort + "traffic-class/traffic-class-table/"
	for edit, want := range map[string][model.Priorities]uint8{
		FormatLeafEdit(table+"priority2", "6"):                                                          {0, 1, 6, 3, 4, 5, 6, 7},
		FormatLeafEdit(table+"number-of-traffic-classes", "8"):                                          {0, 1, 2, 3, 4, 5, 6, 7},
		FormatLeafEdit(table+"number-of-traffic-classes", "4"):                                          {0, 0, 1, 1, 2, 2, 3, 3},
		FormatLeafEdit(table+"number-of-traffic-classes", "2") + FormatLeafEdit(table+"priority7", "0"): {0, 0, 0, 0, 1, 1, 1, 0},
	} {
		_, c, err := plan.Decode(translate.Features(), BuildFullConfig(t), MergeXML(t, BuildFullConfig(t), edit), ListPorts())
		if err != nil {
			t.Fatal(err)
		}
		var got [model.Priorities]uint8
		for priority := range got {
			got[priority] = c.Topology.Interfaces[0].TrafficClasses.Get(uint8(priority))
		}
		if got != want {
			t.Errorf("%s\ngives the classes %v, want %v", edit, got, want)
		}
	}
}

func TestDecodeRejectsUnsupportedNodesByPath(t *testing.T) {
	const decoding = inPort + "pcp-decoding-table/pcp-decoding-map/priority-map/"
	setInC9 := func(path, value string) string {
		const other = "<name>c9</name><type>c-vlan-component</type>"
		return strings.Replace(FormatLeafEdit(path, value), "<name>c0</name>", other, 1)
	}
	const aging, fid = ComponentPath + "/filtering-database/aging-time", ComponentPath + "/bridge-vlan/vid-to-fid/fid"
	for _, c := range []struct{ edit, pathEnd, message string }{
		{FormatLeafEdit(inPort+"pcp-selection", "7P1D"), "/pcp-selection", "must be 8P0D"},
		{FormatLeafEdit(decoding+"priority", "2"), "/pcp-decoding-table", "changes PCP 1"},
		{FormatLeafEdit(decoding+"drop-eligible", "true"), "/pcp-decoding-table", "changes PCP 1"},
		{
			FormatLeafEdit(inPort+"pcp-encoding-table/pcp-encoding-map/priority-map/priority-code-point", "0"),
			"/pcp-encoding-table", "changes priority 1",
		},
		{
			FormatLeafEdit(inPort+"vid-translations/relay-vid", "2") + FormatLeafEdit(inPort+"enable-vid-translation-table", "true"),
			"/vid-translations[local-vid='1']", "VID 1 into 2",
		},
		{
			FormatLeafEdit(inPort+"egress-vid-translations/local-vid", "2") +
				FormatLeafEdit(inPort+"enable-egress-vid-translation-table", "true"),
			"/egress-vid-translations[relay-vid='1']", "VID 1 into 2",
		},
		{strings.Replace(FormatLeafEdit(fid, "3"), "<vid>1<", "<vid>4096<", 1), "/vid-to-fid[vid='4096']", "local VLAN"},
		{FormatLeafEdit(aging, "20") + setInC9(aging, "30"), "[name='c9']/filtering-database/aging-time", "another's 20 s"},
		{FormatLeafEdit(fid, "3") + setInC9(fid, "4"), "[name='c9']/bridge-vlan/vid-to-fid[vid='1']", "FID 4"},
	} {
		base := BuildFullConfig(t)
		_, _, err := plan.Decode(translate.Features(), base, MergeXML(t, base, c.edit), ListPorts())
		errs := datastore.FlattenErrors(bind.ConvertError(err))
		if len(errs) != 1 || !strings.HasSuffix(errs[0].Path.String(), c.pathEnd) ||
			!strings.Contains(errs[0].Message, c.message) {
			t.Errorf("%s\ngave %v, want %q at ...%s", c.edit, errs, c.message, c.pathEnd)
		}
	}
}
