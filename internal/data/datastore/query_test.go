package datastore

import (
	"strings"
	"sync/atomic"
	"testing"

	"github.com/psfpd/psfpd/internal/data/schema"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/datatest"
)

func wrapInComponent(content string) string {
	return "bridges{bridge{name=br0 component{name=c0 " + content + "}}}"
}

func TestSubtreeFilters(t *testing.T) {
	tree := mustMerge(t, newStreamTree(t, 3),
		element(identityTag, leaves("index", "1"), element("out-facing", leaves("input-port", "eth5"))))
	const eth1 = "interfaces{interface{name=eth1 type=ianaift:ethernetCsmacd}}"
	identity := func(content ...string) string { return element(identityTag, content...) }
	for name, c := range map[string][2]string{
		"empty":        {"", ""},
		"unknown":      {`<nothing/><bridges xmlns="urn:example"/>`, ""},
		"attribute":    {`<interfaces a="1"/>`, ""},
		"key":          {iface("eth1"), eth1},
		"no namespace": {element("interfaces", element("interface", leaves("name", " eth1 "))), eth1},
		"absent key":   {iface("eth9"), ""},
		"selection": {
			identity("<handle/>"),
			"stream-identity{index=0 handle=0} stream-identity{index=1 handle=1} stream-identity{index=2 handle=2}",
		},
		"match and leaf": {
			identity(leaves("handle", "02"), "<out-facing/>"),
			"stream-identity{index=2 handle=2 out-facing{input-port=eth2}}",
		},
		"two matches":     {identity(leaves("handle", "2", "index", "1")), ""},
		"unknown match":   {identity(leaves("handle", "2", "colour", "red")), ""},
		"bad value":       {identity(leaves("handle", "x")), ""},
		"unknown sibling": {identity(leaves("handle", "2"), "<colour/>"), "stream-identity{index=2 handle=2}"},
		"leaf-list": {
			identity(element("out-facing", leaves("input-port", "eth5"), "<output-port/>")),
			"stream-identity{index=1 out-facing{input-port=eth5}}",
		},
		"nested match": {
			identity(element("null-stream-identification", leaves("destination-mac", "02:00:00:00:00:01"), "<vlan/>")),
			"stream-identity{index=1 null-stream-identification{destination-mac=02-00-00-00-00-01 vlan=10}}",
		},
		"union": {
			buildFilter(2, "", "max-sdu-size", "") + buildFilter(0, "", "stream-handle", "") +
				buildFilter(2, "", "stream-gate-ref", ""),
			wrapInComponent("stream-filters{stream-filter{stream-filter-id=0 stream-handle=0} stream-filter{stream-filter-id=2 max-sdu-size=300 stream-gate-ref=2}}"),
		},
	} {
		if got := formatOutline(mustSelect(t, tree, Query{Filter: mustParseSubtree(t, c[0])})); got != c[1] {
			t.Errorf("%s:\ngot  %s\nwant %s", name, got, c[1])
		}
	}
}

