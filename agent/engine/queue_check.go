package engine

import (
	"context"
	"errors"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/probe"
)

var errMissingQueues = errors.New("the switch lacks queue 7, and drops each frame for a queue that it lacks " +
	"after counting it as passed; start BMv2 with --priority-queues 8")

// checkQueueCount reports a switch that was started with too few queues.
func (d *dialer) checkQueueCount(ctx context.Context, conn *connection) {
	target := d.env.current.Load().Target
	if target.DriverSetup {
		return
	}
	var err error
	if target.ConfigurableQueueCount && lacksLastQueue(ctx, conn.prober, target) {
		err = errMissingQueues
		d.env.log.Warn(err.Error())
	}
	d.env.status.setSetupError(err)
}

// lacksLastQueue reports whether, in each of several attempts, a probe returns through the
// first queue and none returns through the last.
func lacksLastQueue(ctx context.Context, prober *probe.Prober, target pipeline.Target) bool {
	const attemptCount, lastQueue = 4, model.Priorities - 1
	for range attemptCount {
		if _, err := prober.QueryOnce(ctx, target.NewQueueProbe(0)); err != nil {
			return false
		}
		if _, err := prober.QueryOnce(ctx, target.NewQueueProbe(lastQueue)); !errors.Is(err, probe.ErrLost) {
			return false
		}
	}
	return true
}
