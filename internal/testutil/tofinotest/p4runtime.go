package tofinotest

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"

	spb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"

	"github.com/psfpd/psfpd/internal/pipeline/p4config"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/p4v1"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
	"github.com/psfpd/psfpd/p4"
)

var errCrash = status.Error(codes.Unavailable, "bf_switchd has crashed")

// Call implements wire.Service.
func (d *Driver) Call(ctx context.Context, method string, request []byte) (reply []byte, err error) {
	d.mu.Lock()
	switch method {
	case wire.SetPipeline:
		err = d.setPipeline(ctx, request)
	case wire.Write:
		err = d.serveWrite(ctx, request)
	case wire.Read:
		reply, err = d.serveRead(ctx, request)
	case wire.GetPipeline:
		reply, err = d.Switch.Call(ctx, method, request)
	default:
		err = status.Error(codes.Unimplemented, "")
	}
	crashed := errors.Is(err, errCrash)
	if crashed {
		d.stats.Crashes++
	}
	d.mu.Unlock()
	if crashed {
		d.Restart()
	}
	return reply, err
}

func (d *Driver) setPipeline(ctx context.Context, encoded []byte) error {
	var request p4v1.SetForwardingPipelineConfigRequest
	if err := proto.Unmarshal(encoded, &request); err != nil {
		return err
	}
	// The server reads five chunks, whatever the message's length.
	rest := request.GetConfig().GetP4DeviceConfig()
	for range 5 {
		if d.kernelPackets || len(rest) < 4 || len(rest)-4 < int(binary.LittleEndian.Uint32(rest)) {
			return errCrash
		}
		rest = rest[4+binary.LittleEndian.Uint32(rest):]
	}
	info := request.Config.P4Info
	request.Config.P4Info = parseSoftwareP4Info()
	_, request.Config.P4DeviceConfig = p4.Software()
	if err := d.callSwitch(ctx, wire.SetPipeline, &request, new(p4v1.SetForwardingPipelineConfigResponse)); err != nil {
		return err
	}
	d.resetChip(info)
	return nil
}

// findDirectMeter returns nil for a table with none.
func (d *Driver) findDirectMeter(table uint32) *p4config.DirectMeter {
	for _, m := range d.info.GetDirectMeters() {
		if m.DirectTableId == table {
			return m
		}
	}
	return nil
}

// getResourceSize returns the size in octets of an entry's direct meter or counter in the driver's reply,
// or 0 for a table with neither.
func (d *Driver) getResourceSize(table uint32) int {
	counts := func(c *p4config.DirectCounter) bool { return c.DirectTableId == table }
	switch {
	case d.findDirectMeter(table) != nil:
		return 40
	case slices.ContainsFunc(d.info.GetDirectCounters(), counts):
		return 28
	}
	return 0
}

func isTofinoOnly(table uint32) bool { return table == probePorts || table == recirculationPorts }

func encodeKey(e *p4v1.TableEntry) string {
	var key []byte
	for _, m := range e.Match {
		key = append(key, m.GetExact().GetValue()...)
	}
	return string(key)
}

func (d *Driver) serveWrite(ctx context.Context, encoded []byte) error {
	var request p4v1.WriteRequest
	if err := proto.Unmarshal(encoded, &request); err != nil {
		return err
	}
	result, failed := &spb.Status{Code: int32(codes.Unknown)}, false
	for _, u := range request.Updates {
		outcome := d.applyUpdate(ctx, request.ElectionId, u)
		detail, err := anypb.New(outcome)
		if err != nil {
			return err
		}
		result.Details, failed = append(result.Details, detail), failed || outcome.CanonicalCode != 0
	}
	if failed {
		return status.ErrorProto(result)
	}
	return nil
}