var xpathCases = map[string]string{
	"//interface[derived-from-or-self(type, 't:ethernetCsmacd')][1]/name": "interfaces{interface{name=eth0}}",
	"//interface[derived-from(type, 't:ethernetCsmacd')]":                 "",
	"/interfaces/interface[derived-from(i:type, " +
		"'i:interface-type') and name='eth2']/name": "interfaces{interface{name=eth2}}",
	"/i:interfaces/i:interface[i:name='eth1']/i:name":                    "interfaces{interface{name=eth1}}",
	"/ietf-interfaces:interfaces/interface[last()]/name/text()":          "interfaces{interface{name=eth7}}",
	"interfaces/interface[2]/name | /if:*/if:*[name=\"eth0\"]/name":      "interfaces{interface{name=eth0} interface{name=eth1}}",
	"/i:bridges | /x:* | /nothing":                                       "",
	"/stream-identity[index=1]/handle":                                   "stream-identity{index=1 handle=1}",
	"/stream-identity[index='01']":                                       "",
	"/stream-identity[index=1 or index=2]/handle":                        "stream-identity{index=1 handle=1} stream-identity{index=2 handle=2}",
	"/stream-identity[handle>0][1]/index":                                "stream-identity{index=1}",
	"/stream-identity[index=1]/following-sibling::stream-identity/index": "stream-identity{index=2}",
	"/stream-identity[index=1]/preceding-sibling::*/index":               "stream-identity{index=0}",
	"//input-port[.='eth2']/../../handle":                                "stream-identity{index=2 handle=2}",
	"/stream-identity[handle=count(/interfaces/interface)-6]/index":      "stream-identity{index=2}",
	"/stream-identity[handle=2*count(current()/bridges)]/index":          "stream-identity{index=2}",
	"//interface[type='t:ethernetCsmacd' and contains(name, '3')]/name":  "interfaces{interface{name=eth3}}",
	"//stream-filter-instance-table[stream-gate-ref=2]/max-sdu-size":     wrapInComponent("stream-filters{stream-filter{stream-filter-id=2 max-sdu-size=300}}"),
	"(//vlan | //tagged)[../../index=0]":                                 "stream-identity{index=0 null-stream-identification{tagged=tagged vlan=10}}",
}

var testPrefixes = map[string]string{
	"i": "urn:ietf:params:xml:ns:yang:ietf-interfaces", "t": "urn:ietf:params:xml:ns:yang:iana-if-type",
	"x": "urn:it's", "": netconfNamespace,
}

func mustParseXPath(t testing.TB, expr string) *Filter {
	t.Helper()
	f, err := ParseXPath(expr, testPrefixes)
	if err != nil {
		t.Fatalf("%s: %v", expr, err)
	}
	return f
}

func TestXPathFilters(t *testing.T) {
	tree := newStreamTree(t, 3)
	for expr, want := range xpathCases {
		if got := formatOutline(mustSelect(t, tree, Query{Filter: mustParseXPath(t, expr)})); got != want {
			t.Errorf("%s:\ngot  %s\nwant %s", expr, got, want)
		}
	}
	for _, expr := range []string{"/", "/*", "//*", ".", "//node()"} {
		if !mustSelect(t, tree, Query{Filter: mustParseXPath(t, expr)}).Equal(tree) {
			t.Errorf("%s does not select all", expr)
		}
	}
}

// Each expression is true. Most are examples from the XPath 1.0 specification.
func TestXPathValues(t *testing.T) {
	tree := newStreamTree(t, 3)
	for line := range strings.Lines(`substring('12345', 1.5, 2.6) = '234' and substring('12345', 0, 3) = '12' and substring('é2', 2) = 2
		substring('12345', 0 div 0, 3) = '' and substring('12345', -42, 1 div 0) = '12345' and substring('12345', -1 div 0, 1 div 0) = ''
		substring-before('1999/04/01', '/') = 1999 and substring-after('1999/04/01', '19') = '99/04/01' and substring-before('a', 'b') = ''
		translate('--aaa--', 'abc-', 'ABC') = 'AAA' and translate('a', 'aa', 'bc') = 'b' and normalize-space(' a  b ') = 'a b'
		5 mod -2 = 1 and -5 mod 2 = -1 and 1 + 2 * 3 - 4 div 2 = 5 and --1 = 1 and 3 > 2 > 1 = false()
		round(2.5) = 3 and round(-2.5) = -2 and floor(-1.5) = -2 and ceiling(.5) = 1
		string(1 div 0) = 'Infinity' and string(-1 div 0) = '-Infinity' and string(0 div 0) = 'NaN' and string(-0) = '0' and string(1.50) = '1.5'
		number(' 1.5 ') = 1.5 and number('1e3') != number('1e3') and number('') != 0 and number(true()) = 1 and concat(1, true(), 'x') = '1truex'
		not('') and not(0 div 0) and not(nothing) and 'a' = true() and nothing = false() and not(nothing != 1) and not(lang('en') or id('a') or @a)
		contains('x0', handle) and starts-with(handle, 0) and string-length() > 9 and name() = 'stream-identity' and local-name(*) = 'index'
		//handle = 2 and //handle != 2 and //handle > //index and sum(//handle) = 3 and count(//handle | //handle | .) = 4
		(//handle)[2] = 1 and count(//handle[1]) = 3 and following::handle[1] = 1 and following::name[1] = 'br0' and not(preceding::*)
		/interfaces/preceding::handle[1] = 2 and /bridges/preceding-sibling::*[3]/index = 0 and name(*/vlan/ancestor::*[1]) = name(*[last()])
		count(ancestor-or-self::node()) = 2 and count(handle/descendant-or-self::node()) = 2 and count(.//text()) = 6 and not(//comment())`) {
		if mustSelect(t, tree, Query{Filter: mustParseXPath(t, "/stream-identity[1]["+line+"]")}).IsEmpty() {
			t.Errorf("false: %s", line)
		}
	}
}

