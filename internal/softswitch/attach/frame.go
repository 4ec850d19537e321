package attach

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"time"
)

// ErrLost marks the errors that drop frames but leave the socket usable.
var ErrLost = errors.New("frames are dropped")

// A Frame is valid until its socket receives the next.
type Frame struct {
	Octets []byte
	// Received is the kernel's timestamp.
	Received time.Time
}

const (
	addressesSize = 12
	tagSize       = 4
)

// restoreTag reinserts the VLAN tag that the kernel has stripped. The frame starts tagSize octets
// into buffer.
func restoreTag(buffer []byte, tpid, tci uint16) {
	copy(buffer, buffer[tagSize:][:addressesSize])
	binary.BigEndian.PutUint32(buffer[addressesSize:], uint32(tpid)<<16|uint32(tci))
}

// completeChecksum computes a checksum that a local sender has offloaded, which a veth pair never
// does. The checksum field is at offset in segment.
func completeChecksum(segment []byte, offset int) {
	const sctpOffset = 8
	if offset == sctpOffset && len(segment) >= offset+4 {
		binary.LittleEndian.PutUint32(segment[offset:], crc32.Checksum(segment, crc32.MakeTable(crc32.Castagnoli)))
		return
	}
	if len(segment) < offset+2 {
		return
	}
	// The field holds the sum of the pseudo-header (RFC 1071).
	sum := sumOnesComplement(0, segment)
	// In UDP a checksum of 0 means none, so 0xFFFF is sent instead (RFC 768).
	if sum != 0xFFFF {
		sum = ^sum
	}
	binary.BigEndian.PutUint16(segment[offset:], sum)
}

// completePartialChecksum is completeChecksum for a frame that eBPF has diverted, which has no
// flag for an offloaded checksum. A sender that offloads stores the sum of the pseudo-header in
// the field, or zero for SCTP. If that value is the correct checksum by chance, completing it
// changes nothing.
func completePartialChecksum(frame []byte) {
	ip, ok := findIPHeader(frame)
	if !ok {
		return
	}
	segment, offset := frame[ip.payload:ip.end], getChecksumOffset(ip.protocol)
	if offset == 0 || len(segment) < offset+2 {
		return
	}
	isPartial := binary.BigEndian.Uint16(segment[offset:]) == ip.sumPseudoHeader(len(segment))
	if ip.protocol == protocolSCTP {
		isPartial = len(segment) >= offset+4 && binary.BigEndian.Uint32(segment[offset:]) == 0
	}
	if isPartial {
		completeChecksum(segment, offset)
	}
}
