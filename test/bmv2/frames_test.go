package bmv2

import (
	"flag"
	"math/rand/v2"
	"net"
	"regexp"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/bridgetest"
	"github.com/psfpd/psfpd/internal/testutil/daemontest"
)

var frameCount = flag.Int("frames", 2000, "the number of random frames on which the switches are compared")

func pickRandom[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

// makeRandomFrame draws each field from the few values that testdata/everything.xml
// matches, and one that it does not.
func makeRandomFrame(t *testing.T, random *rand.Rand) []byte {
	ethernet := &layers.Ethernet{
		DstMAC: net.HardwareAddr{2, 0, 0, 0, 0, byte(1 + random.IntN(10))}, SrcMAC: net.HardwareAddr{2, 0, 0, 0, 1, pickRandom[byte](random, 1, 2, 2, 2, 2, 2)},
	}
	stack, next := []gopacket.SerializableLayer{ethernet}, &ethernet.EthernetType
	if random.IntN(5) > 0 {
		tag := &layers.Dot1Q{VLANIdentifier: pickRandom[uint16](random, 0, 10, 10, 10, 20), Priority: uint8(random.IntN(8)), DropEligible: random.IntN(4) == 0}
		stack, *next = append(stack, tag), layers.EthernetTypeDot1Q
		next = &tag.Type
	}
	udp := &layers.UDP{SrcPort: 4000, DstPort: pickRandom[layers.UDPPort](random, 5001, 5001, 5002)}
	switch *next = pickRandom(random, layers.EthernetTypeIPv4, layers.EthernetTypeIPv6, 0x88B6); *next {
	case layers.EthernetTypeIPv4:
		stack = append(stack, &layers.IPv4{
			Version: 4, TOS: pickRandom[uint8](random, 0, 0, 0, 46<<2), Protocol: layers.IPProtocolUDP, FragOffset: pickRandom[uint16](random, 0, 0, 0, 1),
			SrcIP: net.IP{192, 0, 2, 1}, DstIP: net.IP{192, 0, 2, 2},
			Options: slices.Repeat([]layers.IPv4Option{{OptionType: 1}}, pickRandom(random, 0, 0, 4, 40)),
		}, udp)
	case layers.EthernetTypeIPv6:
		stack = append(stack, &layers.IPv6{Version: 6, NextHeader: layers.IPProtocolUDP, SrcIP: net.ParseIP("2001:db8::1"), DstIP: net.ParseIP("2001:db8::2")}, udp)
	}
	buffer := gopacket.NewSerializeBuffer()
	testutil.Must(t, gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true}, append(stack, gopacket.Payload(make([]byte, 1000)))...))
	// The limits are SDUs of 200 and 900 octets. The shortest frames end within a header.
	return buffer.Bytes()[:pickRandom(random, 20+random.IntN(50), 100, 211, 212, 212, 213, 500, 912+random.IntN(10)/9)]
}

// readCounters returns every counter and latch of the pipeline, in order. BMv2 has no port counters.
func readCounters(c *daemontest.Daemon) []string {
	return regexp.MustCompile(`<[\w-]*(-count|put-pkts|-due-[\w-]*|-frames-red)>[^<]*`).FindAllString(c.Get(""), -1)
}

func TestEmbeddedSwitchMatchesBMv2(t *testing.T) {
	requireBMv2(t)
	bridgetest.Run(t, func(t *testing.T) {
		const rounds = 4
		embeddedSwitch, bmv2Switch := startSwitch(t, embedded, 3), startSwitch(t, bmv2, 3)
		embeddedAgent, bmv2Agent := embeddedSwitch.startAgent(embeddedSwitch.address), bmv2Switch.startAgent(bmv2Switch.address)
		config := testutil.ReadFile(t, "testdata/everything.xml")
		commitAndWait(t, embeddedAgent, config)
		commitAndWait(t, bmv2Agent, config)

		random, copies, rewritten, latches := rand.New(rand.NewPCG(1, 2)), map[int]int{}, 0, map[string]bool{}
		for range rounds {
			for range *frameCount / rounds {
				port, frame := pickRandom(random, 0, 0, 0, 1, 2), makeRandomFrame(t, random)
				// The embedded switch pads a short frame, as a NIC would have, and BMv2 does not.
				padded := slices.Concat(frame, make([]byte, max(0, model.MinFrameLength-len(frame))))
				got, want := embeddedSwitch.sendFrame(port, frame), bmv2Switch.sendFrame(port, padded)
				if diff := cmp.Diff(want, got); diff != "" {
					t.Fatalf("%x into port %d (-BMv2 +embedded):\n%s", frame, port, diff)
				}
				if copies[len(got)]++; len(got) > 0 && !slices.Equal(got[0].Frame, padded) {
					rewritten++
				}
			}
			got, want := readCounters(embeddedAgent), readCounters(bmv2Agent)
			if diff := cmp.Diff(want, got); diff != "" || len(got) < 50 {
				t.Fatalf("%d counters and latches (-BMv2 +embedded):\n%s", len(got), diff)
			}
			for _, l := range bmv2Agent.ReadStatus().Latches {
				latches[l.Name] = true
			}
			embeddedAgent.RunClient("clear-latch", "--all")
			bmv2Agent.RunClient("clear-latch", "--all")
		}

		t.Logf("frames by their number of copies: %v; %d were rewritten", copies, rewritten)
		if len(copies) != 3 || rewritten == 0 || len(latches) != 4 {
			t.Errorf("the frames do not cover the pipeline; they set the latches %v", latches)
		}
		for _, s := range bmv2Agent.ReadStatus().Streams {
			if t.Logf("filter %d: %+v", s.Filter, *s.Frames); s.Frames.Passed+s.Frames.DropGate == 0 {
				t.Errorf("no frame passed the SDU check of filter %d", s.Filter)
			}
		}
	})
}