func TestInvalidXPathIsRejected(t *testing.T) {
	for expr, substring := range map[string]string{
		"": "ends where a name", "/a |": "ends where a name", "/a[1": "ends where ]",
		"/a]": "has ] where an operator", "/a b": "has b where",
		"/a[b='c]": "cannot be read", "$v": "cannot be read", "/u:a": "prefix u", "/a/": "ends where a name",
		"/chld::a":  "did you mean child?",
		"count(/a)": "set of nodes", "/a = 1": "set of nodes", "/a | 1": "set of nodes",
		"'a'/b": "set of nodes", "/a[count(1)]": "set of nodes",
		"/a[deref(.)]": "deref(), which is not supported", "/a[count()]": "0 arguments", "/a[not(1, 2)]": "2 arguments",
		"/a[derived-from(b, 'if:none')]": "an identity", strings.Repeat("(", 100): "nests deeper",
	} {
		_, err := ParseXPath(expr, nil)
		if e := FlattenErrors(err); len(e) != 1 || e[0].Tag != TagInvalidValue || !strings.Contains(e[0].Message, substring) {
			t.Errorf("%q: got %v, want invalid-value with %q", expr, err, substring)
		}
	}
	_, err := ParseXPath(strings.Repeat("/a", maxExpressionLength), nil)
	assertError(t, err, TagTooBig, "")
}

func TestFilterWorkIsBounded(t *testing.T) {
	tree := newStreamTree(t, 200)
	for _, f := range []*Filter{
		mustParseXPath(t, "//*[count(//*[count(//*) > 0]) > 0]"),
		mustParseSubtree(t, strings.Repeat(element(identityTag, leaves("handle", "1")), 200)),
	} {
		_, err := tree.Select(Query{Filter: f, MaxWork: 20_000})
		assertError(t, err, TagResourceDenied, "", "20000 steps")
	}
	// Keys are looked up, so these filters need few steps.
	for _, f := range []*Filter{
		mustParseXPath(t,
			"/bridges/bridge[name='br0']/component/stream-filters/stream-filter-instance-table[stream-filter-instance-id=150]"),
		mustParseSubtree(t, buildFilter(150, "")),
	} {
		if got := mustSelect(t, tree, Query{Filter: f, MaxWork: 400}); !getStreamFilter(got, "150").
			Equal(getStreamFilter(tree, "150")) {
			t.Errorf("got %s", formatOutline(got))
		}
	}
}

