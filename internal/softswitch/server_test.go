package softswitch_test

import (
	"context"
	"strings"
	"sync"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/psfpd/psfpd/internal/pipeline/p4config"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/p4v1"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/sample"
)

func (f *fixture) callMethod(method string, request proto.Message) ([]byte, error) {
	encoded, err := proto.Marshal(request)
	testutil.Must(f.t, err)
	return f.Call(f.t.Context(), method, encoded)
}

// requestRecorder intercepts each call, and passes its request to record.
type requestRecorder struct {
	wire.Service
	record func(request []byte)
}

func (s requestRecorder) Call(_ context.Context, _ string, request []byte) ([]byte, error) {
	s.record(request)
	return nil, nil
}

// encodeEntry returns an entry as the client would write it.
func (f *fixture) encodeEntry(entry *table.Entry) *p4v1.TableEntry {
	var written p4v1.WriteRequest
	recorder := requestRecorder{f.Console(), func(request []byte) { testutil.Must(f.t, proto.Unmarshal(request, &written)) }}
	pipeline, err := p4rt.NewPipeline(sample.LoadProgram())
	testutil.Must(f.t, err)
	c, err := p4rt.Connect(f.t.Context(), pipeline, p4rt.Options{Service: recorder})
	testutil.Must(f.t, err)
	testutil.Must(f.t, c.Write(f.t.Context(), []table.Update{{New: entry}}))
	return written.Updates[0].Entity.GetTableEntry()
}

func newUpdate(updateType p4v1.Update_Type, e *p4v1.TableEntry) *p4v1.Update {
	return &p4v1.Update{Type: updateType, Entity: &p4v1.Entity{Entity: &p4v1.Entity_TableEntry{TableEntry: e}}}
}

// writeUpdates returns the code of each update, or nil if all succeeded.
func (f *fixture) writeUpdates(updates ...*p4v1.Update) (outcomes []*p4v1.Error) {
	f.t.Helper()
	_, err := f.callMethod(wire.Write, &p4v1.WriteRequest{ElectionId: &p4v1.Uint128{Low: 1}, Updates: updates})
	s := status.Convert(err)
	if err != nil && (s.Code() != codes.Unknown || len(s.Details()) != len(updates)) {
		f.t.Fatalf("a failed write gives %v with %d details", err, len(s.Details()))
	}
	for _, detail := range s.Details() {
		outcomes = append(outcomes, detail.(*p4v1.Error))
	}
	return outcomes
}

