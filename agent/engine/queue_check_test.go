package engine_test

import (
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/enginetest"
)

// limitedQueueSwitch drops the probes for a queue that it lacks, as BMv2 does.
type limitedQueueSwitch struct {
	device.Switch
	queues *uint64
}

func (q limitedQueueSwitch) Send(p table.Packet) error {
	if p.Fields["queue"] >= *q.queues {
		return nil
	}
	return q.Switch.Send(p)
}

func TestProbeDetectsMissingQueues(t *testing.T) {
	queues := uint64(7)
	f := enginetest.New(t, func(f *enginetest.Fixture) {
		f.Config.Target.SetKind(pipeline.BMv2)
		f.Config.Dial = enginetest.WrapDialer(f.NewDialer(), func(sw device.Switch) device.Switch { return limitedQueueSwitch{sw, &queues} })
	})
	testutil.ExpectContains(t, f.Status().SetupError, "--priority-queues 8")
	// A switch that replies to no probe has another fault.
	for _, queues = range []uint64{8, 0} {
		f.Switch.Reboot()
		f.RunFor(time.Second)
		if s := f.Status(); !s.Connected || s.SetupError != "" {
			t.Errorf("with %d queues: %+v", queues, s)
		}
	}
	if n := strings.Count(f.Log.String(), "--priority-queues 8"); n != 1 {
		t.Errorf("the log names the flag %d times, want once", n)
	}
}
