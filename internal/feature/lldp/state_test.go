package lldp

import (
	"net/netip"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/pcapgo"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/feature"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/frametest"
	"github.com/psfpd/psfpd/translate/plan/bind"
)

// getStateAfterFrame returns the LLDP state of an agent whose first port has received frame
// a second after its start, with no white space between elements and no namespaces.
func getStateAfterFrame(t *testing.T, frame string) string {
	t.Helper()
	ports := listTestPorts()
	ports = append(ports, model.Port{Name: "eth1", Number: 5}, model.Port{Name: "eth2", Number: 6})
	request := &feature.StateRequest{
		Snapshot: &feature.Snapshot{Tree: bind.NewFactoryConfig(ports)}, Scope: (*datastore.Filter)(nil).Scope(),
		System: feature.System{Hostname: "h", ManagementAddress: netip.MustParseAddr("127.0.0.1")},
	}
	r := &runtime{ports: ports}
	r.Configure(r.startTime, request.Snapshot, request.System)
	r.HandleEvent(r.startTime.Add(time.Second), feature.FrameReceived{Copy: pipeline.Copy{Port: ports[0].Number, Frame: []byte(frame)}})
	tree := request.Tree.WithState(func(root *datastore.Builder) { testutil.Must(t, r.FillState(t.Context(), request, root)) })
	filter := testutil.MustReturn(datastore.ParseXPath("/lldp", nil))(t)
	tree = testutil.MustReturn(tree.Select(datastore.Query{Filter: filter, State: true}))(t)
	return regexp.MustCompile(`\n *| xmlns[:\w-]*="[^"]*"`).ReplaceAllString(tree.String(), "")
}

func expectNeighborState(t *testing.T, frame string, substrings ...string) {
	t.Helper()
	testutil.ExpectContains(t, getStateAfterFrame(t, frame), substrings...)
}

func TestNeighborTextIsSanitized(t *testing.T) {
	expectNeighborState(t, frametest.LLDPHeader+frametest.FullLLDPDU,
		"<time-mark>100</time-mark><remote-index>1<",
		"network-address</chassis-id-subtype><chassis-id>192.0.2.1<", "local</port-id-subtype><port-id>00FF<",
		"<port-desc>&lt;a&amp;", "<system-name>\uFFFD[2J\uFFFDb<", "<system-description>ab<",
		"<system-capabilities-supported>bridge router<", "<system-capabilities-enabled>bridge<",
		"<address>C0000201</address><if-subtype>port-ref</if-subtype><if-id>3<",
		"<tlv-type>9</tlv-type><tlv-info>dQ==<", "<info-identifier>32962</info-identifier><info-subtype>1<", "<remote-info>AAc=<",
		"<man-address>7F000001</man-address><tx-enable>true<", "<name>eth2</name><dest-mac-address>01-80-C2-00-00-0E<")
}

func TestCapturedFramesAppearInState(t *testing.T) {
	for name, wants := range map[string][]string{
		"lldpd-connectx.pcap": {
			"mac-address</chassis-id-subtype><chassis-id>50-6B-4B-F6-1E-B3<", "mac-address</port-id-subtype><port-id>50-6B-4B-F6-1E-B1<",
			"<port-desc>ConnectX-4 Lx, 25G/10G/1G SFP<", "<error-frames>0<",
		},
		"lldpd-8023bt.pcap": {
			"<chassis-id>C0-64-E4-A9-9B-80<", "interface-name</port-id-subtype><port-id>Gi1/0/2<", "<system-name>cisco-bt-switch<",
			"<port-desc>GigabitEthernet1/0/2<", "<system-description>Cisco IOS Software [Gibraltar]",
			"<system-capabilities-supported>bridge router<", "<address>C0A80101</address><if-subtype>system-port-number</if-subtype><if-id>53<",
			"<total-unrecognized-tlvs>4<",
		},
	} {
		file, err := os.Open(testutil.RequireSharedFile(t, "field", name))
		if err != nil {
			t.Fatal(err)
		}
		defer file.Close()
		capture, err := pcapgo.NewReader(file)
		if err != nil {
			t.Fatal(err)
		}
		frame, _, err := capture.ReadPacketData()
		if err != nil {
			t.Fatal(err)
		}
		expectNeighborState(t, string(frame), wants...)
	}
}

// No neighbour can produce state that violates the schema.
func FuzzNeighbor(f *testing.F) {
	f.Add([]byte(frametest.FullLLDPDU))
	f.Add([]byte("\x03\x00\x04" + strings.Repeat("\x01", 255) + "\x04\x02\x63\x00" + "\x06\x02\x00\x01" + "\xfe\x04\x00\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, body []byte) {
		if reply := getStateAfterFrame(t, frametest.LLDPHeader+string(body)); !strings.Contains(reply, "<total-frames>1<") {
			t.Error(reply)
		}
	})
}