func TestWriteRejectsNonPortableEntries(t *testing.T) {
	f := newFixture(t, softswitch.Options{})
	host, bucket := f.encodeEntry(f.NewForwardEntry(1, 2, 3)), f.encodeEntry(f.NewBucketEntry(1, table.Meter{Rate: 5, Burst: 5}))
	rule := f.encodeEntry(f.NewRuleEntry(1, table.Match{Value: 1, Bound: 1}, table.Match{Value: 1, Bound: 2}, 0))
	type entry = *p4v1.TableEntry
	for _, c := range []struct {
		substring string
		from      entry
		change    func(entry)
	}{
		{"48 bits in 6 octets, not 0x1 in 1", host, func(e entry) { e.Match[0].GetExact().Value = []byte{1} }},
		{"48 bits in 6 octets, not 0x0 in 7", host, func(e entry) { e.Match[0].GetExact().Value = make([]byte, 7) }},
		{"port takes 9 bits in 2 octets, not 0x2 in 1", host, func(e entry) { e.Action.Action.Params[0].Value = []byte{2} }},
		{"port takes 9 bits in 2 octets, not 0x200", host, func(e entry) { e.Action.Action.Params[0].Value = []byte{2, 0} }},
		{"address is missing", host, func(e entry) { e.Match = nil }},
		{"is duplicated", host, func(e entry) { e.Match = append(e.Match, e.Match[0]) }},
		{"takes 2 arguments", host, func(e entry) { e.Action.Action.Params = nil }},
		{"queue is missing", host, func(e entry) { e.Action.Action.Params[1] = e.Action.Action.Params[0] }},
		{"can't have action", host, func(e entry) { e.Action = rule.Action }},
		{"no priority", host, func(e entry) { e.Priority = 1 }},
		{"direct counter can't be written", host, func(e entry) { e.CounterData = new(p4v1.CounterData) }},
		{"no meter", host, func(e entry) { e.MeterConfig = bucket.MeterConfig }},
		{"no table", host, func(e entry) { e.TableId++ }},
		{"not every target supports", host, func(e entry) { e.Match[0].ProtoReflect().SetUnknown([]byte{7<<3 | 2, 0}) }},
		{"priority 0", rule, func(e entry) { e.Priority = 0 }},
		{"priority 16777216", rule, func(e entry) { e.Priority = 1 << 24 }},
		{"another kind of match", rule, func(e entry) { e.Match[0].FieldMatchType = host.Match[0].FieldMatchType }},
		{"outside its mask", rule, func(e entry) { e.Match[0].GetTernary().Value[0] = 1 }},
		{"a matches anything", rule, func(e entry) { clear(e.Match[0].GetTernary().Value); clear(e.Match[0].GetTernary().Mask) }},
		{"b matches anything", rule, func(e entry) { clear(e.Match[1].GetRange().Low); e.Match[1].GetRange().High = []byte{0x0F, 0xFF, 0xFF} }},
		{"empty range", rule, func(e entry) { clear(e.Match[1].GetRange().High) }},
		{"needs a meter configuration", bucket, func(e entry) { e.MeterConfig = nil }},
		{"from 0 to its PIR", bucket, func(e entry) { e.MeterConfig.Cir++ }},
		{"bursts must be from 1", bucket, func(e entry) { e.MeterConfig.Cburst = 0 }},
	} {
		e := proto.CloneOf(c.from)
		c.change(e)
		if got := f.writeUpdates(newUpdate(p4v1.Update_INSERT, e)); len(got) != 1 || !strings.Contains(got[0].Message, c.substring) {
			t.Errorf("got %v, want %q", got, c.substring)
		}
	}
	if got := f.writeUpdates(newUpdate(p4v1.Update_INSERT, host), newUpdate(p4v1.Update_INSERT, rule), newUpdate(p4v1.Update_INSERT, bucket)); got != nil {
		t.Errorf("the unchanged entries give %v", got)
	}
}

func TestWriteContinuesInOrderAfterError(t *testing.T) {
	f := newFixture(t, softswitch.Options{})
	e := f.encodeEntry(f.NewForwardEntry(1, 2, 3))
	register := &p4v1.Update{Type: p4v1.Update_MODIFY, Entity: new(p4v1.Entity)}
	register.Entity.ProtoReflect().SetUnknown([]byte{11<<3 | 2, 0})
	got := f.writeUpdates(newUpdate(p4v1.Update_MODIFY, e), newUpdate(p4v1.Update_INSERT, e), newUpdate(p4v1.Update_INSERT, e),
		newUpdate(p4v1.Update_UNSPECIFIED, e), register, newUpdate(p4v1.Update_DELETE, e), newUpdate(p4v1.Update_DELETE, e))
	for i, want := range []codes.Code{codes.NotFound, codes.OK, codes.AlreadyExists, codes.InvalidArgument, codes.Unimplemented, codes.OK, codes.NotFound} {
		if codes.Code(got[i].CanonicalCode) != want {
			t.Errorf("update %d gives %v, want %v", i, got[i], want)
		}
	}
}

func TestInvalidRequestsAreRejected(t *testing.T) {
	f := newFixture(t, softswitch.Options{})
	primary, wildcard := &p4v1.Uint128{Low: 1}, &p4v1.TableEntry{TableId: f.encodeEntry(f.NewForwardEntry(1, 2, 3)).TableId}
	for name, c := range map[string]struct {
		method  string
		request proto.Message
		want    codes.Code
	}{
		"rollback on error": {wire.Write, &p4v1.WriteRequest{ElectionId: primary, Atomicity: 1}, codes.Unimplemented},
		"a backup's write":  {wire.Write, &p4v1.WriteRequest{ElectionId: &p4v1.Uint128{High: 1, Low: 1}}, codes.PermissionDenied},
		"another device":    {wire.Read, &p4v1.ReadRequest{DeviceId: 1}, codes.NotFound},
		"all direct counters": {wire.Read, &p4v1.ReadRequest{Entities: []*p4v1.Entity{
			{Entity: &p4v1.Entity_DirectCounterEntry{DirectCounterEntry: &p4v1.DirectCounterEntry{TableEntry: wildcard}}},
		}}, codes.Unimplemented},
		"a backup's push": {wire.SetPipeline, &p4v1.SetForwardingPipelineConfigRequest{Action: p4v1.SetForwardingPipelineConfigRequest_VERIFY}, codes.PermissionDenied},
		"no such method":  {"Reboot", new(p4v1.WriteRequest), codes.Unimplemented},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := f.callMethod(c.method, c.request)
			expectCode(t, err, c.want)
		})
	}
}

