package capture

import "encoding/binary"

// EtherTypes.
const (
	typeIPv4       = 0x0800
	typeIPv6       = 0x86DD
	typeCTag       = 0x8100
	typeSTag       = 0x88A8
	typeLegacySTag = 0x9100
	typeRTag       = 0xF1C1
	typeMACsec     = 0x88E5
	typeMPLS       = 0x8847
	typeMPLSAll    = 0x8848
	typePPPoE      = 0x8864
	// A value up to this is the length of an LLC frame.
	maxLLCLength = 1500
)

// The lengths of tags, including their EtherType.
const (
	vlanTagLength = 4
	rTagLength    = 6
)

// headers is the rest of a frame, from an EtherType on.
type headers []byte

func (h headers) uint16At(offset int) uint16 {
	if len(h) < offset+2 {
		return 0
	}
	return binary.BigEndian.Uint16(h[offset:])
}

func (h headers) octetAt(offset int) byte {
	if len(h) <= offset {
		return 0
	}
	return h[offset]
}

func (h headers) skipOctets(n int) headers { return h[min(n, len(h)):] }

// skipKnownTags returns the offset of the first EtherType after the tags that the P4 parser
// skips: VLAN tags and R-TAGs.
func skipKnownTags(frame headers) int {
	offset := headerLength - 2
	for length := getKnownTagLength(frame.uint16At(offset)); length > 0; length = getKnownTagLength(frame.uint16At(offset)) {
		offset += length
	}
	return offset
}

// getKnownTagLength returns the length of the tag with etherType, or 0 if the P4 parser does
// not skip it.
func getKnownTagLength(etherType uint16) int {
	switch etherType {
	case typeCTag, typeSTag, typeLegacySTag:
		return vlanTagLength
	case typeRTag:
		return rTagLength
	}
	return 0
}

// findHeadersEnd returns how many octets stream identification may read: up to the
// end of the L4 ports in an IP frame.
func findHeadersEnd(frame headers) int {
	const ipv6Header, ports = 40, 4
	offset := skipKnownTags(frame)
	payload := offset + 2
	switch frame.uint16At(offset) {
	case typeIPv4:
		return skipExtensions(frame, payload+4*int(frame.octetAt(payload)&0xf), frame.octetAt(payload+9)) + ports
	case typeIPv6:
		return skipExtensions(frame, payload+ipv6Header, frame.octetAt(payload+6)) + ports
	}
	return payload
}

// skipExtensions returns the offset in frame that follows the extension headers
// (RFC 8200, section 4) from offset on, where a header of protocol starts.
func skipExtensions(frame headers, offset int, protocol byte) int {
	const hopByHop, routing, fragment, authentication, destination = 0, 43, 44, 51, 60
	for offset < len(frame) {
		length := 8
		switch protocol {
		case hopByHop, routing, destination:
			length += 8 * int(frame.octetAt(offset+1))
		case authentication:
			length += 4 * int(frame.octetAt(offset+1))
		case fragment:
			if isLater := frame.uint16At(offset+2)>>3 != 0; isLater {
				return offset + length
			}
		default:
			return offset
		}
		protocol, offset = frame.octetAt(offset), offset+length
	}
	return offset
}

// FindIPEncapsulation returns the name of the encapsulation that hides the frame's IP header
// from IP stream identification. It returns "" if there is none, or if it does not carry IP.
func (f Frame) FindIPEncapsulation() string {
	rest := headers(f.Data).skipOctets(skipKnownTags(f.Data))
	first := ""
	for {
		name, length := describeTag(rest.uint16At(0))
		if length == 0 {
			break
		}
		if first == "" {
			first = name
		}
		rest = rest.skipOctets(length)
	}
	name, isIP := describeEncapsulation(rest)
	switch {
	case !isIP:
		return ""
	case first != "":
		return first
	}
	return name
}

// describeTag describes a tag that is followed by another EtherType. name is set if the P4
// parser does not skip the tag. length is 0 if etherType is not such a tag.
func describeTag(etherType uint16) (name string, length int) {
	switch etherType {
	case 0x9200:
		return "a VLAN tag with EtherType 9200", vlanTagLength
	case 0x892F:
		return "an HSR tag", 6
	case 0x893F:
		return "an E-TAG", 8
	case 0x22E9:
		return "a CN-TAG", 4
	case 0x88E7:
		return "a backbone I-TAG", 18
	}
	return "", getKnownTagLength(etherType)
}

// describeEncapsulation reports whether h carries IP, or may carry it encrypted, and returns
// the name of its encapsulation.
func describeEncapsulation(h headers) (name string, isIP bool) {
	ip := func(etherType uint16) bool { return etherType == typeIPv4 || etherType == typeIPv6 }
	switch etherType := h.uint16At(0); {
	case etherType == typeMACsec:
		return "MACsec", true
	case etherType == typePPPoE:
		const pppIPv4, pppIPv6 = 0x21, 0x57
		return "PPPoE", h.uint16At(8) == pppIPv4 || h.uint16At(8) == pppIPv6
	case etherType == typeMPLS || etherType == typeMPLSAll:
		const label, bottomOfStack = 4, 1
		h = h.skipOctets(2)
		for len(h) > 0 && h.octetAt(2)&bottomOfStack == 0 {
			h = h.skipOctets(label)
		}
		version := h.octetAt(label) >> 4
		return "an MPLS label", version == 4 || version == 6
	case etherType <= maxLLCLength:
		const snap = 0xAAAA
		return "an LLC and SNAP header", h.uint16At(2) == snap && ip(h.uint16At(8))
	default:
		return "", ip(etherType)
	}
}
