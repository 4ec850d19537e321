package streamlist

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/psfpd/psfpd/internal/model"
)

const (
	headerRow = "name,in,out,destination,vlan,priority,period,frames,size,earliest,latest\n"
	driveRow  = "Süd 1,eth0,eth1 eth2,02-00-00-00-00-0A,100,5,1.5ms,2,1200,100us,150.5us\n"
)

func newDriveStream() *Stream {
	return &Stream{
		Name: "Süd 1", In: "eth0", Out: []string{"eth1", "eth2"}, Priority: model.Some[uint8](5),
		Header: Header{Destination: model.Some[model.MAC](0x02000000000A), VLAN: model.Some[uint16](100)},
		Period: Period{3, 2000}, Frames: 2, Size: 1200, Window: model.Some(Window{100e3, 150_500}),
	}
}

func diffStreams(want, got []*Stream) string {
	return cmp.Diff(want, got, cmpopts.IgnoreFields(Stream{}, "Line"), cmpopts.EquateComparable(netip.Addr{}))
}

func mustParse(t *testing.T, text string) *List {
	t.Helper()
	list, err := Parse("f", []byte(text))
	if err != nil {
		t.Fatalf("%v in\n%s", err, text)
	}
	return list
}

func TestSpreadsheetVariantsParseEqually(t *testing.T) {
	replace := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(headerRow + driveRow) }
	var utf16 []byte
	for _, r := range "\uFEFF" + replace(",", "\t", "\n", "\r\n") {
		utf16 = append(utf16, byte(r), byte(r>>8))
	}
	for name, text := range map[string]string{
		"plain":    headerRow + driveRow,
		"German":   replace(",", ";", ".", ",", "1200", "1.200", "us", " \xb5s", "ü", "\xfc", "\n", "\r\n"),
		"UTF-16":   string(utf16),
		"bars":     replace(",", " | ", "us", "μs"),
		"sep line": "sep=;\n" + replace(",", ";"),
		"titles": "Cell 4, \"north\n,,\nname,size\n# by hand\n" +
			headerRow + ",,,,\n" + driveRow + "\n\n" + headerRow + "\x1a",
		"quoted": replace("eth1 eth2", ` "eth1, eth2"`, "1.5ms", `"1,5 ms"`, "1200", `"1 200"`),
		"floats": replace(",100,5,", ",100.0,5.00,", "1200", "1.2E+03", "100us", "1e-4s"),
		"text cells": replace("02-00-00-00-00-0A", `="02000000000a"`, "1200", "'1200 B",
			"Süd 1", "\"Süd\n1\u00a0\""),
		"other MAC":      replace("02-00-00-00-00-0A", "0200.0000.000a", "1.5ms", "3/2MS"),
		"other headings": replace("name", "Stream", "vlan", "VLAN ID", "priority", "PCP", "destination", "Dest_MAC"),
		"units above": replace("period", "Period [ms]", "1.5ms", "1.5", "earliest", "earliest_us", "100us", "100",
			"latest", "Latest (ns)", "150.5us", `"150,500"`, "size", "size in bytes"),
		"row of units":  replace("latest\n", "latest\n,,,,-,,[ms],,bytes,µs,µs\n", "1.5ms", "1.5", "us", ""),
		"other letters": replace("ü", "u\u0308", "1200", "１２００", "eth0", "ｅｔｈ０"),
		"order and notes": ",latest,earliest,size,frames,period,priority,vlan,destination,out,in,name,Notes\n" +
			",150.5us,100us,1200,2,1.5ms,5,100,02:00:00:00:00:0a,eth1+eth2,eth0,Süd 1,new,,",
	} {
		list := mustParse(t, text)
		if diff := diffStreams([]*Stream{newDriveStream()}, list.Streams); diff != "" || list.Warnings() != nil {
			t.Errorf("%s: %q\n%s", name, list.Warnings(), diff)
		}
	}
}

func TestPeriodsAreExact(t *testing.T) {
	for cell, want := range map[string]Period{
		"1/3ms": {1, 3000}, "0.333333333333333ms": {1, 3000}, "333.333us": {333_333, 1e9}, "31.25 µs": {1, 32_000},
		"0.30000000000000004s": {3, 10}, "60s": {60, 1},
	} {
		if got := mustParse(t, "period,size\n"+cell+",60").Streams[0].Period; got != want {
			t.Errorf("%s gives %v", cell, got)
		}
	}
}

func TestLaterHopInheritsEmptyCells(t *testing.T) {
	list := mustParse(t, "bridge,"+headerRow+"A,"+driveRow+"B,Süd 1,eth3,,,200\na,other,,,02-00-00-00-00-02,,,1ms,,60")
	first, second := newDriveStream(), newDriveStream()
	first.Bridge, second.Bridge, second.PreviousHop = "A", "B", first
	second.In, second.Out, second.VLAN.Value, second.Window = "eth3", nil, 200, model.Optional[Window]{}
	if diff := diffStreams([]*Stream{first, second}, list.Streams[:2]); diff != "" || fmt.Sprint(list.Bridges()) != "[A B]" {
		t.Errorf("%v\n%s", list.Bridges(), diff)
	}
}

