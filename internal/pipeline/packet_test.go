package pipeline

import (
	"testing"

	"github.com/psfpd/psfpd/internal/pipeline/table"
)

func TestParsePacketInType(t *testing.T) {
	for value, want := range map[uint64]PacketInType{
		0: PacketInLatchEvent, 2: PacketInProbeReply, 3: PacketInProbeReply, 4: PacketInProbeReply,
		16: PacketInUnknownSource, 17: PacketInLLDP, 18: PacketInBPDU, 19: 19,
	} {
		// The VID has no effect on the type.
		for _, vid := range []uint64{0, 100} {
			packet := table.Packet{Fields: map[string]uint64{typeField: value, "vid": vid}}
			if got := ParsePacketInType(packet); got != want {
				t.Errorf("packet_type %d with VID %d: got type %d, want %d", value, vid, got, want)
			}
		}
	}
}
