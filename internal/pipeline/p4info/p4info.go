// Package p4info parses the P4Info of a compiled program, and derives a target's
// layout from it.
package p4info

import (
	"errors"
	"fmt"
	"strings"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/psfpd/psfpd/internal/pipeline/p4config"
	"github.com/psfpd/psfpd/internal/pipeline/table"
)

// Index is a P4Info with lookup maps. It must not be modified.
type Index struct {
	Message *p4config.P4Info
	// Tables and Counters are keyed by ShortName, and Actions by ID.
	Tables   map[string]*p4config.Table
	Counters map[string]*p4config.Counter
	Actions  map[uint32]*p4config.Action

	sizes map[string]tableSize
}

// Parse reads a P4Info in protobuf's JSON form.
func Parse(text []byte) (*Index, error) {
	x := &Index{
		Message: new(p4config.P4Info), Tables: map[string]*p4config.Table{}, Counters: map[string]*p4config.Counter{},
		Actions: map[uint32]*p4config.Action{}, sizes: map[string]tableSize{},
	}
	if err := (protojson.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(text, x.Message); err != nil {
		return nil, fmt.Errorf("read the P4Info as JSON: %w", err)
	}
	if len(x.Message.Tables) == 0 {
		return nil, errors.New("the P4Info has no tables")
	}
	err := errors.Join(indexByName(x.Tables, x.Message.Tables), indexByName(x.Counters, x.Message.Counters))
	if err != nil {
		return nil, err
	}
	for name, t := range x.Tables {
		if x.sizes[name], err = readTableSize(t); err != nil {
			return nil, fmt.Errorf("table %s of the P4Info: %w", name, err)
		}
	}
	for _, a := range x.Message.Actions {
		x.Actions[a.GetPreamble().GetId()] = a
	}
	return x, nil
}

// Object is a table, an action or any other named part of a P4Info.
type Object interface {
	GetPreamble() *p4config.Preamble
}

// ShortName returns the last component of the name of o.
func ShortName(o Object) string {
	name := o.GetPreamble().GetName()
	return name[strings.LastIndexByte(name, '.')+1:]
}

func indexByName[T Object](byName map[string]T, objects []T) error {
	for _, o := range objects {
		if other, ok := byName[ShortName(o)]; ok {
			return fmt.Errorf("the P4Info has both %s and %s; their names must differ in the last component",
				other.GetPreamble().GetName(), o.GetPreamble().GetName())
		}
		byName[ShortName(o)] = o
	}
	return nil
}

// Capacity returns the number of entries that a configuration may have in table t.
func (x *Index) Capacity(t *table.Table) int { return x.sizes[t.Name].capacity }

// Layout returns the sizes and field widths of the program, in new maps.
func (x *Index) Layout() table.Layout {
	l := table.Layout{
		Tables: map[string]int{}, Reserve: map[string]int{}, Counters: map[string]int{}, Widths: map[string]int{},
	}
	for name, t := range x.Tables {
		l.Tables[name], l.Reserve[name] = x.sizes[name].capacity, x.sizes[name].reserve
		for _, f := range t.MatchFields {
			l.Widths[name+"."+f.Name] = int(f.Bitwidth)
		}
	}
	for name, c := range x.Counters {
		l.Counters[name] = int(c.Size)
	}
	for _, a := range x.Message.Actions {
		for _, param := range a.Params {
			l.Widths[ShortName(a)+"."+param.Name] = int(param.Bitwidth)
		}
	}
	return l
}