// addCounters adds state as the agent does, and counts the filters that it visits.
func addCounters(tree Tree, f *Filter) (Tree, int) {
	var visited atomic.Int64
	return tree.WithState(func(root *Builder) {
		root.UpdateChild("bridges", func(b *Builder) {
			b.UpdateEntries("bridge", f.Scope().Child("bridges"), func(b *Builder, s Scope) {
				b.UpdateEntries("component", s, func(b *Builder, s Scope) {
					b.UpdateChild("stream-filters", func(b *Builder) {
						b.UpdateEntries("stream-filter-instance-table", s.Child("stream-filters"), func(b *Builder, s Scope) {
							visited.Add(1)
							if s.Includes("red-frames-count", "stream-blocked-due-to-oversize-frame") {
								b.SetUint("red-frames-count", 7)
								b.SetBool("stream-blocked-due-to-oversize-frame", true)
							}
						})
					})
				})
			})
		})
	}), int(visited.Load())
}

func TestScopeNarrowsState(t *testing.T) {
	tree := newStreamTree(t, 50)
	for f, want := range map[*Filter]int{
		nil: 50, mustParseSubtree(t, buildFilter(3, "")+buildFilter(4, "")+buildFilter(99, "")): 2, mustParseSubtree(t, "<interfaces/>"): 0,
		mustParseSubtree(t,
			filters(element("stream-filter-instance-table", leaves("red-frames-count", "7")))): 50,
		mustParseXPath(t,
			"/bridges/bridge/component/stream-filters/stream-filter-instance-table[stream-filter-instance-id='3']"): 1,
		mustParseXPath(t, "/interfaces[//red-frames-count]"): 50,
	} {
		narrow, visited := addCounters(tree, f)
		unscoped, _ := addCounters(tree, nil)
		if visited != want || !mustSelect(t, narrow, Query{Filter: f}).Equal(mustSelect(t, unscoped, Query{Filter: f})) {
			t.Errorf("visited %d filters, want %d, or the reply differs", visited, want)
		}
	}
}

func TestDefaults(t *testing.T) {
	tree := mustMerge(t, Tree{}, datatest.FormatBase(), iface("eth1", leaves("enabled", "true")),
		iface("eth2", leaves("enabled", "false")), portInC0,
		iface("eth0", element(portTag, "<pvid"+op("delete")+"/>")), iface("eth3", leaves("type", "other")))
	for _, c := range []struct {
		mode         DefaultsMode
		xpath, wants string
	}{
		{Explicit, "//enabled", "interface{name=eth1 enabled=true} interface{name=eth2 enabled=false}"},
		{Trim, "//enabled", "interface{name=eth2 enabled=false}"},
		{ReportAll, "//interface[name='eth0'][enabled='true']/enabled", "interface{name=eth0 enabled=true}"},
		{ReportAll, "//pvid", "interface{name=eth0 bridge-port{pvid=1}}"},
		{ReportAll, "//interface[not(bridge-port)]/name", "interface{name=eth3}"},
	} {
		if got := formatOutline(mustSelect(t, tree, Query{
			Filter: mustParseXPath(t, c.xpath), Defaults: c.mode,
		})); got != "interfaces{"+c.wants+"}" {
			t.Errorf("mode %d, %s: got %s", c.mode, c.xpath, got)
		}
	}
	var tagged strings.Builder
	testutil.Must(t, mustSelect(t, tree, Query{Filter: mustParseXPath(t, "//enabled"), Defaults: ReportAllTagged}).
		WriteXML(&tagged, Format{TagDefaults: true}))
	if n := strings.Count(tagged.String(), `<enabled wd:default="true">true<`); n != 6 {
		t.Errorf("%d leaves are tagged, want the 6 that no client set:\n%s", n, &tagged)
	}
	got := formatOutline(mustSelect(t, newStreamTree(t, 1), Query{State: true, Config: new(false)}))
	const want = "lldp{remote-statistics{remote-inserts=0 remote-deletes=0 remote-drops=0 remote-ageouts=0}} " +
		"stream-identity{index=0 null-stream-identification{identification-type{type-number=null-stream oui-cid=00-80-C2}}}"
	if got != want {
		t.Errorf("the state with defaults is %s", got)
	}
}

