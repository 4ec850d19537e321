package bfrt

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/psfpd/psfpd/internal/southbound/tofino/bfrt/bfrtpb"
)

// objectName is a table, or one action, key or data field of it. IDs are looked up by name,
// since the driver can't return the schema of a program that P4Runtime pushed.
type objectName struct {
	table, action, key, data string
}

func (n objectName) toTableObject() *bfrtpb.ObjectId_TableObject {
	toTableObject := &bfrtpb.ObjectId_TableObject{TableName: n.table}
	switch {
	case n.key != "":
		toTableObject.Names = &bfrtpb.ObjectId_TableObject_KeyFieldName{
			KeyFieldName: &bfrtpb.ObjectId_KeyFieldName{Field: n.key},
		}
	case n.data != "":
		toTableObject.Names = &bfrtpb.ObjectId_TableObject_DataFieldName{
			DataFieldName: &bfrtpb.ObjectId_DataFieldName{Action: n.action, Field: n.data},
		}
	case n.action != "":
		toTableObject.Names = &bfrtpb.ObjectId_TableObject_ActionName{
			ActionName: &bfrtpb.ObjectId_ActionName{Action: n.action},
		}
	}
	return toTableObject
}

// resolver finds the ids for one request. After its first failure it returns 0 for all.
type resolver struct {
	*Client
	ctx context.Context
	err error
}

func (r *resolver) resolveID(n objectName) uint32 {
	if id, known := r.ids[n]; known || r.err != nil {
		return id
	}
	query := &bfrtpb.Entity{Entity: &bfrtpb.Entity_ObjectId{ObjectId: &bfrtpb.ObjectId{TableObject: n.toTableObject()}}}
	results, _, err := r.read(r.ctx, []*bfrtpb.Entity{query})
	switch {
	case err != nil:
		r.err = err
	case len(results) == 0 || results[0].GetObjectId().GetId() == 0:
		// An unknown field gets no error, but the id 0.
		r.err = fmt.Errorf("this driver's BF Runtime lacks %s; psfpd needs a Tofino 1 and the driver of Open P4 Studio",
			n)
	default:
		r.ids[n] = results[0].GetObjectId().GetId()
	}
	return r.ids[n]
}

func (n objectName) String() string {
	for _, part := range []string{n.key, n.data, n.action} {
		if part != "" {
			return part + " in table " + n.table
		}
	}
	return "table " + n.table
}

func (r *resolver) dataID(e Entry, field string) uint32 {
	return r.resolveID(objectName{table: e.Table, action: e.Action, data: field})
}

// encode returns e with ids for its names.
func (r *resolver) encode(e Entry) *bfrtpb.TableEntry {
	entry := &bfrtpb.TableEntry{TableId: r.resolveID(objectName{table: e.Table}), IsDefaultEntry: len(e.Key) == 0}
	if e.Pipe != nil {
		entry.EntryTgt = r.newTarget(e.Pipe)
	}
	if len(e.Key) > 0 {
		entry.Key = new(bfrtpb.TableKey)
	}
	for _, key := range slices.Sorted(maps.Keys(e.Key)) {
		entry.Key.Fields = append(entry.Key.Fields, &bfrtpb.KeyField{
			FieldId: r.resolveID(objectName{table: e.Table, key: key}), Exact: &bfrtpb.KeyField_Exact{Value: e.Key[key].octets},
		})
	}
	if len(e.Data) > 0 {
		entry.Data = new(bfrtpb.TableData)
	}
	if len(e.Data) > 0 && e.Action != "" {
		entry.Data.ActionId = r.resolveID(objectName{table: e.Table, action: e.Action})
	}
	for _, field := range slices.Sorted(maps.Keys(e.Data)) {
		entry.Data.Fields = append(entry.Data.Fields, e.Data[field].encode(r.dataID(e, field)))
	}
	return entry
}

// selectFields returns the data of a read that requests the given fields of e.
func (r *resolver) selectFields(e Entry, fields []string) *bfrtpb.TableData {
	data := new(bfrtpb.TableData)
	for _, field := range fields {
		data.Fields = append(data.Fields, &bfrtpb.DataField{FieldId: r.dataID(e, field)})
	}
	return data
}
