package configfile_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/psfpd/psfpd/internal/data/configfile"
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/datatest"
)

const netconf = ` xmlns="urn:ietf:params:xml:ns:netconf:base:1.0"`

var element, leaves = datatest.WrapInElement, datatest.FormatLeaves

var referenceXML = datatest.WrapInInterface("eth0", leaves("description", "café")) +
	element("stream-identity"+datatest.IdentityNS, leaves("index", "1", "handle", "7"),
		element("out-facing", leaves("input-port", "eth0")),
		element("null-stream-identification", leaves("destination-mac", "0A-00-00-00-00-0F"))) +
	datatest.WrapInComponent(
		element("stream-gates"+datatest.PSFPNS,
			datatest.FormatInstance("stream-gate", 2, "", element("admin-base-time", leaves("seconds", "5")))),
		element("stream-filters"+datatest.PSFPNS, datatest.FormatInstance("stream-filter", 3, "", "<wildcard/>\n",
			leaves("priority-spec", "two", "max-sdu-size", "64", "stream-gate-ref", "2"),
			"<enabled"+datatest.PsfpdNS+">false</enabled>\n")))

const referenceJSON = `{
"ietf-interfaces:interfaces": {"interface": [{"name": "eth0", "description": "café"}]},
"ieee802-dot1cb-stream-identification:stream-identity": [
  {"handle": 7, "out-facing": {"input-port": ["eth0"]},
   "null-stream-identification": {"destination-mac": "0a-00-00-00-00-0f"}, "index": 1}],
"ieee802-dot1q-bridge:bridges": {"bridge": [{"name": "br0", "component": [{"name": "c0",
  "ieee802-dot1q-psfp-bridge:stream-gates": {"stream-gate-instance-table": [
    {"stream-gate-instance-id": 2, "admin-base-time": {"seconds": "5"}}]},
  "ieee802-dot1q-psfp-bridge:stream-filters": {"stream-filter-instance-table": [
    {"stream-filter-instance-id": 3, "wildcard": [null], "priority-spec": "two",
     "max-sdu-size": 64, "stream-gate-ref": 2, "psfpd:enabled": false}]}}]}]}
}`

func applyText(base datastore.Tree, text string) (datastore.Tree, *configfile.File, error) {
	f, err := configfile.Parse("f", []byte(text))
	if f == nil {
		return base, nil, err
	}
	tree, err := f.ApplyTo(base)
	return tree, f, err
}

func mustApplyText(t *testing.T, base datastore.Tree, text string) datastore.Tree {
	t.Helper()
	tree, _, err := applyText(base, text)
	if err != nil {
		t.Fatal(err)
	}
	return tree
}

func newFactoryTree(t *testing.T) datastore.Tree {
	return mustApplyText(t, datastore.Tree{}, datatest.FormatBase())
}

func TestEquivalentFileFormsGiveEqualTrees(t *testing.T) {
	base := newFactoryTree(t)
	want := mustApplyText(t, base, referenceXML)
	encode := func(e encoding.Encoding, text string) string {
		text, err := e.NewEncoder().String(text)
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	withDeclaration := func(name string) string { return `<?xml version="1.0" encoding="` + name + `"?>` + "\n" + referenceXML }
	replace := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(referenceXML) }
	editConfig := element("edit-config",
		element("target", "<candidate/>"), leaves("default-operation", "merge", "test-option", "set"), element("config", referenceXML))
	for name, text := range map[string]string{
		"config":       element("config"+netconf, referenceXML),
		"no namespace": element("config", referenceXML),
		"data":         element("data"+netconf, referenceXML) + "]]>]]>\n",
		"rpc":          element("rpc"+netconf+` message-id="1"`, editConfig) + "]]>]]>",
		"edit-config":  editConfig,
		"reply": element(`nc:rpc-reply xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0"`,
			element("nc:data", referenceXML)),
		"BOM":                "\uFEFF" + withDeclaration("UTF-8"),
		"blank lines":        "\n\r\n  " + withDeclaration("UTF-8"),
		"CRLF":               replace("\n", "\r\n"),
		"CR":                 replace("\n", "\r"),
		"UTF-16LE":           encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), withDeclaration("UTF-8")),
		"UTF-16BE, no BOM":   encode(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), withDeclaration("UTF-16")),
		"UTF-32":             encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), referenceXML),
		"Latin-1":            encode(charmap.ISO8859_1, withDeclaration("ISO-8859-1")),
		"undeclared Latin-1": encode(charmap.ISO8859_1, referenceXML),
		"Mac Roman":          encode(charmap.Macintosh, withDeclaration("macintosh")),
		"stale declaration":  withDeclaration("UTF-16"),
		"padded": replace(">7<", ">\n  7\n<", ">two<", "> two <", ">0A-", "> 0A-", ">eth0<", ">\n  eth0\n<",
			">br0<", "> br0 <", ">c0<", ">c0 <", "café", "\n  café\n"),
		"CDATA and comments": replace(">64<", ">6<!-- octets -->4<", "café", "<![CDATA[caf]]>&#233;"),
		"key last":           replace("<index>1</index>", "", "</stream-identity>", "<index>1</index></stream-identity>"),
		"MAC":                replace("0A-00-00-00-00-0F", "0a:00:00:00:00:0f"),
		"JSON":               referenceJSON,
		"RESTCONF":           `{"ietf-restconf:data": ` + referenceJSON + "}",
		"JSON in UTF-16":     encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), referenceJSON),
	} {
		got, f, err := applyText(base, text)
		if err != nil || !got.Equal(want) || len(f.Warnings) > 0 {
			t.Errorf("%s: %v\n%s", name, err, got)
		} else if !mustApplyText(t, base, string(f.XML())).Equal(want) {
			t.Errorf("%s: as XML it is\n%s", name, f.XML())
		}
	}
}

