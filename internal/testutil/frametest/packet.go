// Package frametest encodes the frames that tests send: IP packets behind any tags
// and extension headers, and BPDUs.
package frametest

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
)

// The EtherTypes of tags.
const (
	CTag, STag, LegacySTag, RTag uint16 = 0x8100, 0x88A8, 0x9100, 0xF1C1
)

// IP protocol numbers.
const (
	HopByHop, Routing, FragmentHeader, Authentication, DestinationOptions uint8 = 0, 43, 44, 51, 60
	ICMP, TCP, UDP, SCTP                                                  uint8 = 1, 6, 17, 132
)

// Extension is an extension header of Size octets.
type Extension struct {
	Protocol uint8
	Size     int
}

// Fragment is a packet's position in its datagram.
type Fragment uint8

// The positions. For IPv6, the FragmentHeader among a packet's Extensions holds it.
const (
	Unfragmented Fragment = iota
	FirstFragment
	// ShortFirstFragment has an IP length that ends before the ports, which follow as padding.
	ShortFirstFragment
	// LaterFragment starts its data with the octets that a first one has for its remaining headers.
	LaterFragment
)

// Packet is the part of a frame that follows its addresses.
type Packet struct {
	// Tags holds the EtherType of each tag. A VLAN tag has VID 0.
	Tags []uint16
	// EtherType applies unless Source is valid.
	EtherType                   uint16
	Source, Destination         netip.Addr
	DSCP, Protocol              uint8
	SourcePort, DestinationPort uint16
	// OptionWords applies to IPv4 only.
	OptionWords int
	Extensions  []Extension
	Fragment    Fragment
	DatagramID  uint16
}

// AppendHeaders appends the headers of p up to its ports. The IP length assumes that the caller pads the
// packet to size octets, counted from the first EtherType.
func (p Packet) AppendHeaders(b []byte, size int) []byte {
	be, end := binary.BigEndian, len(b)+size
	for _, tag := range p.Tags {
		b = append(be.AppendUint16(b, tag), 0, 0)
		if tag == RTag {
			b = append(b, 0x08, 0x00) // A sequence number that looks like an EtherType.
		}
	}
	protocol, extensions := p.encodeExtensions()
	ipLength := func(start, headerSize int) uint16 {
		if p.Fragment == ShortFirstFragment {
			return uint16(headerSize + len(extensions))
		}
		return uint16(end - start)
	}
	addresses := slices.Concat(p.Source.AsSlice(), p.Destination.AsSlice())
	switch {
	case p.Source.Is4():
		b = append(b, 0x08, 0x00, 0x45+byte(p.OptionWords), p.DSCP<<2|1)
		b = be.AppendUint16(be.AppendUint16(b, ipLength(len(b)-2, 20+4*p.OptionWords)), p.DatagramID)
		offset, more := p.Fragment.encode()
		b = append(be.AppendUint16(b, more<<13|offset), 64, protocol, 0, 0)
		b = slices.Concat(b, addresses, bytes.Repeat([]byte{1}, 4*p.OptionWords), extensions)
	case p.Source.Is6():
		b = append(b, 0x86, 0xDD, 0x60|p.DSCP>>2, p.DSCP<<6|0x15, 0, 0)
		b = append(be.AppendUint16(b, ipLength(len(b)+36, 0)), protocol, 64)
		b = slices.Concat(b, addresses, extensions)
	default:
		b = be.AppendUint16(b, p.EtherType)
	}
	return be.AppendUint16(be.AppendUint16(b, p.SourcePort), p.DestinationPort)
}

// encode returns the fragment offset and the more-fragments flag.
func (f Fragment) encode() (offset, more uint16) {
	switch f {
	case Unfragmented:
		return 0, 0
	case LaterFragment:
		return 9, 0
	default:
		return 0, 1
	}
}

// encodeExtensions returns the extension headers, and the protocol number of the first header behind IP's.
func (p Packet) encodeExtensions() (protocol uint8, octets []byte) {
	protocol = p.Protocol
	for _, e := range slices.Backward(p.Extensions) {
		header := append([]byte{protocol, byte(e.Size/8 - 1)}, bytes.Repeat([]byte{byte(e.Size)}, e.Size-2)...)
		switch e.Protocol {
		case Authentication:
			header[1] = byte(e.Size/4 - 2)
		case FragmentHeader:
			offset, more := p.Fragment.encode()
			binary.BigEndian.PutUint16(header[2:], offset<<3|more)
			binary.BigEndian.PutUint32(header[4:], 0x10001*uint32(p.DatagramID))
		}
		protocol, octets = e.Protocol, append(header, octets...)
	}
	return protocol, octets
}