func TestErrorsReportLineAndColumn(t *testing.T) {
	replace := func(pairs ...string) string {
		return "title\n" + strings.NewReplacer(pairs...).Replace(headerRow+driveRow)
	}
	for text, want := range map[string]string{
		"":                                    "f:1: the file is empty",
		"PK\x03\x04":                          "f:1: this is a workbook",
		driveRow:                              "f:1: no header row",
		headerRow:                             "f:1: the file lists no stream",
		replace("1.5ms", "1.5"):               `f:3: column 7 (period): "1.5" needs its unit`,
		replace("1.5ms", "0"):                 `f:3: column 7 (period): "0": a period lasts`,
		replace("1.5ms", "soon"):              `f:3: column 7 (period): "soon" is not a time`,
		replace("1.5ms", "1,5ms"):             "f:3: column 12: the header has only 11 columns",
		replace("1.5ms", "3599.9999999s"):     "too many digits",
		replace("-0A", ""):                    "f:3: column 4 (destination): ",
		replace(",100,", ",4095,"):            `f:3: column 5 (vlan): "4095" is not an integer from 0 to 4094`,
		replace(",2,", ",1.5,"):               "f:3: column 8 (frames): ",
		replace("1200", ""):                   "f:3: column 9 (size): it is empty",
		replace("150.5us", ""):                "f:3: column 11 (latest): it is empty",
		replace("100us", "100ms"):             `f:3: column 10 (earliest): "100ms" lies outside the period`,
		replace("150.5us", "150ms"):           `f:3: column 11 (latest): "150ms" lies more than the period`,
		replace("eth0", "eth0 eth4"):          "f:3: column 2 (in): a stream arrives on one port",
		replace("Süd", "\x1b"):                "f:3: column 1 (name): ",
		replace("frames", "frams"):            `f:2: column 8: there is not a column "frams"; did you mean frames?`,
		replace("frames", "size"):             "f:2: column 9 (size): column 8 is size already",
		replace("size", "size (bits)"):        "f:2: column 9 (size): it counts the octets",
		replace("period", "rate"):             "f:2: the header lacks the column period",
		replace("150.5", `"150.5`) + driveRow: "f:3: column 11: its quote is not closed",
		"period;size\n1.250ms;60":             `f:2: column 1 (period): "1.250ms" could be 1.25 or 1250`,
		"period,size\n\"1,250ms\",60":         `f:2: column 1 (period): "1,250ms" could be 1250 or 1.25`,
		"id,period,size\n2,1ms,60\n2,1ms,60":  "f:3: column 1 (id): line 2 has the id 2 too",

		"bridge," + headerRow + "A," + driveRow + "a," + driveRow: "f:3: column 2 (name): \"Süd 1\" has a row for this bridge",
		"bridge," + headerRow + "A," + driveRow + "," + driveRow:  "f:3: column 1 (bridge): either every row",
		"from,bridge," + headerRow + "B,A," + driveRow:            "f:2: column 1 (from): no row above",
		replace("frames", "owner"):                                `f:2: warning: column 8: "owner" is not a column`,
		headerRow + driveRow + "Total,,,,,,,2,1200":               "f:3: warning: the row of totals",
		"bridge," + headerRow + "A," + driveRow + "A.,Süd 1":      `f:3: warning: column 1 (bridge): "A." is read as a different`,
		"bridge," + headerRow + "A," + driveRow + "B,Sued 1":      `f:3: column 8 (period): it is empty, and no row above has`,
		"Cell 4\n" + driveRow + headerRow + driveRow:              "f:2: this row holds a stream, but is above the header on line 3",
		"name,size,period\nx,60,1ms\n\n" + headerRow + driveRow:   "f:1: this row is a header, and so is line 4",
		replace(",2,", ",any,"):                                   `f:3: column 8 (frames): "any" is not a number of frames`,
		replace(",2,", ",None,"):                                  `f:3: column 8 (frames): "None" is not a number of frames`,
		` {"ieee802-dot1q-cnc-config:cnc-config": {}}`:            "f:1: this is JSON",
		headerRow + "Line 2,,,\n" + driveRow:                      `f:2: warning: the row holds only "Line 2"`,
	} {
		list, err := Parse("f", []byte(text))
		output := fmt.Sprint(err, list.Warnings())
		if !strings.Contains(output, want) || (err == nil) != strings.Contains(want, "warning") {
			t.Errorf("%q gives %s, want %s", text, output, want)
		}
	}
}