func (d *Driver) applyUpdate(ctx context.Context, election *p4v1.Uint128, u *p4v1.Update) *p4v1.Error {
	entry := u.Entity.GetTableEntry()
	written, table := proto.CloneOf(entry), entry.GetTableId()
	if m := entry.GetMeterConfig(); m != nil && d.findDirectMeter(table).GetSpec().GetUnit() == p4config.MeterSpec_BYTES {
		rate, burst, ok := QuantizeBucket(uint64(m.Cir), uint32(m.Cburst), ClockRate)
		if !ok {
			return &p4v1.Error{CanonicalCode: int32(codes.Unknown), Message: "Error when adding match entry to target"}
		}
		m.Cir, m.Pir, m.Cburst, m.Pburst = int64(rate), int64(rate), int64(max(burst, 1)), int64(max(burst, 1))
		// A read returns the whole kilobits that the driver was given.
		m = written.MeterConfig
		m.Cir, m.Cburst = m.Cir*8/1000*125, int64(uint32(m.Cburst)*8/1000*125)
		m.Pir, m.Pburst = m.Cir, m.Cburst
	}
	if !isTofinoOnly(table) {
		request := &p4v1.WriteRequest{ElectionId: election, Updates: []*p4v1.Update{u}}
		if s := status.Convert(d.callSwitch(ctx, wire.Write, request, new(p4v1.WriteResponse))); s.Code() != codes.OK {
			outcome := &p4v1.Error{CanonicalCode: int32(s.Code()), Message: s.Message()}
			for _, detail := range s.Proto().Details {
				_ = detail.UnmarshalTo(outcome) // On failure, the status of the whole call applies.
			}
			return outcome
		}
	} else if _, exists := d.entries[table][encodeKey(entry)]; exists == (u.Type == p4v1.Update_INSERT) {
		return &p4v1.Error{CanonicalCode: int32(codes.Unknown), Message: fmt.Sprintf("the entry exists: %t", exists)}
	}
	if isTofinoOnly(table) || d.getResourceSize(table) > 0 {
		if d.entries[table] == nil {
			d.entries[table] = map[string]*p4v1.TableEntry{}
		}
		d.entries[table][encodeKey(entry)] = written
		if u.Type == p4v1.Update_DELETE {
			delete(d.entries[table], encodeKey(entry))
		}
	}
	return new(p4v1.Error)
}

// hasProbeEntries reports whether the entries exist that return a probe to the CPU port.
func (d *Driver) hasProbeEntries() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	cpu := string(binary.BigEndian.AppendUint16(nil, CPUPort))
	for _, entry := range d.entries[recirculationPorts] {
		if string(entry.Action.Action.Params[0].Value) == cpu {
			return d.entries[probePorts][cpu] != nil
		}
	}
	return false
}

func (d *Driver) serveRead(ctx context.Context, encoded []byte) ([]byte, error) {
	var request p4v1.ReadRequest
	if err := proto.Unmarshal(encoded, &request); err != nil {
		return nil, err
	}
	var reply []byte
	for _, query := range request.Entities {
		part, err := d.readEntity(ctx, query)
		if err != nil {
			return nil, err
		}
		reply = append(reply, part...)
	}
	return reply, nil
}

// readEntity returns an encoded ReadResponse.
func (d *Driver) readEntity(ctx context.Context, query *p4v1.Entity) ([]byte, error) {
	if query.GetCounterEntry() != nil || query.GetDirectCounterEntry() != nil {
		d.stats.Syncs++
	}
	if cells := query.GetCounterEntry(); cells != nil && cells.Index == nil {
		d.stats.Stalls++
	}
	entry := query.GetTableEntry()
	table := entry.GetTableId()
	if !isTofinoOnly(table) && d.getResourceSize(table) == 0 {
		request, err := proto.Marshal(&p4v1.ReadRequest{Entities: []*p4v1.Entity{query}})
		if err != nil {
			return nil, err
		}
		return d.Switch.Call(ctx, wire.Read, request)
	}
	var entries []*p4v1.TableEntry
	if len(entry.Match) == 0 {
		entries = slices.Collect(maps.Values(d.entries[table]))
	} else if stored := d.entries[table][encodeKey(entry)]; stored != nil {
		entries = append(entries, stored)
	}
	if triggersUseAfterFree(entries, d.getResourceSize(table)) {
		return nil, errCrash
	}
	var reply p4v1.ReadResponse
	for _, stored := range entries {
		reply.Entities = append(reply.Entities, &p4v1.Entity{Entity: &p4v1.Entity_TableEntry{TableEntry: stored}})
	}
	return proto.Marshal(&reply)
}

// triggersUseAfterFree reports whether the driver's buffer, which doubles from 1 KiB, is reallocated while
// an entry's meter or counter is appended. The driver then writes to the freed buffer.
func triggersUseAfterFree(entries []*p4v1.TableEntry, resourceSize int) bool {
	size, capacity := 0, 1024
	for _, stored := range entries {
		size += 32 + len(encodeKey(stored))
		for _, p := range stored.Action.Action.Params {
			size += len(p.Value)
		}
		if size > capacity {
			capacity *= 2
		}
		size += resourceSize
		if size > capacity {
			return true
		}
	}
	return false
}