func TestReadReturnsShortestByteStrings(t *testing.T) {
	f := newFixture(t, softswitch.Options{})
	f.insertEntries(f.NewForwardEntry(0x100, 2, 0))
	encoded, err := f.callMethod(wire.Read, &p4v1.ReadRequest{Entities: []*p4v1.Entity{newUpdate(0, f.encodeEntry(f.NewForwardEntry(0x100, 0, 0))).Entity}})
	testutil.Must(t, err)
	var reply p4v1.ReadResponse
	testutil.Must(t, proto.Unmarshal(encoded, &reply))
	e := reply.Entities[0].GetTableEntry()
	if params := e.Action.Action.Params; string(e.Match[0].GetExact().Value) != "\x01\x00" || string(params[0].Value) != "\x02" || string(params[1].Value) != "\x00" {
		t.Errorf("got %v", e)
	}
}

func (f *fixture) pushPipeline(action p4v1.SetForwardingPipelineConfigRequest_Action, p4info, program string) error {
	info := new(p4config.P4Info)
	testutil.Must(f.t, protojson.UnmarshalOptions{DiscardUnknown: true}.Unmarshal([]byte(p4info), info))
	_, err := f.callMethod(wire.SetPipeline, &p4v1.SetForwardingPipelineConfigRequest{
		ElectionId: &p4v1.Uint128{Low: 1}, Action: action, Config: &p4v1.ForwardingPipelineConfig{P4Info: info, P4DeviceConfig: []byte(program)},
	})
	return err
}

func TestOnlyValidPushResetsState(t *testing.T) {
	const commit = p4v1.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT
	f := newFixture(t, softswitch.Options{})
	f.insertEntries(f.NewForwardEntry(1, 2, 0))
	port := func() uint16 { return f.sendFrame(sample.BuildFrame(sample.Lookup, 1, 0), 0)[0].Port }
	p4infoJSON, bmv2JSON := sample.LoadProgram()
	p4info, program := string(p4infoJSON), string(bmv2JSON)

	testutil.Must(t, f.pushPipeline(p4v1.SetForwardingPipelineConfigRequest_VERIFY, p4info, program))
	expectCode(t, f.pushPipeline(commit, p4info, strings.Replace(program, `"mark_to_drop"`, `"truncate"`, 1)), codes.InvalidArgument)
	expectCode(t, f.pushPipeline(commit, strings.Replace(p4info, "Calculate.hosts", "Calculate.guests", 1), program), codes.InvalidArgument)
	if port() != 2 {
		t.Error("the entry was deleted")
	}
	if testutil.Must(t, f.pushPipeline(commit, p4info, program)); port() != 1 {
		t.Error("the entry has outlived a push")
	}
}

func TestRequestsFailWithoutPipeline(t *testing.T) {
	f := &fixture{t: t, Switch: softswitch.New(softswitch.Options{})}
	if err := f.Process(0, nil, 0, &f.result); err == nil {
		t.Error("a frame is accepted")
	}
	for _, method := range []string{wire.Read, wire.GetPipeline} {
		_, err := f.Call(t.Context(), method, nil)
		expectCode(t, err, codes.FailedPrecondition)
	}
}

// streamRecorder keeps the last message of a stream.
type streamRecorder struct {
	last  p4v1.StreamMessageResponse
	ended error
}

func (i *streamRecorder) Receive(message []byte) { i.ended = proto.Unmarshal(message, &i.last) }
func (i *streamRecorder) End(err error)          { i.ended = err }