const cnc = `
<?xml version="1.0"?>
<cnc-config xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-cnc-config"><domain><domain-id>d</domain-id><cuc>
<stream><stream-id>02-00-00-00-01-01:00-07</stream-id><talker>
  <data-frame-specification><index>1</index><ieee802-mac-addresses>
    <destination-mac-address>02-00-00-00-00-01</destination-mac-address>
    <source-mac-address>02-00-00-00-01-01</source-mac-address>
  </ieee802-mac-addresses></data-frame-specification>
  <traffic-specification>
    <interval><numerator>2</numerator><denominator>4000</denominator></interval>
    <max-frames-per-interval>3</max-frames-per-interval><max-frame-size>100</max-frame-size>
    <time-aware>
      <earliest-transmit-offset>10000</earliest-transmit-offset><latest-transmit-offset>90000</latest-transmit-offset>
      <jitter>500</jitter>
    </time-aware>
  </traffic-specification>
</talker></stream></cuc></domain></cnc-config>`

func TestCNCResponseOverridesTalkerRequest(t *testing.T) {
	withResponse := func(values ...string) string {
		return strings.Replace(cnc, "</talker>", "<interface-configuration><interface-list><config-list>"+
			strings.Join(values, "</config-list><config-list>")+
			"</config-list></interface-list></interface-configuration></talker>", 1)
	}
	for name, c := range map[string]struct {
		text   string
		change func(*Stream)
	}{
		"unanswered": {cnc, func(*Stream) {}},
		"untagged": {withResponse("<time-aware-offset>20000</time-aware-offset>"), func(s *Stream) {
			s.Size, s.Window.Value = 114, Window{19_500, 20_500}
		}},
		"tagged": {
			withResponse("<ieee802-vlan-tag><priority-code-point>6</priority-code-point>"+
				"<vlan-id>9</vlan-id></ieee802-vlan-tag>",
				"<ieee802-mac-addresses><destination-mac-address>91-E0-F0-00-00-01</destination-mac-address>"+
					"</ieee802-mac-addresses>"),
			func(s *Stream) {
				s.Priority, s.VLAN, s.Destination.Value = model.Some[uint8](6), model.Some[uint16](9), 0x91E0F0000001
			},
		},
		"wildcards": {
			withResponse("<ipv6-tuple><source-ip-address>::</source-ip-address><dscp>64</dscp><protocol>65535</protocol>" +
				"<destination-ip-address>ff02::7</destination-ip-address><source-port>5</source-port></ipv6-tuple>"),
			func(s *Stream) { s.Size, s.IPDestination = 114, netip.MustParseAddr("ff02::7") },
		},
		"by source": {strings.Replace(cnc, "02-00-00-00-00-01", "FF-FF-FF-FF-FF-FF", 1), func(s *Stream) {
			s.Header = Header{Source: model.Some[model.MAC](0x020000000101)}
		}},
	} {
		want := &Stream{
			Name: "02-00-00-00-01-01:00-07", Header: Header{Destination: model.Some[model.MAC](0x020000000001)},
			Period: Period{1, 2000}, Frames: 3, Size: 118, Window: model.Some(Window{9500, 90_500}), BackToBack: true,
		}
		c.change(want)
		if diff := diffStreams([]*Stream{want}, mustParse(t, c.text).Streams); diff != "" {
			t.Errorf("%s:\n%s", name, diff)
		}
	}
}

func TestCNCErrorsReportLine(t *testing.T) {
	for change, want := range map[[2]string]string{
		{">4000<", ">0<"}: `f:10: denominator: "0" is not an integer`,
		{"max-frame-size",
			"size"}: "f:4: stream 02-00-00-00-01-01:00-07: its traffic-specification lacks max-frame-size",
		{">90000<", ">9000<"}:          "f:12: latest-transmit-offset is less",
		{"</jitter>", "</jiter>"}:      "f:14: malformed XML",
		{"cnc-config", "other-config"}: "f:1: this XML has no cnc-config",
	} {
		_, err := Parse("f", []byte(strings.ReplaceAll(cnc, change[0], change[1])))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %s", change, err, want)
		}
	}
}

func TestMisspelledCNCLeafProducesWarning(t *testing.T) {
	for change, want := range map[[2]string]string{
		{"max-frames-per-interval", "max-frame-per-interval"}: "f:11: warning: max-frame-per-interval is omitted: " +
			"traffic-specification has no such node; did you mean max-frames-per-interval?",
		{"jitter", "jitter-ns"}:                          "f:14: warning: jitter-ns is omitted: time-aware has no such node",
		{"destination-mac-address", "destination-mac"}:   "f:6: warning: destination-mac is omitted",
		{"ieee802-mac-addresses", "ieee802-mac-address"}: "f:5: warning: ieee802-mac-address is omitted",
	} {
		got := mustParse(t, strings.ReplaceAll(cnc, change[0], change[1])).Warnings()
		if len(got) != 1 || !strings.Contains(got[0], want) {
			t.Errorf("%q gives %q, want %s", change, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte("bridge," + headerRow + "A," + driveRow + "B,Süd 1"))
	f.Add([]byte(cnc))
	f.Fuzz(func(t *testing.T, data []byte) {
		list, err := Parse("f", data)
		if err != nil {
			return
		}
		for _, s := range list.Streams {
			if s.Frames > 0 && (s.Period.Floor() < 1 || s.Period.Floor() > time.Hour || s.Window.Value.Width() < 0) {
				t.Fatalf("line %d gives %+v", s.Line, s)
			}
		}
	})
}
