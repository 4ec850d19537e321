package lldp

import (
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/psfpd/psfpd/translate/plan/bind"
)

func encodeTLV(tlvType int, value string) string {
	return string([]byte{byte(tlvType<<1 | len(value)>>8), byte(len(value))}) + value
}

const ethernetHeader = destinationAddress + "\x02\x00\x00\x00\x00\x09" + etherType

func encodeMandatoryTLVs() string {
	return encodeTLV(1, "\x07c") + encodeTLV(2, "\x05p") + encodeTLV(3, "\x00\x78")
}

func TestGopacketDecodesFrame(t *testing.T) {
	sent := newAgentConfig(bind.DecodeDevice(bind.NewFactoryConfig(listTestPorts())), listTestPorts(), newTestSystem()).Ports[0].Advertised
	frame, isComplete := sent.encodeFrame(net.HardwareAddr{2, 0, 0, 0, 0, 1})
	packet := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default)
	ids, ok := packet.Layer(layers.LayerTypeLinkLayerDiscovery).(*layers.LinkLayerDiscovery)
	info, _ := packet.Layer(layers.LayerTypeLinkLayerDiscoveryInfo).(*layers.LinkLayerDiscoveryInfo)
	if !ok || info == nil || !isComplete {
		t.Fatal(packet)
	}
	if ids.ChassisID.Subtype != layers.LLDPChassisIDSubTypeMACAddr || string(ids.PortID.ID) != "eth0" || ids.TTL != 121 ||
		info.SysName != "cell-1" || !info.SysCapabilities.EnabledCap.Bridge || !info.SysCapabilities.EnabledCap.CVLAN ||
		net.IP(info.MgmtAddress.Address).String() != "192.0.2.7" || info.MgmtAddress.InterfaceNumber != 5 {
		t.Error(packet.Dump())
	}
}

func TestOversizeFrameIsTruncated(t *testing.T) {
	s := systemInfo{Chassis: identifier{7, "c"}, Port: identifier{5, "p"}, Addresses: slices.Repeat([]managementAddress{{familyIPv6, strings.Repeat("a", 16), 1, 1}}, 99)}
	frame, isComplete := s.encodeFrame(make(net.HardwareAddr, 6))
	if r, err := parseFrame(frame); isComplete || len(frame) > maxFrameLength || err != nil || r.malformedCount > 0 {
		t.Errorf("%d octets, complete: %v, %v", len(frame), isComplete, err)
	}
}

func TestMalformedFramesAreDiscarded(t *testing.T) {
	for name, body := range map[string]string{
		"nothing":          "",
		"no time to live":  encodeTLV(1, "\x07c") + encodeTLV(2, "\x05p") + encodeTLV(0, ""),
		"out of order":     encodeTLV(2, "\x05p") + encodeTLV(1, "\x07c") + encodeTLV(3, "\x00\x78"),
		"an empty id":      encodeTLV(1, "\x07") + encodeTLV(2, "\x05p") + encodeTLV(3, "\x00\x78"),
		"a long id":        encodeTLV(1, "\x07"+strings.Repeat("c", 256)) + encodeTLV(2, "\x05p") + encodeTLV(3, "\x00\x78"),
		"cut short":        encodeMandatoryTLVs()[:11],
		"a name comes 2nd": encodeTLV(1, "\x07c") + encodeTLV(5, "n") + encodeTLV(2, "\x05p") + encodeTLV(3, "\x00\x78"),
		"a second chassis": encodeMandatoryTLVs() + encodeTLV(1, "\x07d"),
		"a short lifetime": encodeTLV(1, "\x07c") + encodeTLV(2, "\x05p") + encodeTLV(3, "\x78"),
	} {
		if r, err := parseFrame([]byte(ethernetHeader + body)); err == nil {
			t.Errorf("%s: read as %+v", name, r)
		}
	}
}

func TestMalformedOptionalTLVIsSkipped(t *testing.T) {
	for name, invalidTLV := range map[string]string{
		"a long description":      encodeTLV(6, strings.Repeat("d", 256)),
		"enabled, not supported":  encodeTLV(7, "\x00\x04\x00\x14"),
		"short capabilities":      encodeTLV(7, "\x00"),
		"an address past its end": encodeTLV(8, "\x11\x02abc"),
		"no OUI":                  encodeTLV(127, "\x00\x80"),
	} {
		r, err := parseFrame([]byte(ethernetHeader + encodeMandatoryTLVs() + invalidTLV + encodeTLV(5, "name") + encodeTLV(0, "") + "\xff\xff\xff\xff"))
		if err != nil || r.malformedCount != 1 || r.discardedCount != 1 || r.Name == nil {
			t.Errorf("%s: %+v, %v", name, r, err)
		}
	}
}

// A parsed LLDPDU is bounded in size, and is unchanged by encoding and parsing it again.
func FuzzParse(f *testing.F) {
	f.Add([]byte(encodeMandatoryTLVs() + encodeTLV(5, "n") + encodeTLV(8, "\x05\x01abcd\x02\x00\x00\x00\x01\x00") + encodeTLV(127, "\x00\x80\xc2\x01x")))
	f.Add([]byte(encodeMandatoryTLVs() + strings.Repeat(encodeTLV(9, "u"), 40) + encodeTLV(7, "\x00\x14\x00\x04")))
	f.Fuzz(func(t *testing.T, body []byte) {
		r, err := parseFrame(append([]byte(ethernetHeader), body...))
		if err != nil {
			return
		}
		if len(r.UnrecognizedTLVs) > maxRepeatedTLVs || len(r.Addresses) > maxRepeatedTLVs || r.Chassis.Value == "" || r.Port.Value == "" {
			t.Fatalf("read %+v", r)
		}
		frame, isComplete := r.encodeFrame(make(net.HardwareAddr, 6))
		again, err := parseFrame(frame)
		if err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(r.systemInfo, again.systemInfo); isComplete && diff != "" {
			t.Error(diff)
		}
	})
}
