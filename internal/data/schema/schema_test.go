package schema

import (
	"strings"
	"testing"
)

func TestParseAndFormatValues(t *testing.T) {
	const (
		ip   = "/stream-identity/ip-stream-identification/"
		rule = "/nacm/rule-list/rule/"
		rate = "/bridges/bridge/component/flow-meters/flow-meter-instance-table/committed-information-rate"
	)
	// An expected value that starts with '!' is a substring of the error.
	for _, c := range [][3]string{
		{rate, "18446744073709551615", "18446744073709551615"},
		{rate, "18446744073709551616", "!out of range"},
		{rate, "-0", "0"},
		{rate, "-1", "!out of range"},
		{rate, "1e6", "!decimal integer"},
		{rate, "", "!decimal integer"},
		{"/time/offset", "-9223372036854775808", "-9223372036854775808"},
		{"/time/offset", "9223372036854775808", "!out of range"},
		{"/interfaces/interface/bridge-port/pvid", "4095", "!1..4094 or 4096..4294967295"},
		{"/interfaces/interface/enabled", "True", "!neither"},
		{"/interfaces/interface/description", " as it is ", " as it is "},
		{"/interfaces/interface/description", "\x01", "!character"},
		{"/interfaces/interface/type", "iana-if-type:ilan", "iana-if-type:ilan"},
		{"/interfaces/interface/type", "ethernetCsmaCd", "!did you mean ethernetCsmacd?"},
		{"/interfaces/interface/type", "psfpd:ilan", "!iana-if-type"},
		{"/bridges/bridge/name", strings.Repeat("é", 33), "!33 characters"},
		{ip + "destination-mac", "0a:0b:0c:0d:0e:0f", "0A-0B-0C-0D-0E-0F"},
		{ip + "destination-mac", "0a:0b-0c:0d:0e:0f", "!MAC address"},
		{ip + "ip-source", " 10.0.0.1\n", "10.0.0.1"},
		{ip + "ip-source", "2001:DB8:0:0::01", "2001:db8::1"},
		{ip + "ip-source", "10.0.0.256", "!IPv4 or IPv6"},
		{rule + "access-operations", "exec  read", "read exec"},
		{rule + "access-operations", "read read", "!twice"},
		{rule +
			"path", `/stream-identity[index="01"]/handle`,
			"/ieee802-dot1cb-stream-identification:stream-identity[index='1']/handle"},
		{rule + "path", "/stream-identity[handle='1']", "!not a key"},
		{rule + "path", "/interface", "!did you mean interfaces?"},
	} {
		kind := Find(c[0]).Type
		v, err := kind.Parse([]byte(c[1]), nil)
		if substring, rejected := strings.CutPrefix(c[2], "!"); rejected != (err != nil) ||
			rejected && !strings.Contains(err.Error(), substring) || !rejected && kind.Format(v) != c[2] {
			t.Errorf("%s %q: got %+v, %v; want %s", c[0], c[1], v, err, c[2])
		}
	}
}

func TestEveryPatternCompiles(t *testing.T) {
	var check func(*Type)
	check = func(kind *Type) {
		if len(kind.patterns()) != len(kind.Patterns) {
			t.Errorf("%v lost a pattern", kind.Typedefs)
		}
		for _, member := range kind.Members {
			check(member)
		}
	}
	Root().Walk(func(n *Node) {
		if n.Type != nil {
			check(n.Type)
		}
	})
}

func TestSuggest(t *testing.T) {
	names := []string{"gate-enable", "admin-gate-states", "admin-cycle-time", "admin-cycle-time-extension"}
	for input, want := range map[string]string{
		"gate-enabled": "gate-enable", "Admin_Gate_State": "admin-gate-states",
		"cycle-time": "admin-cycle-time", "vlan": "", "": "",
	} {
		if got := FindNearest(input, names); got != want {
			t.Errorf("%q: got %q, want %q", input, got, want)
		}
	}
}
