package lldp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"time"
)

// The types of TLV (802.1AB, 8.4.1).
const (
	tlvEnd = iota
	tlvChassisID
	tlvPortID
	tlvTimeToLive
	tlvPortDescription
	tlvSystemName
	tlvSystemDescription
	tlvCapabilities
	tlvManagementAddress
	tlvOrganization = 127
)

const (
	// destinationAddress is model.NearestBridge.
	destinationAddress = "\x01\x80\xC2\x00\x00\x0E"
	etherType          = "\x88\xCC"

	headerLength   = 14
	minFrameLength = 60
	maxFrameLength = headerLength + 1500
	// maxTextLength applies to an ID, a name and a description.
	maxTextLength = 255
	// maxRepeatedTLVs bounds the addresses of a neighbour, and its other TLVs.
	maxRepeatedTLVs = 32
)

// The subtypes of ID that psfpd sends, or that are not text.
const (
	chassisSubtypeMAC     = 4
	chassisSubtypeNetwork = 5
	chassisSubtypeLocal   = 7
	portSubtypeMAC        = 3
	portSubtypeNetwork    = 4
	portSubtypeName       = 5
)

// identifier is a chassis ID or a port ID. Value may hold any octets.
type identifier struct {
	Subtype uint8
	Value   string
}

// systemCapabilities has a bit for each of 802.1AB's table 8-4.
type systemCapabilities struct {
	Supported, Enabled uint16
}

// The IANA numbers of the address families that the model has.
const (
	familyIPv4 = 1
	familyIPv6 = 2
)

// The interface numbering subtypes of a management address.
const (
	interfaceSubtypeUnknown    = 1
	interfaceSubtypePortNumber = 3
)

// managementAddress is a management address.
type managementAddress struct {
	Family           uint8
	Value            string
	InterfaceSubtype uint8
	Interface        uint32
}

// rawTLV is a TLV that psfpd stores without decoding it. The Value of an organizationally
// specific one starts with the OUI and the subtype.
type rawTLV struct {
	Type  uint8
	Value string
}

// systemInfo is the content of one LLDPDU. Its strings may hold any octets, and a nil
// field is a TLV that is not sent.
type systemInfo struct {
	Chassis, Port identifier
	// TimeToLive is 0 in a shutdown frame.
	TimeToLive time.Duration

	PortDescription, Name, Description *string
	Capabilities                       *systemCapabilities
	Addresses                          []managementAddress
	UnrecognizedTLVs                   []rawTLV
}

// encodeFrame returns the LLDPDU with its Ethernet header. isComplete is false if a TLV did not fit.
func (s *systemInfo) encodeFrame(source net.HardwareAddr) (frame []byte, isComplete bool) {
	frame, isComplete = append(append([]byte(destinationAddress), source...), etherType...), true
	appendTLV := func(tlvType uint8, value []byte) {
		const header, end = 2, 2
		if len(frame)+header+len(value)+end > maxFrameLength {
			isComplete = false
			return
		}
		frame = append(binary.BigEndian.AppendUint16(frame, uint16(tlvType)<<9|uint16(len(value))), value...)
	}
	appendTLV(tlvChassisID, append([]byte{s.Chassis.Subtype}, s.Chassis.Value...))
	appendTLV(tlvPortID, append([]byte{s.Port.Subtype}, s.Port.Value...))
	appendTLV(tlvTimeToLive, binary.BigEndian.AppendUint16(nil, uint16(s.TimeToLive/time.Second)))
	for i, text := range []*string{s.PortDescription, s.Name, s.Description} {
		if text != nil {
			appendTLV(tlvPortDescription+uint8(i), []byte(*text))
		}
	}
	if c := s.Capabilities; c != nil {
		appendTLV(tlvCapabilities, binary.BigEndian.AppendUint32(nil, uint32(c.Supported)<<16|uint32(c.Enabled)))
	}
	for _, a := range s.Addresses {
		value := append(append([]byte{byte(1 + len(a.Value)), a.Family}, a.Value...), a.InterfaceSubtype)
		const noOID = 0
		appendTLV(tlvManagementAddress, append(binary.BigEndian.AppendUint32(value, a.Interface), noOID))
	}
	for _, other := range s.UnrecognizedTLVs {
		appendTLV(other.Type, []byte(other.Value))
	}
	frame = append(frame, tlvEnd, 0)
	return append(frame, make([]byte, max(minFrameLength-len(frame), 0))...), isComplete
}

