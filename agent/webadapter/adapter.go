// Package webadapter implements the data source of the live page over the engine. Its API
// may change with any release.
package webadapter

import (
	"cmp"
	"context"

	"github.com/psfpd/psfpd/agent/engine"
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/northbound/web"
)

// Adapter implements web.Source.
type Adapter struct{ engine *engine.Agent }

var _ web.Source = Adapter{}

// New returns the Adapter of e.
func New(e *engine.Agent) Adapter { return Adapter{e} }

// State implements web.Source.
func (a Adapter) State(ctx context.Context, filter *datastore.Filter) (datastore.Tree, error) {
	return a.engine.State(ctx, filter)
}

// Status implements web.Source.
func (a Adapter) Status() web.Status {
	s := a.engine.Status()
	status := web.Status{
		Problem: cmp.Or(s.Reason, s.SetupError),
		Time: web.TimeStatus{
			Problem: s.Time.Reason, InSync: s.Time.Synced,
			Uncertainty: int64(s.Time.Uncertainty), DriftPPB: s.Time.DriftPPB,
			ClockProblem: s.ClockCheck.Reason, Grandmaster: s.ClockCheck.Grandmaster,
		},
	}
	for _, usage := range s.Usage {
		status.Capacity = append(status.Capacity, web.TableUsage{Name: usage.Name, Used: usage.Used, Size: usage.Size})
	}
	for _, port := range a.engine.Links() {
		status.Ports = append(status.Ports, web.PortStatus{Name: port.Name, Status: port.Status.String(), Speed: port.Speed})
	}
	return status
}
