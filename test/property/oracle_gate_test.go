package property

import (
	"math/big"
	"reflect"

	"github.com/psfpd/psfpd/internal/model"
)

// gate is a stream gate of the oracle.
type gate struct {
	*model.Gate
	admin, oper, pending *model.Schedule
	holdAt, changeAt     model.NetworkTime
	// spent octets belong to the execution that entryStart then.
	entryStart model.NetworkTime
	octetCount uint64
}

// getCycleTime returns a cycle as a fraction of nanoseconds.
func getCycleTime(s *model.Schedule) (numerator, denominator int64) {
	if c := s.Cycle; c.Set {
		return int64(c.Value.Numerator) * 1e9, int64(c.Value.Denominator)
	}
	for _, e := range s.Entries {
		numerator += int64(e.Interval.Value)
	}
	return numerator, 1
}

// multiplyDivide returns a*b/c, rounded down.
func multiplyDivide(a, b, c int64) int64 {
	product := new(big.Int).Mul(big.NewInt(a), big.NewInt(b))
	return product.Div(product, big.NewInt(c)).Int64()
}

// findCycleStart returns the first nanosecond of the cycle that holds a time, or of
// the one that many later.
func findCycleStart(s *model.Schedule, at model.NetworkTime, later int64) model.NetworkTime {
	numerator, denominator := getCycleTime(s)
	cycles := multiplyDivide(int64(at-s.Base), denominator, numerator) + later
	return s.Base - model.NetworkTime(multiplyDivide(-cycles, numerator, denominator))
}

func (g *gate) applyConfig(config *model.Gate, now model.NetworkTime) *gate {
	var n gate
	if g != nil {
		n = *g
	}
	if n.Gate = config; !config.Staged {
		n.admin = &config.Schedule
	}
	if n.pending != nil && n.changeAt <= now {
		n.oper, n.pending = n.pending, nil
	}
	switch want := n.admin; {
	case !config.Enabled || want == nil || len(want.Entries) == 0:
		n.oper, n.pending = nil, nil
	case reflect.DeepEqual(want, n.pending):
	case reflect.DeepEqual(want, n.oper):
		n.pending = nil
	default:
		n.pending, n.changeAt = want, want.Base
		if n.oper != nil && want.Base < now {
			n.changeAt = findCycleStart(want, now-1, 1)
		}
		if n.holdAt = n.changeAt; n.oper != nil && want.Extension > 0 {
			from := max(n.changeAt-model.NetworkTime(want.Extension), now)
			n.holdAt = min(findCycleStart(n.oper, from-1, 1), n.changeAt)
		}
	}
	return &n
}

// findEntry returns the active entry, and when this execution of it began.
func (g *gate) findEntry(at model.NetworkTime) (model.ControlEntry, model.NetworkTime) {
	s := g.oper
	if g.pending != nil && at >= g.changeAt {
		s = g.pending
	} else if g.pending != nil && at >= g.holdAt {
		at = g.holdAt - 1
	}
	if s == nil {
		return model.ControlEntry{GateState: g.Admin}, 0
	}
	began := findCycleStart(s, at, 0)
	for _, e := range s.Entries[:len(s.Entries)-1] {
		end := began + model.NetworkTime(e.Interval.Value)
		if at < end {
			return e, began
		}
		began = end
	}
	return s.Entries[len(s.Entries)-1], began
}

func (g *gate) consumeOctets(began model.NetworkTime, octets, limit uint64) bool {
	if began != g.entryStart {
		g.entryStart, g.octetCount = began, 0
	}
	if g.octetCount+octets > limit {
		return false
	}
	g.octetCount += octets
	return true
}

// listEdges returns the gate's listEdges in the cycles around a time. Each has the tolerance
// within which the pipeline may round it.
func (g *gate) listEdges(at model.NetworkTime) map[model.NetworkTime]model.NetworkTime {
	edges := map[model.NetworkTime]model.NetworkTime{}
	for _, s := range []*model.Schedule{g.oper, g.pending} {
		if s == nil {
			continue
		}
		numerator, denominator := getCycleTime(s)
		var tolerance model.NetworkTime
		if cycle := numerator / denominator; numerator%denominator != 0 && (3*numerator%denominator != 0 || 3*cycle >= 1<<20-3) {
			tolerance = 600 + model.NetworkTime(cycle>>20)
		} else if cycle > 1<<20 {
			tolerance = 1 + model.NetworkTime(cycle>>20)
		}
		for later := range int64(2) {
			edge := findCycleStart(s, at, later)
			for _, e := range s.Entries {
				if edge < findCycleStart(s, at, later+1) {
					edges[edge] = max(edges[edge], tolerance)
				}
				edge += model.NetworkTime(e.Interval.Value)
			}
		}
	}
	return edges
}

// isNearRoundedEdge reports whether rounding could put a time on either side of an edge.
func (o *oracle) isNearRoundedEdge(at model.NetworkTime) bool {
	for _, g := range o.gates {
		for edge, tolerance := range g.listEdges(at) {
			if tolerance > 0 && edge-tolerance <= at && at <= edge+tolerance {
				return true
			}
		}
	}
	return false
}
