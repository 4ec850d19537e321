package tofinotest

import (
	"cmp"
	"context"
	"encoding/binary"
	"slices"

	spb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/anypb"

	"github.com/psfpd/psfpd/internal/pipeline/p4config"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/p4v1"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
	"github.com/psfpd/psfpd/internal/southbound/tofino/bfrt"
	"github.com/psfpd/psfpd/internal/southbound/tofino/bfrt/bfrtpb"
)

var (
	errInvalid  = status.Error(codes.InvalidArgument, "Invalid arguments")
	errNotFound = status.Error(codes.NotFound, "Object not found")
)

func (d *Driver) serveBFRuntime(_ any, stream grpc.ServerStream) error {
	switch method, _ := grpc.MethodFromServerStream(stream); method {
	case bfrt.ReadMethod:
		var request bfrtpb.ReadRequest
		var reply bfrtpb.ReadResponse
		if err := stream.RecvMsg(&request); err != nil {
			return err
		}
		err := d.serveBatch(request.P4Name, len(request.Entities), func(i int) error {
			found, err := d.readBFRTEntity(request.Target, request.Entities[i])
			reply.Entities = append(reply.Entities, found...)
			return err
		})
		return cmp.Or(stream.SendMsg(&reply), err)
	case bfrt.WriteMethod:
		var request bfrtpb.WriteRequest
		if err := stream.RecvMsg(&request); err != nil {
			return err
		}
		err := d.serveBatch(request.P4Name, len(request.Updates), func(i int) error {
			return d.applyBFRTUpdate(stream.Context(), request.Target, request.Updates[i])
		})
		if err != nil {
			return err
		}
		return stream.SendMsg(new(bfrtpb.WriteResponse))
	}
	return status.Error(codes.Unimplemented, "")
}

// serveBatch calls serve for each of the n items of a request. The status has a detail for each item up to
// the last that failed.
func (d *Driver) serveBatch(program string, n int, serve func(int) error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.info == nil || program != "psfp" {
		return status.Errorf(codes.NotFound, "Unable to obtain BF_RT info for (%s)", program)
	}
	var details []*anypb.Any
	failed := 0
	for i := range n {
		s := status.Convert(serve(i))
		detail, err := anypb.New(&bfrtpb.Error{CanonicalCode: int32(s.Code()), Message: s.Message()})
		if err != nil {
			return err
		}
		details = append(details, detail)
		if s.Code() != codes.OK {
			failed = i + 1
		}
	}
	if failed == 0 {
		return nil
	}
	return status.ErrorProto(&spb.Status{Code: int32(codes.Unknown), Details: details[:failed]})
}

func (d *Driver) findSchema(id uint32) (tableSchema, error) {
	schemas := d.listSchemas()
	if id < 1 || int(id) > len(schemas) {
		return tableSchema{}, errNotFound
	}
	return schemas[id-1], nil
}

// parseEntryKey validates and returns the pipe and the key of e.
func (s tableSchema) parseEntryKey(target *bfrtpb.TargetDevice, e *bfrtpb.TableEntry) (entryKey, error) {
	location, pipe := entryKey{table: s.name}, cmp.Or(e.EntryTgt, target).GetPipeId()
	if s.perPipe {
		location.pipe = uint64(pipe)
	}
	if location.pipe > 3 || len(e.GetKey().GetFields()) != len(s.keys) || e.IsDefaultEntry != (len(s.keys) == 0) {
		return entryKey{}, errInvalid
	}
	for _, key := range e.GetKey().GetFields() {
		i := int(key.FieldId) - 1
		if i < 0 || i >= min(len(s.keys), len(location.key)) || len(key.GetExact().GetValue()) != s.keys[i].kind {
			return entryKey{}, errInvalid
		}
		location.key[i] = decodeNumber(key.Exact.Value)
	}
	return location, nil
}

func (d *Driver) readBFRTEntity(target *bfrtpb.TargetDevice, query *bfrtpb.Entity) ([]*bfrtpb.Entity, error) {
	if object := query.GetObjectId().GetTableObject(); object != nil {
		return d.findID(object)
	}
	e := query.GetTableEntry()
	s, err := d.findSchema(e.GetTableId())
	if err != nil {
		return nil, err
	}
	if s.p4 != 0 && e.Key == nil {
		return d.listEntries(s, e)
	}
	if s.counter != 0 && len(e.GetData().GetFields()) > 0 {
		return nil, status.Error(codes.Unimplemented, "Data Allocate failed during entry read")
	}
	if s.counter != 0 && e.Key == nil {
		return d.listCells(s, e), nil
	}
	location, err := s.parseEntryKey(target, e)
	if err != nil {
		return nil, err
	}
	found, err := d.readFixedEntry(location)
	if err != nil {
		return nil, err
	}
	return []*bfrtpb.Entity{s.encodeEntity(e, e.Key, found)}, nil
}

// encodeEntity includes the fields that query names, or all if it names none.
func (s tableSchema) encodeEntity(query *bfrtpb.TableEntry, key *bfrtpb.TableKey, found fieldValues) *bfrtpb.Entity {
	data := &bfrtpb.TableData{ActionId: uint32(1 + slices.Index(s.actions, found[""].text))}
	requested := query.GetData().GetFields()
	for i, f := range s.data {
		id := uint32(i + 1)
		if len(requested) == 0 || slices.ContainsFunc(requested, func(a *bfrtpb.DataField) bool { return a.FieldId == id }) {
			data.Fields = append(data.Fields, f.encodeValue(id, found[f.name]))
		}
	}
	entry := &bfrtpb.TableEntry{TableId: query.TableId, Key: key, Data: data, IsDefaultEntry: key == nil}
	return &bfrtpb.Entity{Entity: &bfrtpb.Entity_TableEntry{TableEntry: entry}}
}

