package script

import (
	"bytes"
	"compress/gzip"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/rogpeppe/go-internal/testscript"
)

// writeCapture writes a capture with gopacket, in the format that FILE's extension selects:
//
//	capture [-us] [-snap N] [-link N] [-cut N] FILE DESCRIPTION
//
// Each line of the description is a frame: its time, its length without the FCS,
// its destination, VLAN and priority, and for UDP its IP source and its port.
func (*scriptState) writeCapture(ts *testscript.TestScript, args []string) {
	flags := flag.NewFlagSet("capture", flag.ContinueOnError)
	micro, snap := flags.Bool("us", false, "write microseconds"), flags.Int("snap", 65535, "the snap length")
	link, cut := flags.Int("link", 1, "the link type"), flags.Int("cut", 0, "octets to truncate from the file")
	ts.Check(flags.Parse(args))
	name := flags.Arg(0)

	var file bytes.Buffer
	pcap := pcapgo.NewWriterNanos(&file)
	if *micro {
		pcap = pcapgo.NewWriter(&file)
	}
	write, flush := pcap.WritePacket, func() error { return nil }
	if strings.Contains(name, ".pcapng") {
		ng, err := pcapgo.NewNgWriter(&file, layers.LinkType(*link))
		ts.Check(err)
		write, flush = ng.WritePacket, ng.Flush
	} else {
		ts.Check(pcap.WriteFileHeader(uint32(*snap), layers.LinkType(*link)))
	}
	for line := range strings.Lines(ts.ReadFile(flags.Arg(1))) {
		at, frame, err := parseFrame(line)
		ts.Check(err)
		captured := frame[:min(len(frame), *snap)]
		ts.Check(write(gopacket.CaptureInfo{Timestamp: time.Unix(0, int64(at)), Length: len(frame), CaptureLength: len(captured)}, captured))
	}
	ts.Check(flush())
	if strings.HasSuffix(name, ".gz") {
		plain := file.Bytes()
		file = bytes.Buffer{}
		z := gzip.NewWriter(&file)
		_, err := z.Write(plain)
		ts.Check(errors.Join(err, z.Close()))
	}
	ts.Check(os.WriteFile(ts.MkAbs(name), file.Bytes()[:file.Len()-*cut], 0o600))
}

func parseFrame(line string) (time.Duration, []byte, error) {
	var when, destination, source string
	var length int
	var port layers.UDPPort
	tag := &layers.Dot1Q{Type: 0x88B5}
	n, err := fmt.Sscan(line, &when, &length, &destination, &tag.VLANIdentifier, &tag.Priority, &source, &port)
	if n != 5 && n != 7 {
		return 0, nil, fmt.Errorf("%q is not a frame description: %w", line, err)
	}
	at, errTime := time.ParseDuration(when)
	mac, errMAC := net.ParseMAC(destination)
	if err := errors.Join(errTime, errMAC); err != nil {
		return 0, nil, err
	}
	stack := []gopacket.SerializableLayer{&layers.Ethernet{DstMAC: mac, SrcMAC: net.HardwareAddr{2, 0, 0, 0, 1, 1}, EthernetType: layers.EthernetTypeDot1Q}, tag}
	length -= 18
	if n == 7 {
		tag.Type, length = layers.EthernetTypeIPv4, length-28
		stack = append(stack,
			&layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: net.ParseIP(source), DstIP: net.IPv4(192, 0, 2, 99)},
			&layers.UDP{SrcPort: 50000, DstPort: port})
	}
	buffer := gopacket.NewSerializeBuffer()
	err = gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true}, append(stack, gopacket.Payload(make([]byte, length)))...)
	return at, buffer.Bytes(), err
}

// printFrames prints a pcap file as a description, with "dei" after a yellow frame.
func (*scriptState) printFrames(ts *testscript.TestScript, args []string) {
	r, err := pcapgo.NewReader(strings.NewReader(ts.ReadFile(args[0])))
	ts.Check(err)
	out := ts.Stdout()
	for {
		data, info, err := r.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return
		}
		ts.Check(err)
		line := fmt.Sprint(time.Duration(info.Timestamp.UnixNano()), " ", info.Length, " ", net.HardwareAddr(data[:6]))
		if tag, ok := gopacket.NewPacket(data, layers.LayerTypeEthernet, gopacket.Default).Layer(layers.LayerTypeDot1Q).(*layers.Dot1Q); ok {
			line += fmt.Sprintf(" %d %d", tag.VLANIdentifier, tag.Priority)
			if tag.DropEligible {
				line += " dei"
			}
		}
		_, err = fmt.Fprintln(out, line)
		ts.Check(err)
	}
}
