package attach

import "encoding/binary"

const (
	protocolTCP, protocolUDP, protocolGRE, protocolSCTP = 6, 17, 47, 132
	ipv4Size, ipv6Size, udpSize, tcpSize                = 20, 40, 8, 20
)

// An ipHeader locates an IPv4 or IPv6 header in a frame, by offsets.
type ipHeader struct {
	start int
	// payload is the offset of the header of protocol, after any extension headers. end is the
	// offset of the end of the packet, according to its length field.
	payload, end int
	protocol     byte
	// These are the addresses of the pseudo-header.
	source, destination []byte
}

func (h ipHeader) isIPv4() bool { return len(h.source) == 4 }

// findIPHeader parses the IP header after any number of VLAN tags.
func findIPHeader(frame []byte) (h ipHeader, ok bool) {
	for offset := addressesSize; offset+2 <= len(frame); offset += tagSize {
		switch binary.BigEndian.Uint16(frame[offset:]) {
		case 0x8100, 0x88A8:
		case 0x0800, 0x86DD:
			return parseIPHeader(frame, offset+2)
		default:
			return h, false
		}
	}
	return h, false
}

// parseIPHeader fails for a fragment, and for a packet that does not fit the frame.
func parseIPHeader(frame []byte, start int) (h ipHeader, ok bool) {
	const fragmentBits = 0x3FFF
	be, ip := binary.BigEndian, frame[start:]
	switch {
	case len(ip) >= ipv4Size && ip[0]>>4 == 4 && ip[0]&0xF >= ipv4Size/4 && be.Uint16(ip[6:])&fragmentBits == 0:
		h = ipHeader{start, start + 4*int(ip[0]&0xF), start + int(be.Uint16(ip[2:])), ip[9], ip[12:16], ip[16:20]}
	case len(ip) >= ipv6Size && ip[0]>>4 == 6:
		h = ipHeader{start, start + ipv6Size, start + ipv6Size + int(be.Uint16(ip[4:])), ip[6], ip[8:24], ip[24:40]}
		h.skipExtensions(frame)
	default:
		return h, false
	}
	return h, h.payload <= h.end && h.end <= len(frame)
}

func (h *ipHeader) skipExtensions(frame []byte) {
	const hopByHop, routing, destinationOptions, unit = 0, 43, 60, 8
	for h.payload+unit <= len(frame) {
		extension := frame[h.payload:]
		if h.protocol != hopByHop && h.protocol != routing && h.protocol != destinationOptions {
			return
		}
		// With segments left, routing headers of types 2 and 4 start with the final destination.
		if h.protocol == routing && extension[3] > 0 && len(extension) >= unit+16 {
			h.destination = extension[unit:][:16]
		}
		h.protocol, h.payload = extension[0], h.payload+unit*(1+int(extension[1]))
	}
}

// sumPseudoHeader returns the sum that a TCP or UDP checksum over length octets starts with.
func (h ipHeader) sumPseudoHeader(length int) uint16 {
	return sumOnesComplement(uint64(sumOnesComplement(uint64(h.protocol)+uint64(length), h.source)), h.destination)
}

// sumOnesComplement returns the one's complement sum of sum and the 16-bit words in data (RFC 1071).
func sumOnesComplement(sum uint64, data []byte) uint16 {
	for ; len(data) >= 4; data = data[4:] {
		sum += uint64(binary.BigEndian.Uint32(data))
	}
	for i, octet := range data {
		sum += uint64(octet) << (8 * (1 - i%2))
	}
	for sum>>16 != 0 {
		sum = sum>>16 + sum&0xFFFF
	}
	return uint16(sum)
}

// getChecksumOffset returns the offset of the checksum in the header of a protocol, or 0.
func getChecksumOffset(protocol byte) int {
	switch protocol {
	case protocolTCP:
		return 16
	case protocolUDP:
		return 6
	case protocolSCTP:
		return 8
	}
	return 0
}