// findID returns 0, and no error, for a field that a table lacks.
func (d *Driver) findID(object *bfrtpb.ObjectId_TableObject) ([]*bfrtpb.Entity, error) {
	id := uint32(1 + slices.IndexFunc(d.listSchemas(), func(s tableSchema) bool { return s.name == object.TableName }))
	s, err := d.findSchema(id)
	if err != nil {
		return nil, err
	}
	switch name := object.GetDataFieldName(); {
	case name.GetField() == "timer_nanosec" && name.Action == "":
		id = 0
	case name != nil:
		id = findFieldID(s.data, name.Field)
	case object.GetKeyFieldName() != nil:
		id = findFieldID(s.keys, object.GetKeyFieldName().Field)
	case object.GetActionName() != nil:
		id = uint32(1 + slices.Index(s.actions, object.GetActionName().Action))
	}
	return []*bfrtpb.Entity{{Entity: &bfrtpb.Entity_ObjectId{ObjectId: &bfrtpb.ObjectId{Id: id}}}}, nil
}

// listEntries ends with the default entry, and has the counters as they were last fetched.
func (d *Driver) listEntries(s tableSchema, query *bfrtpb.TableEntry) ([]*bfrtpb.Entity, error) {
	if d.getResourceSize(s.p4) == 0 {
		return nil, status.Error(codes.Unimplemented, "this fake lists only tables with a meter or a counter")
	}
	var found []*bfrtpb.Entity
	for _, stored := range d.entries[s.p4] {
		key := new(bfrtpb.TableKey)
		for _, m := range stored.Match {
			exact := &bfrtpb.KeyField_Exact{Value: m.GetExact().GetValue()}
			key.Fields = append(key.Fields, &bfrtpb.KeyField{FieldId: m.FieldId, Exact: exact})
		}
		found = append(found, s.encodeEntity(query, key, fieldValues{"$COUNTER_SPEC_PKTS": {number: uint64(d.synced[stored])}}))
	}
	return append(found, s.encodeEntity(query, nil, nil)), nil
}

func (d *Driver) listCells(s tableSchema, query *bfrtpb.TableEntry) (found []*bfrtpb.Entity) {
	i := slices.IndexFunc(d.info.Counters, func(c *p4config.Counter) bool { return c.Preamble.Id == s.counter })
	for index := range uint32(d.info.Counters[i].Size) {
		exact := &bfrtpb.KeyField_Exact{Value: binary.BigEndian.AppendUint32(nil, index)}
		key := &bfrtpb.TableKey{Fields: []*bfrtpb.KeyField{{FieldId: 1, Exact: exact}}}
		found = append(found, s.encodeEntity(query, key, d.fixed[entryKey{table: s.name, key: [2]uint64{uint64(index)}}]))
	}
	return found
}

func (d *Driver) syncCells(ctx context.Context, s tableSchema) error {
	query := &p4v1.Entity{Entity: &p4v1.Entity_CounterEntry{CounterEntry: &p4v1.CounterEntry{CounterId: s.counter}}}
	var reply p4v1.ReadResponse
	err := d.callSwitch(ctx, wire.Read, &p4v1.ReadRequest{Entities: []*p4v1.Entity{query}}, &reply)
	for index, cell := range reply.Entities {
		location := entryKey{table: s.name, key: [2]uint64{uint64(index)}}
		delete(d.fixed, location)
		if packets := cell.GetCounterEntry().GetData().GetPacketCount(); packets != 0 {
			d.fixed[location] = fieldValues{"$COUNTER_SPEC_PKTS": {number: uint64(packets)}}
		}
	}
	return err
}

func (d *Driver) syncCounters(ctx context.Context, operation *bfrtpb.TableOperation) error {
	s, err := d.findSchema(operation.TableId)
	if err != nil || operation.TableOperationsType != "SyncCounters" {
		return cmp.Or(err, errInvalid)
	}
	d.stats.Syncs++
	if s.counter != 0 {
		return d.syncCells(ctx, s)
	}
	for _, stored := range d.entries[s.p4] {
		counter := &p4v1.DirectCounterEntry{TableEntry: &p4v1.TableEntry{TableId: stored.TableId, Match: stored.Match}}
		query := &p4v1.Entity{Entity: &p4v1.Entity_DirectCounterEntry{DirectCounterEntry: counter}}
		var reply p4v1.ReadResponse
		if err := d.callSwitch(ctx, wire.Read, &p4v1.ReadRequest{Entities: []*p4v1.Entity{query}}, &reply); err != nil {
			return err
		}
		d.synced[stored] = reply.Entities[0].GetDirectCounterEntry().GetData().GetPacketCount()
	}
	return nil
}

func (d *Driver) applyBFRTUpdate(ctx context.Context, target *bfrtpb.TargetDevice, u *bfrtpb.Update) error {
	if operation := u.GetEntity().GetTableOperation(); operation != nil {
		return d.syncCounters(ctx, operation)
	}
	e := u.GetEntity().GetTableEntry()
	s, err := d.findSchema(e.GetTableId())
	if err != nil {
		return err
	}
	location, err := s.parseEntryKey(target, e)
	if err != nil {
		return err
	}
	requested := fieldValues{}
	if action := int(e.GetData().GetActionId()); action > 0 && action <= len(s.actions) {
		requested[""] = fieldValue{text: s.actions[action-1]}
	}
	for _, v := range e.GetData().GetFields() {
		i := int(v.FieldId) - 1
		if i < 0 || i >= len(s.data) || !s.data[i].accepts(v) {
			return errInvalid
		}
		requested[s.data[i].name] = decodeField(v)
	}
	d.stats.Settings++
	return d.writeFixedEntry(u.Type, location, requested)
}
