package attach

import (
	"encoding/binary"
	"sync/atomic"
)

// A splitter segments a TCP or UDP packet of GRO or GSO into its wire frames, as the kernel's
// software GSO does. Its zero value has no segment left.
type splitter struct {
	packet []byte
	// inner is the header of the payload. outer is the header of a tunnel, or else equal to inner.
	outer, inner ipHeader
	// Each segment has the first headerSize octets, and up to segmentSize of the rest.
	headerSize, segmentSize int
	// index is the index of the next segment, and count the number of segments.
	index, count int
	segment      []byte
}

// segmentExcess counts the frames and octets that segmentation has added.
type segmentExcess struct{ frames, octets atomic.Int64 }

// startPacket begins to segment packet, and reports whether it can be split. transportOffset is the
// offset of its innermost TCP or UDP header, or 0 if the kernel has not reported it.
func (s *splitter) startPacket(packet []byte, segmentSize, transportOffset int) bool {
	*s = splitter{packet: packet, segmentSize: segmentSize, segment: s.segment}
	var ok bool
	if s.outer, ok = findIPHeader(packet); !ok || segmentSize == 0 {
		return false
	}
	s.packet, s.inner = packet[:s.outer.end], s.outer
	if s.outer.protocol != protocolTCP && s.outer.payload != transportOffset {
		s.findInnerHeader(transportOffset)
	}
	switch transport := s.packet[s.inner.payload:]; {
	case transportOffset != 0 && transportOffset != s.inner.payload:
		return false
	case s.inner.protocol == protocolUDP:
		s.headerSize = s.inner.payload + udpSize
	case s.inner.protocol == protocolTCP && len(transport) >= tcpSize && transport[12]>>4 >= tcpSize/4:
		s.headerSize = s.inner.payload + 4*int(transport[12]>>4)
	default:
		return false
	}
	s.count = max(0, (len(s.packet)-s.headerSize+segmentSize-1)/segmentSize)
	return s.count > 0
}

// findInnerHeader searches after the header of a tunnel for a TCP or UDP packet that spans the
// rest. No datagram of plain UDP GSO is that long.
func (s *splitter) findInnerHeader(transportOffset int) {
	const maxTunnelHeader = 300
	first := s.outer.payload
	if s.outer.protocol == protocolUDP {
		first += udpSize
	}
	for start := first; start < min(first+maxTunnelHeader, len(s.packet)); start += 2 {
		h, ok := parseIPHeader(s.packet, start)
		if ok && h.end == len(s.packet) && (h.protocol == protocolTCP || h.protocol == protocolUDP) &&
			(transportOffset == 0 || h.payload == transportOffset) {
			s.inner = h
			return
		}
	}
}

func (s *splitter) hasNext() bool { return s.index < s.count }

func (s *splitter) addExcess(to *segmentExcess) {
	to.frames.Add(int64(s.count - 1))
	to.octets.Add(int64((s.count - 1) * s.headerSize))
}

// nextSegment returns a segment with all its checksums. It is valid until the next call.
func (s *splitter) nextSegment() []byte {
	const fin, psh, cwr = 0x01, 0x08, 0x80
	offset := s.index * s.segmentSize
	payload := s.packet[s.headerSize+offset:]
	s.segment = append(append(s.segment[:0], s.packet[:s.headerSize]...), payload[:min(len(payload), s.segmentSize)]...)
	if tcp := s.segment[s.inner.payload:]; s.inner.protocol == protocolTCP {
		binary.BigEndian.PutUint32(tcp[4:], binary.BigEndian.Uint32(tcp[4:])+uint32(offset))
		if s.index > 0 {
			tcp[13] &^= cwr
		}
		if s.index < s.count-1 {
			tcp[13] &^= fin | psh
		}
	}
	s.updateHeaders(s.inner, true)
	if s.outer.start != s.inner.start {
		s.updateHeaders(s.outer, false)
	}
	s.index++
	return s.segment
}

// updateHeaders sets the lengths and checksums of the IP header h and of the next header. A tunnel
// header that has no checksum gets none.
func (s *splitter) updateHeaders(h ipHeader, innermost bool) {
	const greHasChecksum, greChecksumOffset = 0x80, 4
	be, ip, transport := binary.BigEndian, s.segment[h.start:], s.segment[h.payload:]
	if h.isIPv4() {
		be.PutUint16(ip[2:], uint16(len(ip)))
		be.PutUint16(ip[4:], be.Uint16(ip[4:])+uint16(s.index))
		be.PutUint16(ip[10:], 0)
		be.PutUint16(ip[10:], ^sumOnesComplement(0, ip[:h.payload-h.start]))
	} else {
		be.PutUint16(ip[4:], uint16(len(ip)-ipv6Size))
	}
	if h.protocol == protocolUDP {
		be.PutUint16(transport[4:], uint16(len(transport)))
	}
	switch offset := getChecksumOffset(h.protocol); {
	case innermost || h.protocol == protocolUDP && be.Uint16(transport[offset:]) != 0:
		be.PutUint16(transport[offset:], h.sumPseudoHeader(len(transport)))
		completeChecksum(transport, offset)
	case h.protocol == protocolGRE && transport[0]&greHasChecksum != 0:
		be.PutUint16(transport[greChecksumOffset:], 0)
		completeChecksum(transport, greChecksumOffset)
	}
}
