package softswitch

import (
	"cmp"
	"context"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/psfpd/psfpd/internal/southbound/p4rt/p4v1"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
)

// maxStreams is how many controllers may be connected, as in the real servers.
const maxStreams = 16

// stream is a StreamChannel. Once it has an election id it is listed in Switch.streams, and the
// one with the highest id is the primary's.
type stream struct {
	s        *Switch
	receiver wire.Receiver
	console  bool
	// Switch.mu guards these.
	electionID *p4v1.Uint128
	ended      bool
}

func compareElectionIDs(a, b *p4v1.Uint128) int {
	return cmp.Or(cmp.Compare(a.GetHigh(), b.GetHigh()), cmp.Compare(a.GetLow(), b.GetLow()))
}

func (s *Switch) findPrimary() *stream {
	if len(s.streams) == 0 {
		return nil
	}
	return slices.MaxFunc(s.streams, func(a, b *stream) int { return compareElectionIDs(a.electionID, b.electionID) })
}

// Open implements wire.Service. The receiver is called by whichever goroutine
// causes a message, before that goroutine's call returns.
func (s *Switch) Open(_ context.Context, r wire.Receiver) (wire.Stream, error) {
	if err := runHook(s.hooks.Load().BeforeCall, wire.StreamChannel); err != nil {
		return nil, err
	}
	return &stream{s: s, receiver: r}, nil
}

func (st *stream) Send(message []byte) error {
	var request p4v1.StreamMessageRequest
	err := unmarshalMessage(message, &request)
	if err == nil {
		switch update := request.Update.(type) {
		case *p4v1.StreamMessageRequest_Arbitration:
			err = st.handleArbitration(update.Arbitration)
		case *p4v1.StreamMessageRequest_Packet:
			err = st.handlePacketOut(update.Packet)
		default:
			err = status.Error(codes.Unimplemented, "a stream accepts only arbitration and packets")
		}
	}
	if err != nil {
		st.terminate(err)
	}
	return err
}

func (st *stream) Close() {
	st.terminate(status.Error(codes.Canceled, "the client has closed the stream"))
}

var errStreamEnded = status.Error(codes.Unavailable, "the stream has ended")

func (st *stream) terminate(reason error) {
	s := st.s
	s.mu.Lock()
	ended, wasPrimary := st.ended, s.findPrimary() == st
	st.ended = true
	s.streams = slices.DeleteFunc(s.streams, func(other *stream) bool { return other == st })
	if wasPrimary {
		s.announcePrimary(s.streams)
	}
	s.mu.Unlock()
	if !ended {
		st.receiver.End(reason)
	}
}

func (st *stream) handleArbitration(update *p4v1.MasterArbitrationUpdate) error {
	s := st.s
	if err := s.checkDevice(update.DeviceId); err != nil {
		return err
	}
	if len(update.ProtoReflect().GetUnknown()) > 0 {
		return status.Error(codes.Unimplemented, "roles are not supported")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	hasSameID := func(other *stream) bool {
		return other != st && compareElectionIDs(other.electionID, update.ElectionId) == 0
	}
	joined, before := slices.Contains(s.streams, st), s.findPrimary()
	switch {
	case st.ended:
		return errStreamEnded
	case st.console:
		st.sendArbitration(update.ElectionId, codes.OK)
		return nil
	case slices.ContainsFunc(s.streams, hasSameID):
		return status.Error(codes.InvalidArgument, "another controller has this election id")
	case !joined && len(s.streams) == maxStreams:
		return status.Errorf(codes.ResourceExhausted, "%d controllers are connected already", maxStreams)
	case !joined:
		s.streams = append(s.streams, st)
	}
	st.electionID = update.ElectionId
	if after := s.findPrimary(); after != before || after == st {
		s.announcePrimary(s.streams)
	} else {
		s.announcePrimary([]*stream{st})
	}
	return nil
}

// announcePrimary sends an arbitration update to streams. The caller holds the lock, so that no
// stream receives two updates out of order.
func (s *Switch) announcePrimary(streams []*stream) {
	primary := s.findPrimary()
	for _, st := range streams {
		if st == primary {
			st.sendArbitration(primary.electionID, codes.OK)
		} else {
			st.sendArbitration(primary.electionID, codes.AlreadyExists)
		}
	}
}

func (st *stream) sendArbitration(primary *p4v1.Uint128, code codes.Code) {
	st.receiver.Receive(marshalMessage(&p4v1.StreamMessageResponse{Update: &p4v1.StreamMessageResponse_Arbitration{
		Arbitration: &p4v1.MasterArbitrationUpdate{
			DeviceId: st.s.options.DeviceID, ElectionId: primary, Status: status.New(code, "").Proto(),
		},
	}}))
}

// handlePacketOut silently drops a packet from a backup, or to a switch with no program, as the
// real servers do.
func (st *stream) handlePacketOut(out *p4v1.PacketOut) error {
	s := st.s
	if !st.console && s.shouldDropPacket(true) {
		return nil
	}
	s.mu.Lock()
	defer s.unlockAndDeliver()
	if st.ended {
		return errStreamEnded
	}
	if s.pipeline == nil || !st.console && s.findPrimary() != st {
		return nil
	}
	packet, err := s.pipeline.encodePacketOut(out)
	if err == nil {
		now := s.Now()
		s.runGenerator(now)
		err = s.injectPacket(CPUPort, packet, now)
	}
	if err != nil {
		st.receiver.Receive(marshalMessage(&p4v1.StreamMessageResponse{Update: &p4v1.StreamMessageResponse_Error{
			Error: &p4v1.StreamError{CanonicalCode: int32(codes.InvalidArgument), Message: err.Error()},
		}}))
	}
	return nil
}

func unmarshalMessage(b []byte, m proto.Message) error {
	if err := proto.Unmarshal(b, m); err != nil {
		return status.Error(codes.InvalidArgument, err.Error())
	}
	return nil
}

// marshalMessage panics on an error. That requires a string that is not UTF-8, and all strings
// come from constants or from decoded messages.
func marshalMessage(m proto.Message) []byte {
	b, err := proto.Marshal(m)
	if err != nil {
		panic(err)
	}
	return b
}
