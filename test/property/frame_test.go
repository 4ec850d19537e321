package property

import (
	"cmp"
	"encoding/binary"
	"net/netip"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/testutil/frametest"
)

// frame is a frame as the semantics see it.
type frame struct {
	port                uint16
	destination, source model.MAC
	tagged, dei         bool
	pcp                 uint8
	vid                 uint16
	// innerTags holds the EtherTypes of the tags that follow. They are part of rest.
	innerTags []uint16

	// etherType is that of a frame with no IP packet, or 0 for one of no meaning.
	etherType uint16
	// An IP packet has valid addresses.
	from, to         netip.Addr
	dscp, protocol   uint8
	fromPort, toPort uint16
	optionWords      int
	extensions       []frametest.Extension
	fragment         frametest.Fragment
	datagramID       uint16

	// rest is the length from the EtherType on.
	rest int
}

func (f frame) length() int {
	if f.tagged {
		return 16 + f.rest
	}
	return 12 + f.rest
}

func (f frame) hasPorts() bool { return f.protocol == 6 || f.protocol == 17 || f.protocol == 132 }

func (f frame) encode() []byte {
	be := binary.BigEndian
	b := be.AppendUint64(nil, uint64(f.destination))[2:]
	b = append(b, be.AppendUint64(nil, uint64(f.source))[2:]...)
	if f.tagged {
		tci := uint16(f.pcp)<<13 | f.vid
		if f.dei {
			tci |= 1 << 12
		}
		b = be.AppendUint16(append(b, 0x81, 0), tci)
	}
	b = f.appendHeaders(b)
	for len(b) < f.length() {
		b = append(b, byte(len(b)))
	}
	return b
}

// appendHeaders appends all headers from the first EtherType to the ports.
func (f frame) appendHeaders(b []byte) []byte {
	return frametest.Packet{
		Tags: f.innerTags, EtherType: cmp.Or(f.etherType, 0x88B6), Source: f.from, Destination: f.to,
		DSCP: f.dscp, Protocol: f.protocol, SourcePort: f.fromPort, DestinationPort: f.toPort,
		OptionWords: f.optionWords, Extensions: f.extensions, Fragment: f.fragment, DatagramID: f.datagramID,
	}.AppendHeaders(b, f.rest)
}
