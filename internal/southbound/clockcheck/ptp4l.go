package clockcheck

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"math"
	"net"
	"time"

	ptp "github.com/facebook/time/ptp/protocol"
)

const (
	// responseTimeout exceeds the longest tx_timestamp_timeout in common use, for which
	// ptp4l may block.
	responseTimeout = 2 * time.Second
	// sdoIDGPTP is the transportSpecific value of IEEE 802.1AS. That of IEEE 1588 is 0.
	sdoIDGPTP = 1
	// flagPTPTimescale is in the flags of TIME_PROPERTIES_DATA_SET.
	flagPTPTimescale = 1 << 3
	// A clock with this priority1 is not grandmaster-capable (IEEE 802.1AS, 8.6.2.1), and
	// one with this clockClass is slave-only (IEEE 1588, 7.6.2.5).
	priorityNotCapable, classSlaveOnly = 255, 255
)

// ptp4lState is what one poll reads from ptp4l.
type ptp4lState struct {
	grandmaster ptp.ClockIdentity
	// grandmasterCapable is false for a clock that was elected for lack of any other.
	grandmasterCapable bool
	isGrandmaster      bool
	ptpTimescale       bool
	utcOffset          time.Duration
	// masterOffset is ptp4l's clock minus the grandmaster's, at the last Sync message.
	masterOffset time.Duration
	// ingressTime is when that message arrived, in nanoseconds on ptp4l's clock, or 0.
	ingressTime int64
	// portState is that of the port that receives time, or else of one that sends it, or
	// else of the first. portAddress is that port's MAC address.
	portState    ptp.PortState
	portAddress  net.HardwareAddr
	syncInterval time.Duration
}

// instanceID selects a PTP instance. ptp4l silently discards a request for another.
type instanceID struct{ sdoID, domain uint8 }

// A session sends GET requests to ptp4l's management socket.
type session struct {
	conn     net.Conn
	instance instanceID
	sequence uint16
}

// dialSession binds an abstract address for the responses, so that it needs no writable
// directory. Such an address is visible only in this network namespace.
func dialSession(path string) (*session, error) {
	local := &net.UnixAddr{Net: "unixgram", Name: "@psfpd-" + rand.Text()}
	conn, err := net.DialUnix("unixgram", local, &net.UnixAddr{Net: "unixgram", Name: path})
	if err != nil {
		return nil, err
	}
	return &session{conn: conn}, nil
}

// sendRequest uses no boundary hops, so ptp4l forwards the request to no other clock.
func (s *session) sendRequest(id ptp.ManagementID, port uint16) error {
	request := ptp.TimeStatusNPRequest()
	request.SdoIDAndMsgType = ptp.NewSdoIDAndMsgType(ptp.MessageManagement, s.instance.sdoID)
	request.DomainNumber, request.SequenceID = s.instance.domain, s.sequence
	request.TargetPortIdentity.PortNumber = port
	request.TLV = &ptp.ManagementTLVHead{TLVType: ptp.TLVManagement, LengthField: 2, ManagementID: id}
	encoded, err := request.MarshalBinary()
	if err == nil {
		_, err = s.conn.Write(encoded)
	}
	return err
}

// readResponse returns the next message's header, and its TLV.
func (s *session) readResponse() (head ptp.ManagementMsgHead, tlv []byte, err error) {
	message := make([]byte, 1500)
	length, err := s.conn.Read(message)
	if err != nil {
		return head, nil, err
	}
	headLength, err := binary.Decode(message[:length], binary.BigEndian, &head)
	return head, message[headLength:length], err
}

// discoverInstance sends a request for each possible instance, of which ptp4l responds to its own.
func (s *session) discoverInstance() error {
	for domain := range math.MaxUint8 + 1 {
		for _, sdoID := range []uint8{0, sdoIDGPTP} {
			s.instance = instanceID{sdoID, uint8(domain)}
			if err := s.sendRequest(ptp.IDDefaultDataSet, allPorts); err != nil {
				return err
			}
		}
	}
	head, _, err := s.readResponse()
	s.instance = instanceID{uint8(head.SdoIDAndMsgType) >> 4, head.DomainNumber}
	return err
}

const allPorts = math.MaxUint16