func TestSavedStateIsSkippedWithOneWarning(t *testing.T) {
	base := newFactoryTree(t)
	withState := strings.NewReplacer(
		"<wildcard/>", "<wildcard/><red-frames-count>4</red-frames-count>",
		"<name>eth0</name>",
		`<name xmlns:or="urn:ietf:params:xml:ns:yang:ietf-origin" or:origin="or:intended">eth0</name><speed>1</speed>`,
	).Replace(referenceXML) + element("switch"+datatest.PsfpdNS, leaves("connected", "true"))
	got, f, err := applyText(base, element("rpc-reply", element("data", withState)))
	if err != nil || !got.Equal(mustApplyText(t, base, referenceXML)) {
		t.Fatalf("%v\n%s", err, got)
	}
	if want := "f:5: warning: state is skipped: speed and 2 more"; strings.Join(f.Warnings, "\n") != want {
		t.Errorf("got %q", f.Warnings)
	}
	if _, _, err := applyText(base, element("config", withState)); err == nil ||
		!strings.Contains(err.Error(), "red-frames-count is state") {
		t.Errorf("a <config> with state gave %v", err)
	}
}

func TestRPCOperationsArePreserved(t *testing.T) {
	full := mustApplyText(t, newFactoryTree(t), referenceXML)
	for _, text := range []string{
		element("rpc", element("edit-config", leaves("default-operation", "replace"), element("config", datatest.FormatBase()))),
		element("rpc", element("copy-config", element("target", "<running/>"), element("source", element("config", datatest.FormatBase())))),
	} {
		if got := mustApplyText(t, full, text); !got.Equal(newFactoryTree(t)) {
			t.Errorf("got\n%s", got)
		}
	}
}

func TestAllErrorsAreReportedTogether(t *testing.T) {
	for text, want := range map[string]string{
		strings.NewReplacer("eth0</input", "eth9</input", "0A-00-", "0A-", "max-sdu-size", "max-sdu",
			">two<", ">tow<", "<handle>7</handle>", "").
			Replace(referenceXML): `
f:7: stream-identity 1: lacks handle, which is mandatory
f:11: input-port eth9 of out-facing of stream-identity 1: refers to interface eth9, which does not exist; there are eth0, eth1, eth2, eth3, eth4, eth5, eth6, eth7
f:14: destination-mac of null-stream-identification of stream-identity 1: "0A-00-00-00-0F" is not a MAC address such as 01-80-C2-00-00-0E
f:34: priority-spec of stream-filter-instance-table 3: "tow" is not one of zero, one, two, three, four, five, six, seven, wildcard; did you mean two?
f:35: stream-filter-instance-table 3: there is no node max-sdu; did you mean max-sdu-size?`,
		// Follow-on errors are not reported.
		strings.NewReplacer("null-stream-identification", "nul-stream-identification",
			">2</stream-gate-instance-id", ">II</stream-gate-instance-id").
			Replace(referenceXML): `
f:13: stream-identity 1: there is no node nul-stream-identification; did you mean null-stream-identification?
f:24: stream-gate-instance-id of stream-gate-instance-table of stream-gates of component c0: "II" is not a decimal integer`,
		strings.NewReplacer(`["eth0"]`, `"eth0"`, "[null]", "null", `"stream-gate-ref": 2`,
			`"stream-gate-ref": 9`, `"seconds"`, `"second"`).
			Replace(referenceJSON): `
f:4: input-port of out-facing of stream-identity 1: must be an array of values
f:8: admin-base-time of stream-gate-instance-table 2: there is no node second; did you mean seconds?
f:10: wildcard of stream-filter-instance-table 3: must be [null]
f:11: stream-gate-ref of stream-filter-instance-table 3: refers to stream-gate-instance-table 9, which does not exist`,
	} {
		if _, _, err := applyText(newFactoryTree(t), text); err == nil || err.Error() != want[1:] {
			t.Errorf("got\n%v\nwant%s", err, want)
		}
	}
}

