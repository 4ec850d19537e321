package wire_test

import (
	"errors"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/psfpd/psfpd/internal/southbound/p4rt/p4v1"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
)

func drawBits(t *rapid.T) wire.Bits {
	width := rapid.IntRange(1, 64).Draw(t, "width")
	return wire.FullWidth(rapid.Uint64Max(wire.MaxValue(width)).Draw(t, "value"), width)
}

func drawEntity(t *rapid.T) *wire.Entity {
	e := &wire.Entity{
		Kind: rapid.SampledFrom([]wire.Kind{wire.TableEntry, wire.CounterCell, wire.DirectCounter, wire.MulticastGroup}).Draw(t, "kind"),
		ID:   rapid.Uint32().Draw(t, "id"),
	}
	if e.Kind == wire.MulticastGroup {
		e.Replicas = rapid.SliceOf(rapid.Make[wire.Replica]()).Draw(t, "replicas")
		return e
	}
	if e.HasCount = rapid.Bool().Draw(t, "counted"); e.HasCount {
		e.Count = rapid.Make[wire.Count]().Draw(t, "count")
	}
	if e.Kind == wire.CounterCell {
		if e.HasIndex = rapid.Bool().Draw(t, "indexed"); e.HasIndex {
			e.Index = rapid.Int64().Draw(t, "index")
		}
		return e
	}
	// With many keys, the lengths of nested messages take more than one octet.
	for range rapid.IntRange(0, 16).Draw(t, "keys") {
		m := wire.Match{ID: rapid.Uint32().Draw(t, "key"), Value: drawBits(t)}
		if m.Kind = rapid.SampledFrom([]wire.MatchKind{wire.Exact, wire.Ternary, wire.Range}).Draw(t, "match"); m.Kind != wire.Exact {
			m.Bound = drawBits(t)
		}
		e.Match = append(e.Match, m)
	}
	if e.Action = rapid.Uint32().Draw(t, "action"); e.Action != 0 {
		for range rapid.IntRange(0, 16).Draw(t, "params") {
			e.Params = append(e.Params, wire.Param{ID: rapid.Uint32().Draw(t, "param"), Value: drawBits(t)})
		}
	}
	if e.HasMeter = rapid.Bool().Draw(t, "metered"); e.HasMeter {
		e.Meter = rapid.Make[wire.Meter]().Draw(t, "meter")
	}
	e.Priority, e.Metadata = rapid.Int32().Draw(t, "priority"), rapid.Uint64().Draw(t, "metadata")
	return e
}

// toGenerated converts e to the generated types.
func toGenerated(e *wire.Entity) *p4v1.Entity {
	var count *p4v1.CounterData
	if e.HasCount {
		count = &p4v1.CounterData{ByteCount: int64(e.Count.Octets), PacketCount: int64(e.Count.Packets)}
	}
	switch e.Kind {
	case wire.TableEntry:
		entry := toGeneratedEntry(e)
		entry.CounterData = count
		return &p4v1.Entity{Entity: &p4v1.Entity_TableEntry{TableEntry: entry}}
	case wire.DirectCounter:
		return &p4v1.Entity{Entity: &p4v1.Entity_DirectCounterEntry{DirectCounterEntry: &p4v1.DirectCounterEntry{TableEntry: toGeneratedEntry(e), Data: count}}}
	case wire.CounterCell:
		cell := &p4v1.CounterEntry{CounterId: e.ID, Data: count}
		if e.HasIndex {
			cell.Index = &p4v1.Index{Index: e.Index}
		}
		return &p4v1.Entity{Entity: &p4v1.Entity_CounterEntry{CounterEntry: cell}}
	}
	group := &p4v1.MulticastGroupEntry{MulticastGroupId: e.ID}
	for _, r := range e.Replicas {
		group.Replicas = append(group.Replicas, &p4v1.Replica{PortKind: &p4v1.Replica_EgressPort{EgressPort: r.Port}, Instance: r.Instance})
	}
	return &p4v1.Entity{Entity: &p4v1.Entity_PacketReplicationEngineEntry{
		PacketReplicationEngineEntry: &p4v1.PacketReplicationEngineEntry{MulticastGroupEntry: group},
	}}
}

func toGeneratedEntry(e *wire.Entity) *p4v1.TableEntry {
	entry := &p4v1.TableEntry{TableId: e.ID, Priority: e.Priority, ControllerMetadata: e.Metadata}
	for _, m := range e.Match {
		value, bound, field := wire.AppendBits(nil, m.Value), wire.AppendBits(nil, m.Bound), &p4v1.FieldMatch{FieldId: m.ID}
		switch m.Kind {
		case wire.Exact:
			field.FieldMatchType = &p4v1.FieldMatch_Exact_{Exact: &p4v1.FieldMatch_Exact{Value: value}}
		case wire.Ternary:
			field.FieldMatchType = &p4v1.FieldMatch_Ternary_{Ternary: &p4v1.FieldMatch_Ternary{Value: value, Mask: bound}}
		case wire.Range:
			field.FieldMatchType = &p4v1.FieldMatch_Range_{Range: &p4v1.FieldMatch_Range{Low: value, High: bound}}
		}
		entry.Match = append(entry.Match, field)
	}
	if e.Action != 0 {
		action := &p4v1.Action{ActionId: e.Action}
		for _, p := range e.Params {
			action.Params = append(action.Params, &p4v1.Action_Param{ParamId: p.ID, Value: wire.AppendBits(nil, p.Value)})
		}
		entry.Action = &p4v1.TableAction{Action: action}
	}
	if m := e.Meter; e.HasMeter {
		entry.MeterConfig = &p4v1.MeterConfig{Cir: m.CIR, Cburst: m.CBurst, Pir: m.PIR, Pburst: m.PBurst}
	}
	return entry
}

