// Package ptp4ltest is a mock of the management socket of ptp4l.
package ptp4ltest

import (
	"encoding/binary"
	"net"
	"os"
	"sync"
	"testing"
	"time"

	ptp "github.com/facebook/time/ptp/protocol"

	"github.com/psfpd/psfpd/internal/model/clock"
)

// Grandmaster is the identity of the remote grandmaster, and LocalIdentity that of the mock.
const Grandmaster, LocalIdentity ptp.ClockIdentity = 0x020000fffe000001, 0x020000fffe000002

// State is what the mock reports. It has two ports, of which the first is FAULTY.
type State struct {
	SdoID, Domain uint8
	// PortState is that of the second port.
	PortState            ptp.PortState
	Grandmaster          ptp.ClockIdentity
	GrandmasterPriority1 uint8
	PTPTimescale         bool
	UTCOffset            time.Duration
	MasterOffset         time.Duration
	// Clock is the clock that ptp4l synchronizes. The last Sync message arrived SyncAge ago on it.
	Clock   clock.Clock
	SyncAge time.Duration
	// IsUnresponsive discards all requests.
	IsUnresponsive bool
}

// Server responds to GET requests until Close, or the end of the test.
type Server struct {
	conn  *net.UnixConn
	path  string
	mu    sync.Mutex
	state State
}

// Listen creates the socket at path.
func Listen(t testing.TB, path string, state State) *Server {
	t.Helper()
	conn, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Net: "unixgram", Name: path})
	if err != nil {
		t.Fatal(err)
	}
	s := &Server{conn: conn, path: path, state: state}
	var serving sync.WaitGroup
	serving.Go(s.serveRequests)
	t.Cleanup(func() {
		s.Close()
		serving.Wait()
	})
	return s
}

// Update changes the state.
func (s *Server) Update(change func(*State)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.state)
}

// Crash closes the socket without removing its file, as a killed ptp4l does.
func (s *Server) Crash() { _ = s.conn.Close() }

// Close removes the socket, as ptp4l does on SIGTERM.
func (s *Server) Close() {
	s.Crash()
	_ = os.Remove(s.path)
}

func (s *Server) serveRequests() {
	buffer := make([]byte, 1500)
	for {
		length, client, err := s.conn.ReadFromUnix(buffer)
		if err != nil {
			return
		}
		var request struct {
			Head ptp.ManagementMsgHead
			TLV  ptp.ManagementTLVHead
		}
		var state State
		s.Update(func(current *State) { state = *current })
		_, err = binary.Decode(buffer[:length], binary.BigEndian, &request)
		if err != nil || state.IsUnresponsive || request.Head.ActionField != ptp.GET || request.Head.DomainNumber != state.Domain ||
			request.Head.SdoIDAndMsgType != ptp.NewSdoIDAndMsgType(ptp.MessageManagement, state.SdoID) {
			continue
		}
		request.Head.ActionField = ptp.RESPONSE
		// Both values have a fixed size, and a client that has exited needs no response.
		response, _ := binary.Append(nil, binary.BigEndian, request.Head)
		response, _ = binary.Append(response, binary.BigEndian, state.buildTLV(request.TLV, request.Head.TargetPortIdentity))
		_, _ = s.conn.WriteToUnix(response, client)
	}
}

func (s State) buildTLV(head ptp.ManagementTLVHead, port ptp.PortIdentity) any {
	var data []byte
	switch head.ManagementID {
	case ptp.IDDefaultDataSet:
		return ptp.DefaultDataSetTLV{ManagementTLVHead: head, NumberPorts: 2, ClockIdentity: LocalIdentity}
	case ptp.IDParentDataSet:
		return ptp.ParentDataSetTLV{
			ManagementTLVHead: head, ParentPortIdentity: ptp.PortIdentity{ClockIdentity: s.Grandmaster},
			GrandmasterIdentity: s.Grandmaster, GrandmasterPriority1: s.GrandmasterPriority1,
		}
	case ptp.IDTimeStatusNP:
		return ptp.TimeStatusNPTLV{
			ManagementTLVHead: head, MasterOffsetNS: int64(s.MasterOffset), IngressTimeNS: int64(s.Clock.Now()) - int64(s.SyncAge),
		}
	case ptp.IDTimePropertiesDataSet:
		data = []byte{0, byte(s.UTCOffset / time.Second), 0, 0}
		if s.PTPTimescale {
			data[2] = 1 << 3
		}
	case ptp.IDPortDataSet:
		data = make([]byte, 26)
		data[9], data[10] = byte(port.PortNumber), byte(ptp.PortStateFaulty)
		if port.PortNumber == 2 {
			data[10] = byte(s.PortState)
		}
	case ptp.IDClockDescription:
		data = append([]byte("\x80\x00\x0aIEEE 802.3\x00\x06\x02\x00\x00\x00\xfe"), byte(port.PortNumber))
	}
	encoded, _ := binary.Append(nil, binary.BigEndian, head) // Its size is fixed.
	return append(encoded, data...)
}