func TestOperationalQueries(t *testing.T) {
	tree, _ := addCounters(newStreamTree(t, 1), nil)
	one := mustParseSubtree(t, buildFilter(0, ""))
	for name, c := range map[string]struct {
		query Query
		want  string
	}{
		"state": {Query{Config: new(false)}, " red-frames-count=7"},
		"system": {
			Query{Config: new(true), Origins: []string{"or:system"}}, " stream-blocked-due-to-oversize-frame=true",
		},
		"default": {Query{
			Origins: []string{"intended", "system"}, NegateOrigins: true,
		}, " stream-blocked-due-to-oversize-frame-enabled=false red-frames-count=7 enabled=true"},
		"depth": {Query{MaxDepth: 1}, ""},
	} {
		c.query.Filter, c.query.State, c.query.Defaults = one, true, ReportAll
		if got, want := formatOutline(mustSelect(t, tree,
			c.query)), wrapInComponent("stream-filters{stream-filter{stream-filter-id=0"+c.want+"}}"); got != want {
			t.Errorf("%s:\ngot  %s\nwant %s", name, got, want)
		}
	}
	if got := formatOutline(mustSelect(t, tree, Query{MaxDepth: 1})); got != "stream-identity{index=0} bridges interfaces" {
		t.Errorf("one level is %s", got)
	}
	var text strings.Builder
	testutil.Must(t,
		mustSelect(t, tree, Query{Filter: one, Defaults: ReportAll}).WriteXML(&text, Format{Origins: true, Indent: 1}))
	for _, want := range []string{
		"  <bridges ", `or:origin="or:intended">`, `frame or:origin="or:system">true`,
		`or:origin="or:default">true</enabled>`, "<red-frames-count>7",
	} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("no %s in\n%s", want, &text)
		}
	}
}

func TestFilterCannotSelectDeniedNodes(t *testing.T) {
	tree := newStreamTree(t, 3)
	hide := func(paths ...string) func(Path) Access {
		return func(p Path) Access {
			for _, text := range paths {
				rule, err := schema.Root().ParseInstance(text, nil)
				testutil.Must(t, err)
				if p.IsWithin(rule, "") {
					return Deny
				}
			}
			return CheckChildren
		}
	}
	readable := hide("/stream-identity[index='0']", "/stream-identity[index='1']/handle", "/interfaces/interface/name",
		"/stream-identity/out-facing/input-port[.='eth2']")
	for expr, want := range map[string]string{
		"/stream-identity/handle":    "stream-identity{index=2 handle=2}",
		"/stream-identity[handle=1]": "", "/interfaces": "",
		"//out-facing": "stream-identity{index=1 out-facing{input-port=eth1}}",
	} {
		if got := formatOutline(mustSelect(t, tree, Query{Filter: mustParseXPath(t, expr), Readable: readable})); got != want {
			t.Errorf("%s: got %s", expr, got)
		}
	}
}

func TestNotificationTreeMatchesFilters(t *testing.T) {
	event := Tree{}.Update(func(root *Builder) {
		root.UpdateChild("netconf-config-change", func(b *Builder) {
			for _, operation := range []string{"replace", "create"} {
				b.UpdateEntry("edit", nil, func(b *Builder) { b.SetText("operation", operation) })
			}
		})
	})
	if got := formatOutline(event); got != "netconf-config-change{edit{operation=replace} edit{operation=create}}" {
		t.Errorf("got %s", got)
	}
	for f, want := range map[*Filter]bool{
		mustParseXPath(t, "/*[edit/operation='create']"): true, mustParseSubtree(t, "<latch-set/>"): false,
		mustParseSubtree(t, element("netconf-config-change", element("edit", leaves("operation", "create")))): true,
	} {
		if got, err := event.Matches(f, 0); got != want || err != nil {
			t.Errorf("got %t, %v, want %t", got, err, want)
		}
	}
}