func marshal(t rapid.TB, m proto.Message) []byte {
	b, err := proto.Marshal(m)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestEncodingMatchesProtobuf(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		e := drawEntity(t)
		twice := []*p4v1.Entity{toGenerated(e), toGenerated(e)}
		for encoded, want := range map[string]proto.Message{
			string(wire.AppendQuery(wire.AppendQuery(nil, e), e)):   &p4v1.ReadRequest{Entities: twice},
			string(wire.AppendResult(wire.AppendResult(nil, e), e)): &p4v1.ReadResponse{Entities: twice},
			string(wire.AppendUpdate(nil, p4v1.Update_MODIFY, e)):   &p4v1.WriteRequest{Updates: []*p4v1.Update{{Type: p4v1.Update_MODIFY, Entity: twice[0]}}},
		} {
			got := want.ProtoReflect().New().Interface()
			if err := proto.Unmarshal([]byte(encoded), got); err != nil || !proto.Equal(got, want) {
				t.Fatalf("got %v (%v), want %v", got, err, want)
			}
		}
	})
}

func TestDecodingMatchesProtobuf(t *testing.T) {
	var got wire.Entity
	rapid.Check(t, func(t *rapid.T) {
		want := drawEntity(t)
		updates, rest, err := wire.SplitWrite(marshal(t, &p4v1.WriteRequest{
			DeviceId: 300, Updates: []*p4v1.Update{{Type: p4v1.Update_DELETE, Entity: toGenerated(want)}},
		}))
		if err != nil || len(updates) != 1 || string(rest) != string(marshal(t, &p4v1.WriteRequest{DeviceId: 300})) {
			t.Fatalf("split into %x and %x: %v", updates, rest, err)
		}
		updateType, err := got.DecodeUpdate(updates[0])
		if diff := cmp.Diff(want, &got, cmpopts.EquateEmpty()); diff != "" || err != nil || updateType != p4v1.Update_DELETE {
			t.Fatalf("%v, %v, (-want +got)\n%s", updateType, err, diff)
		}
	})
}

func TestCountFastPathMatchesCodec(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		e := drawEntity(t)
		encoded, visits := wire.AppendResult(nil, e), 0
		if e.Kind == wire.CounterCell && e.HasIndex && e.HasCount && string(wire.AppendCell(nil, e.ID, e.Index, e.Count)) != string(encoded) {
			t.Fatalf("the cell is not %x", encoded)
		}
		for _, kind := range []wire.Kind{wire.CounterCell, wire.DirectCounter} {
			err := wire.VisitCounts(encoded, kind, func(index int64, count wire.Count) {
				if visits++; index != e.Index || count != e.Count {
					t.Fatalf("got %d and %v", index, count)
				}
			})
			if kind == e.Kind && (err != nil || visits != 1) || kind != e.Kind && !errors.Is(err, wire.ErrUnexpectedEntity) {
				t.Fatalf("as kind %d: %d visits and %v", kind, visits, err)
			}
		}
		if wire.VisitCounts(encoded[:len(encoded)-1], e.Kind, func(int64, wire.Count) {}) == nil {
			t.Fatal("a truncated response is accepted")
		}
	})
}

func nestMessage(field protowire.Number, body []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(nil, field, protowire.BytesType), body)
}

func TestDecodeRecordsUndeclaredFields(t *testing.T) {
	for message, encoded := range map[string][]byte{
		"Entity":     nestMessage(11, nil),                                                // a register
		"FieldMatch": nestMessage(2, nestMessage(2, nestMessage(7, nestMessage(1, nil)))), // an optional match
		"TableEntry": nestMessage(2, []byte{8 << 3, 1}),                                   // the default entry
	} {
		var e wire.Entity
		if err := e.Decode(encoded); err != nil || e.Undeclared != message {
			t.Errorf("%s: recorded %q, with error %v", message, e.Undeclared, err)
		}
	}
}

func TestDecodeRejectsTruncatedMessage(t *testing.T) {
	var e wire.Entity
	if err := e.Decode(nestMessage(2, nestMessage(2, []byte{2<<3 | 2, 5, 1}))); !errors.Is(err, wire.ErrMalformed) {
		t.Errorf("got %v", err)
	}
}

func TestCodecDoesNotAllocate(t *testing.T) {
	e := rapid.Custom(drawEntity).Filter(func(e *wire.Entity) bool { return len(e.Params) > 8 }).Example(1)
	var buffer []byte
	var decoded wire.Entity
	update := marshal(t, &p4v1.Update{Entity: toGenerated(e)})
	if n := testing.AllocsPerRun(10, func() {
		buffer = wire.AppendUpdate(buffer[:0], p4v1.Update_INSERT, e)
		if _, err := decoded.DecodeUpdate(update); err != nil {
			t.Fatal(err)
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

// The decoder must accept every entity that protobuf accepts.
func FuzzDecode(f *testing.F) {
	for seed := range 20 {
		f.Add(marshal(f, toGenerated(rapid.Custom(drawEntity).Example(seed))))
	}
	f.Fuzz(func(t *testing.T, encoded []byte) {
		var e wire.Entity
		if err := e.Decode(encoded); err != nil && proto.Unmarshal(encoded, new(p4v1.Entity)) == nil {
			t.Errorf("rejected %x: %v", encoded, err)
		}
	})
}
