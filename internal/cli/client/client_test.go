package client

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func TestSessionDecodesFragmentedMessages(t *testing.T) {
	long := "]]>" + strings.Repeat("x", 200_000)
	for base, frame := range map[string]func(string) string{
		base10: func(message string) string { return message + "]]>]]>\n" },
		base11: func(message string) string { return fmt.Sprintf("\n#%d\n%s\n##\n", len(message), message) },
	} {
		stream := "<hello><capabilities><capability> " + base + " </capability></capabilities></hello>]]>]]>" +
			frame("<a/>") + frame(long) + frame("<b/>") + frame("<cut/>")[:7]
		for _, r := range []io.Reader{strings.NewReader(stream), iotest.OneByteReader(strings.NewReader(stream))} {
			s := new(Session)
			if err := s.exchangeHellos(r, io.Discard); err != nil {
				t.Fatal(err)
			}
			for _, want := range []string{"<a/>", long, "<b/>"} {
				if got, err := s.Exchange([]byte("<rpc/>")); string(got) != want || err != nil {
					t.Fatalf("got %.20q, %v; want %.20q", got, err, want)
				}
			}
			if _, err := s.Exchange([]byte("<rpc/>")); err == nil ||
				!strings.Contains(err.Error(), "ended the session") {
				t.Errorf("a truncated message gave %v", err)
			}
		}
	}
}

func TestParseReplyRejectsMalformedReplies(t *testing.T) {
	for _, reply := range []string{"", "<rpc-reply/>", "<notification><ok/></notification>", "<rpc-reply><rpc-error>"} {
		if _, err := parseReply([]byte(reply)); err == nil {
			t.Errorf("%q is accepted as a success", reply)
		}
	}
}

func TestReportSortsStreamsByDrops(t *testing.T) {
	s := &Status{Switch: SwitchStatus{Tables: []Table{{"idle", 0, 9}, {"busy", 1, 9}}}}
	for id := range uint32(30) {
		s.Streams = append(s.Streams, Stream{
			Bridge: "b", Component: "\x1b[2J", Filter: 100 + id, Frames: &Frames{Passed: 1, DropGate: uint64(id)},
		})
	}
	short, all := strings.Join(strings.Fields(s.FormatReport(false)), " "), s.FormatReport(true)
	for _, want := range []string{`DROP/S "b/\x1b[2J" 129 any`, "total 30 0 435 0", "20 of 30 streams", "busy"} {
		if !strings.Contains(short, want) {
			t.Errorf("no %s in %s", want, short)
		}
	}
	for _, rest := range []string{" 109 ", "idle"} {
		if strings.Contains(short, rest) || !strings.Contains(all, rest) {
			t.Errorf("%q is not shown by --all alone", rest)
		}
	}
}

func TestSwitchStatusIsUnreadable(t *testing.T) {
	for _, c := range []struct {
		status SwitchStatus
		want   bool
	}{
		{SwitchStatus{}, false},
		{SwitchStatus{Target: "t"}, true},
		{SwitchStatus{Target: "t", Connected: true}, true},
		{SwitchStatus{Target: "t", Connected: true, Primary: true, Readable: true, Error: "reconciling"}, false},
		{SwitchStatus{Target: "t", Connected: true, Primary: true, InSync: true}, true},
	} {
		if got := c.status.isUnreadable(); got != c.want {
			t.Errorf("%+v: isUnreadable is %v", c.status, got)
		}
	}
}

func TestReportListsPortWithRemovedInterface(t *testing.T) {
	s := &Status{Ports: []Port{
		{Name: "gone", Status: "not-present", InOctets: new(uint64(64))},
		{Name: "spare", Status: "not-present"},
	}}
	if short := s.FormatReport(false); !strings.Contains(short, "gone  not-present") || strings.Contains(short, "spare") {
		t.Errorf("got %s", short)
	}
}