func TestUnreadableFiles(t *testing.T) {
	for text, want := range map[string]string{
		" \n":                                   "f:1: the file is empty",
		"<!-- nothing -->":                      "f:1: the file holds no element",
		"\n[1]":                                 "f:2: the file is neither",
		"\x1f\x8b\x08":                          "f:1: the file is compressed",
		"\xd4\xc3\xb2\xa1\x02\x00\x04\x00":      "f:1: the file is binary",
		referenceXML[:200]:                      "f:7: malformed XML",
		"<!DOCTYPE a>\n<a/>":                    "f:1: malformed XML: a DOCTYPE",
		"<config/>\n<config/>":                  "f:2: <config> follows",
		"<rpc>\n<get/></rpc>":                   "f:2: found <get>",
		"<rpc-reply>\n<rpc-error/></rpc-reply>": "f:2: the reply is an error",
		"<a>é\n\xe9</a>":                        "f:2: the octet 0xe9",
		"<rpc/>":                                "f:1: the <rpc> holds no",
		"{\n\"psfpd:time\": {\n\"offset\": 1,\n}}":    "f:4: malformed JSON",
		"{\n\"psfpd:time\": {":                        "f:2: malformed JSON: the text ends",
		"{}\n\n{}\n":                                  "f:3: malformed JSON: there is more",
		`{"streams": [], "stream_filters": []}`:       "f:1: this is P4-PSFP's JSON; `psfpd convert`",
		`{"a":` + strings.Repeat("[", 200):            "f:1: malformed JSON: values nest",
		`<?xml version="1.0" encoding="x"?>` + "\xe9": "f:1: the encoding x is not known",
	} {
		f, err := configfile.Parse("f", []byte(text))
		if f != nil || !errors.As(err, new(*configfile.Errors)) || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %s", text, err, want)
		}
	}
	if _, _, err := configfile.LoadFile(filepath.Join(t.TempDir(), "absent"),
		datastore.Tree{}); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}

func TestLocateErrorsInLargeFile(t *testing.T) {
	text := datatest.FormatSharedGates(1) + datatest.FormatStreams(0, 300, 1)
	_, f, err := applyText(newFactoryTree(t), text)
	if err != nil {
		t.Fatal(err)
	}
	const filter = "/bridges/bridge/component/stream-filters/stream-filter-instance-table"
	lines := strings.Split(text, "\n")
	for want, p := range map[string]datastore.Path{
		"<handle>250</handle>":                 datastore.NewPath("/stream-identity/handle", "250"),
		"<flow-meter-ref>299</flow-meter-ref>": datastore.NewPath(filter+"/flow-meter-ref", "br0", "c0", "299"),
		"<stream-filter-instance-table>":       datastore.NewPath(filter+"/wildcard", "br0", "c0", "7"),
	} {
		located := datastore.FlattenErrors(f.LocateErrors(&datastore.Error{Path: p}))
		if got := lines[located[0].Line-1]; got != want {
			t.Errorf("%s is at %s", p, got)
		}
	}
}

func TestThirdPartyFiles(t *testing.T) {
	base := mustApplyText(t, datastore.Tree{}, strings.ReplaceAll(datatest.FormatBase(), ">eth", ">swp"))
	for name, words := range map[string][]string{
		"nxp-stream-identity.xml": nil, "nxp-filter-gate-meter.xml": nil, "nxp-gate-list-longer-than-cycle.xml": nil,
		"nxp-2020-draft-layout.xml":  {"2020 draft layout", "psfpd convert"},
		"nxp-qbv.xml":                nil,
		"p4-psfp-configuration.json": {"psfpd convert"},
	} {
		tree, _, err := configfile.LoadFile(testutil.RequireSharedFile(t, "field", name), base)
		if (err == nil) != (words == nil) || err == nil && tree.Equal(base) {
			t.Fatalf("%s: got %v", name, err)
		}
		for _, word := range words {
			if !strings.Contains(err.Error(), word) {
				t.Errorf("%s: no %q in %v", name, word, err)
			}
		}
	}
}