// parsedPDU is an LLDPDU, with the error counts of its optional TLVs.
type parsedPDU struct {
	systemInfo
	// discardedCount includes malformedCount.
	malformedCount, discardedCount, unrecognizedCount uint32
}

var errMalformed = errors.New("malformed LLDPDU")

// parseFrame decodes a frame by the rules of 802.1AB, 9.2.7.7. What follows the last TLV
// may be padding or the FCS.
func parseFrame(frame []byte) (*parsedPDU, error) {
	if len(frame) < headerLength || !bytes.HasPrefix(frame, []byte(destinationAddress)) || string(frame[12:14]) != etherType {
		return nil, errMalformed
	}
	r, rest := new(parsedPDU), frame[headerLength:]
	for index := 0; ; index++ {
		isMandatory := index < tlvTimeToLive
		if len(rest) < 2 || rest[0]>>1 == tlvEnd {
			if isMandatory {
				return nil, errMalformed
			}
			return r, nil
		}
		tlvType, length := rest[0]>>1, int(binary.BigEndian.Uint16(rest)&0x1FF)
		if isMandatory != (tlvType <= tlvTimeToLive) || isMandatory && int(tlvType) != index+1 {
			return nil, errMalformed
		}
		fits := length <= len(rest)-2
		if !fits || !r.parseTLV(tlvType, rest[2:2+length]) {
			if isMandatory {
				return nil, errMalformed
			}
			r.malformedCount++
			r.discardedCount++
		}
		if !fits {
			return r, nil
		}
		rest = rest[2+length:]
	}
}

// parseTLV stores one TLV in r, and reports false if it is malformed.
func (r *parsedPDU) parseTLV(tlvType uint8, value []byte) bool {
	switch tlvType {
	case tlvChassisID:
		return parseID(&r.Chassis, value)
	case tlvPortID:
		return parseID(&r.Port, value)
	case tlvTimeToLive:
		if len(value) < 2 {
			return false
		}
		r.TimeToLive = time.Duration(binary.BigEndian.Uint16(value)) * time.Second
		return true
	case tlvPortDescription:
		return parseText(&r.PortDescription, value)
	case tlvSystemName:
		return parseText(&r.Name, value)
	case tlvSystemDescription:
		return parseText(&r.Description, value)
	case tlvCapabilities:
		return r.parseCapabilities(value)
	case tlvManagementAddress:
		return r.parseAddress(value)
	}
	const ouiAndSubtype = 4
	if tlvType == tlvOrganization && len(value) < ouiAndSubtype {
		return false
	}
	r.unrecognizedCount++
	if len(r.UnrecognizedTLVs) == maxRepeatedTLVs {
		r.discardedCount++
	} else {
		r.UnrecognizedTLVs = append(r.UnrecognizedTLVs, rawTLV{tlvType, string(value)})
	}
	return true
}

func parseID(id *identifier, value []byte) bool {
	if len(value) < 2 || len(value) > 1+maxTextLength {
		return false
	}
	*id = identifier{value[0], string(value[1:])}
	return true
}

func parseText(text **string, value []byte) bool {
	if *text != nil || len(value) > maxTextLength {
		return false
	}
	*text = new(string(value))
	return true
}

func (r *parsedPDU) parseCapabilities(value []byte) bool {
	if r.Capabilities != nil || len(value) < 4 {
		return false
	}
	c := systemCapabilities{binary.BigEndian.Uint16(value), binary.BigEndian.Uint16(value[2:])}
	if c.Enabled&^c.Supported != 0 {
		return false
	}
	r.Capabilities = &c
	return true
}

func (r *parsedPDU) parseAddress(value []byte) bool {
	// The first octet counts the family and the address. Then come the interface's
	// subtype and number, and the length of an OID.
	const minLength, maxLength, trailerLength = 2, 32, 6
	if len(value) == 0 || value[0] < minLength || value[0] > maxLength || len(value) < 1+int(value[0])+trailerLength {
		return false
	}
	end := 1 + int(value[0])
	if len(r.Addresses) == maxRepeatedTLVs {
		r.discardedCount++
		return true
	}
	r.Addresses = append(r.Addresses, managementAddress{
		Family:           value[1],
		Value:            string(value[2:end]),
		InterfaceSubtype: value[end],
		Interface:        binary.BigEndian.Uint32(value[end+1:]),
	})
	return true
}
