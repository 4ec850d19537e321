package state

import (
	"time"

	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/feature"
	"github.com/psfpd/psfpd/internal/southbound/clockcheck"
	"github.com/psfpd/psfpd/internal/southbound/timesync"
)

// TimeStatus holds the values of /time.
type TimeStatus struct {
	Sync timesync.Status
	// ClockName names the source of network time.
	ClockName string
	// TAIOffset is the kernel's value of TAI minus UTC.
	TAIOffset  time.Duration
	ClockCheck clockcheck.Result
}

func newTimeNode(status TimeStatus) *gen.Time {
	sync, check := status.Sync, status.ClockCheck
	node := &gen.Time{
		Clock:        &status.ClockName,
		TaiOffset:    new(int32(status.TAIOffset / time.Second)),
		InSync:       &sync.Synced,
		Updates:      &sync.Updates,
		LateUpdates:  &sync.LateUpdates,
		LongestGap:   new(uint64(sync.LongestGap)),
		LostProbes:   &sync.LostProbes,
		Steps:        &sync.Steps,
		Problem:      feature.OmitEmpty(sync.Reason),
		ClockProblem: feature.OmitEmpty(check.Reason),
		Grandmaster:  feature.OmitEmpty(check.Grandmaster),
	}
	if sync.Updates > 0 {
		node.Delta = new(int64(sync.Offset))
		node.Drift = &sync.DriftPPB
		node.Uncertainty = new(uint64(sync.Uncertainty))
	}
	if check.Offset.Set {
		node.GrandmasterOffset = new(int64(check.Offset.Value))
	}
	return node
}