func TestBackupBecomesPrimaryAndSendsPackets(t *testing.T) {
	f, in := newFixture(t, softswitch.Options{}), new(streamRecorder)
	stream, err := f.Open(t.Context(), in)
	testutil.Must(t, err)
	send := func(request *p4v1.StreamMessageRequest) {
		message, err := proto.Marshal(request)
		testutil.Must(t, err)
		testutil.Must(t, stream.Send(message))
	}
	packet := func(fields ...*p4v1.PacketMetadata) {
		send(&p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_Packet{Packet: &p4v1.PacketOut{Metadata: fields}}})
	}
	tag := &p4v1.PacketMetadata{MetadataId: 1, Value: []byte{0, 1}}
	send(&p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_Arbitration{
		Arbitration: &p4v1.MasterArbitrationUpdate{ElectionId: new(p4v1.Uint128)},
	}})
	if packet(tag); in.last.GetArbitration().GetStatus().GetCode() != int32(codes.AlreadyExists) {
		t.Fatalf("a backup gets %v", &in.last)
	}
	if testutil.Must(t, f.client.Close()); in.last.GetArbitration().GetStatus().GetCode() != int32(codes.OK) {
		t.Fatalf("the new primary gets %v", &in.last)
	}
	if packet(tag); in.last.GetPacket() == nil {
		t.Errorf("a packet-out gives %v", &in.last)
	}
	if packet(); !strings.Contains(in.last.GetError().GetMessage(), "all its 1 fields") {
		t.Errorf("a packet-out with no fields gives %v", &in.last)
	}
	if packet(&p4v1.PacketMetadata{MetadataId: 1, Value: []byte{1}}); !strings.Contains(in.last.GetError().GetMessage(), "2 octets") {
		t.Errorf("a packet-out with a short field gives %v", &in.last)
	}
	f.Reboot()
	expectCode(t, in.ended, codes.Unavailable)
}

func TestConcurrentFramesReadsAndWrites(t *testing.T) {
	const rounds = 500
	f := newFixture(t, softswitch.Options{})
	stableEntry := f.NewForwardEntry(1<<40, 2, 0)
	f.insertEntries(stableEntry)
	var work sync.WaitGroup
	for _, step := range []func(i uint64) error{
		func(i uint64) error {
			return f.client.Write(t.Context(), []table.Update{{New: f.NewForwardEntry(i, 3, 0)}})
		},
		func(uint64) error {
			return f.Process(0, sample.BuildFrame(sample.Lookup, 1<<40, 0), 0, new(softswitch.Result))
		},
		func(uint64) error { return f.client.Send(table.Packet{}) },
		func(uint64) error {
			_, err := f.client.ReadEntries(t.Context(), f.All())
			return err
		},
	} {
		work.Go(func() {
			for i := range uint64(rounds) {
				if err := step(i); err != nil {
					t.Error(err)
				}
			}
		})
	}
	work.Wait()
	if counts, err := f.client.ReadDirect(t.Context(), []*table.Entry{stableEntry}); err != nil || counts[0].Packets != rounds {
		t.Errorf("counted %v: %v", counts, err)
	}
}

func FuzzRequests(fuzz *testing.F) {
	f := newFixture(fuzz, softswitch.Options{})
	for _, entry := range []*table.Entry{f.NewForwardEntry(1, 2, 3), f.NewBucketEntry(1, table.Meter{Burst: 1}), f.NewRuleEntry(1, table.Match{Bound: 1}, table.Match{}, 0)} {
		seed, err := proto.Marshal(newUpdate(p4v1.Update_INSERT, f.encodeEntry(entry)))
		testutil.Must(fuzz, err)
		fuzz.Add(seed)
	}
	fuzz.Fuzz(func(t *testing.T, encoded []byte) {
		u := new(p4v1.Update)
		if proto.Unmarshal(encoded, u) != nil {
			return
		}
		f.t = t
		f.writeUpdates(u)
		if _, err := f.callMethod(wire.Read, &p4v1.ReadRequest{Entities: []*p4v1.Entity{u.Entity}}); status.Code(err) == codes.Internal {
			t.Error(err)
		}
		_, err := f.client.ReadEntries(t.Context(), f.All())
		testutil.Must(t, err)
		f.sendFrame(sample.BuildFrame(sample.Lookup, 1, 1), 0)
	})
}