// getTLV decodes the fixed-size start of a data set into tlv, and returns the octets after it.
func (s *session) getTLV(id ptp.ManagementID, port uint16, tlv ptp.ManagementTLV) ([]byte, error) {
	s.sequence++
	if err := s.sendRequest(id, port); err != nil {
		return nil, err
	}
	for {
		head, encoded, err := s.readResponse()
		if err != nil {
			return nil, err
		}
		if head.SequenceID != s.sequence {
			continue
		}
		reader := bytes.NewBuffer(encoded)
		if binary.Read(reader, binary.BigEndian, tlv) != nil || tlv.Type() != ptp.TLVManagement || tlv.MgmtID() != id {
			return nil, fmt.Errorf("the response to management ID %#04x is an error or is malformed", uint16(id))
		}
		return reader.Bytes(), nil
	}
}

// The library lacks these three data sets (IEEE 1588-2019, 15.5.3).
type (
	// timePropertiesTLV is TIME_PROPERTIES_DATA_SET.
	timePropertiesTLV struct {
		ptp.ManagementTLVHead
		CurrentUTCOffset  int16
		Flags, TimeSource uint8
	}
	// portDataSetTLV is PORT_DATA_SET, up to logSyncInterval.
	portDataSetTLV struct {
		ptp.ManagementTLVHead
		PortIdentity ptp.PortIdentity
		PortState    ptp.PortState
		// These are the delay and Announce parameters.
		_               [11]byte
		LogSyncInterval ptp.LogInterval
	}
	// clockDescriptionTLV is CLOCK_DESCRIPTION, up to the length of physicalLayerProtocol.
	clockDescriptionTLV struct {
		ptp.ManagementTLVHead
		ClockType          uint16
		ProtocolNameLength uint8
	}
)

// readState uses only the data sets that ptp4l's read-only socket serves too.
func (s *session) readState(ctx context.Context, discover bool) (state ptp4lState, err error) {
	defer context.AfterFunc(ctx, func() { _ = s.conn.SetDeadline(time.Now()) })()
	if discover {
		if err := s.discoverInstance(); err != nil {
			return state, err
		}
	}
	var (
		own        ptp.DefaultDataSetTLV
		parent     ptp.ParentDataSetTLV
		properties timePropertiesTLV
		status     ptp.TimeStatusNPTLV
	)
	for id, tlv := range map[ptp.ManagementID]ptp.ManagementTLV{
		ptp.IDDefaultDataSet: &own, ptp.IDParentDataSet: &parent,
		ptp.IDTimePropertiesDataSet: &properties, ptp.IDTimeStatusNP: &status,
	} {
		if _, err := s.getTLV(id, allPorts, tlv); err != nil {
			return state, err
		}
	}
	port, err := s.findTimePort(own.NumberPorts)
	if err != nil {
		return state, err
	}
	address, err := s.getPortAddress(port.PortIdentity.PortNumber)
	return ptp4lState{
		grandmaster: parent.GrandmasterIdentity,
		grandmasterCapable: parent.GrandmasterPriority1 != priorityNotCapable &&
			parent.GrandmasterClockQuality.ClockClass != classSlaveOnly,
		isGrandmaster: parent.ParentPortIdentity.ClockIdentity == own.ClockIdentity,
		ptpTimescale:  properties.Flags&flagPTPTimescale != 0,
		utcOffset:     time.Duration(properties.CurrentUTCOffset) * time.Second,
		masterOffset:  time.Duration(status.MasterOffsetNS), ingressTime: status.IngressTimeNS,
		portState: port.PortState, portAddress: address, syncInterval: port.LogSyncInterval.Duration(),
	}, err
}

func receivesTime(state ptp.PortState) bool {
	return state == ptp.PortStateSlave || state == ptp.PortStateUncalibrated
}

// findTimePort returns the port that receives time, or else one that sends it, or else the first.
func (s *session) findTimePort(portCount uint16) (found portDataSetTLV, err error) {
	for index := range portCount {
		var port portDataSetTLV
		if _, err := s.getTLV(ptp.IDPortDataSet, index+1, &port); err != nil || receivesTime(port.PortState) {
			return port, err
		}
		if index == 0 || port.PortState == ptp.PortStateMaster && found.PortState != ptp.PortStateMaster {
			found = port
		}
	}
	return found, nil
}

func (s *session) getPortAddress(port uint16) (net.HardwareAddr, error) {
	const macLength = 6
	var description clockDescriptionTLV
	rest, err := s.getTLV(ptp.IDClockDescription, port, &description)
	if err != nil {
		return nil, err
	}
	// The protocol's name is followed by the address's 16-bit length, and the address.
	start := int(description.ProtocolNameLength) + 2
	if len(rest) < start+macLength || binary.BigEndian.Uint16(rest[start-2:]) != macLength {
		return nil, fmt.Errorf("port %d reports no MAC address", port)
	}
	return rest[start : start+macLength], nil
}
