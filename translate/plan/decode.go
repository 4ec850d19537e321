package plan

import (
	"errors"
	"fmt"
	"time"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/translate/plan/bind"
)

// Decoder collects the validated values of one change.
type Decoder struct {
	bind.Structs
	Ports []model.Port
	// Change is the result. Each feature sets its own fields.
	Change *model.Change

	transientPaths []datastore.Path
	errs           []error
}

// Decode decodes the difference between two trees that fit the schema. from is empty, or
// a tree that Decode has returned.
//
// stored is to without the leaves that are actions, such as a latch that is set to false.
// The error joins every *model.ValidationError.
func Decode(
	features []Feature, from, to datastore.Tree, ports []model.Port,
) (stored datastore.Tree, change *model.Change, err error) {
	d := &Decoder{Structs: bind.DecodeDifference(from, to), Ports: ports, Change: new(model.Change)}
	for _, f := range features {
		f.DecodeChange(d)
	}
	d.checkTimeOffset()
	if len(d.errs) > 0 {
		return datastore.Tree{}, nil, errors.Join(d.errs...)
	}
	return to.Without(d.transientPaths...), d.Change, nil
}

// Rejectf adds a validation error for node, which is a path below o or empty.
func (d *Decoder) Rejectf(o model.Object, node, format string, args ...any) {
	d.errs = append(d.errs, &model.ValidationError{Object: o, Node: node, Reason: fmt.Sprintf(format, args...)})
}

// MarkTransient excludes node, which is a path below o, from the stored tree.
func (d *Decoder) MarkTransient(o model.Object, node string) {
	d.transientPaths = append(d.transientPaths, bind.BuildPath(o, node))
}

// maxTimeOffset keeps the sum of network time and the offset far from overflowing an int64.
const maxTimeOffset = 100 * 365 * 24 * time.Hour

func (d *Decoder) checkTimeOffset() {
	if offset := time.Duration(d.After.GetTime().GetOffset()); offset.Abs() > maxTimeOffset {
		d.Rejectf(model.Object{}, "time/offset", "the time offset is %d ns, and can be 100 years at most", offset)
	}
}

// DecodeCycleTime decodes the leaves of the admin-cycle-time container at node.
func (d *Decoder) DecodeCycleTime(o model.Object, node string, numerator, denominator *uint32) model.Optional[model.Rational] {
	if numerator == nil || denominator == nil {
		d.Rejectf(o, node, "admin-cycle-time needs both a numerator and a denominator; 1 ms is 1 and 1000")
		return model.Optional[model.Rational]{}
	}
	return model.Some(model.Rational{Numerator: *numerator, Denominator: *denominator})
}

// maxBaseSeconds, in the year 2242, keeps a base time in nanoseconds within an int64.
const maxBaseSeconds uint64 = 1 << 33

// DecodeBaseTime decodes the leaves of the admin-base-time container at node.
func (d *Decoder) DecodeBaseTime(o model.Object, node string, seconds uint64, nanoseconds uint32) model.NetworkTime {
	if seconds > maxBaseSeconds {
		d.Rejectf(o, node+"/seconds", "the base time has %d seconds, and can have %d at most", seconds, maxBaseSeconds)
	}
	if time.Duration(nanoseconds) >= time.Second {
		d.Rejectf(o, node+"/nanoseconds", "the base time has %d nanoseconds; put the whole seconds in seconds", nanoseconds)
	}
	return model.NetworkTime(seconds*uint64(time.Second) + uint64(nanoseconds))
}
