package psfp

import (
	"fmt"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/translate/plan/diagnostics"
)

func (l *linter) checkMeters() {
	largest := l.findLargestSDUFilters(func(f *model.Filter) model.Optional[uint32] { return f.Meter })
	for _, m := range l.Config.Meters {
		if !m.Disabled {
			l.checkBuckets(m, largest[m.Component][m.ID])
		}
		l.checkLatch(m.Object(), m.AllRed, model.AllRed)
	}
}

// checkBuckets compares the burst sizes of m with the largest frame of the filter f or, if f
// is nil, of Ethernet. A bucket with neither rate nor burst is meant to be unused.
func (l *linter) checkBuckets(m *model.Meter, f *model.Filter) {
	frameSize := uint64(diagnostics.MaxFrameSize)
	if f != nil {
		frameSize = diagnostics.ComputeMaxFrameSize(f)
	}
	describeFrame := func() string {
		if f == nil {
			return fmt.Sprintf("the largest frame (%d octets, as no stream filter uses this meter)", frameSize)
		}
		if f.MaxSDU == 0 {
			return fmt.Sprintf("the largest frame (%d octets, as no max-sdu-size limits it)", frameSize)
		}
		return fmt.Sprintf("the largest frame (%d octets with addresses and FCS, by stream filter %d)", frameSize, f.ID)
	}
	if (m.CIR > 0 || m.CBS > 0) && uint64(m.CBS) < frameSize {
		l.Warnf(m.Object(), "committed-burst-size",
			"committed-burst-size %d is smaller than %s, which is never green", m.CBS, describeFrame())
	}
	hasExcess := m.EIR > 0 || m.EBS > 0
	switch peak := uint64(m.CBS) + uint64(m.EBS); {
	case hasExcess && m.Coupled && peak < frameSize:
		l.Warnf(m.Object(), "excess-burst-size",
			"the two bursts together, %d, are smaller than %s, which is always red", peak, describeFrame())
	case hasExcess && !m.Coupled && uint64(m.EBS) < frameSize:
		l.Warnf(m.Object(), "excess-burst-size",
			"excess-burst-size %d is smaller than %s, which is never yellow", m.EBS, describeFrame())
	}
	if m.CIR == 0 && (m.EIR == 0 || m.DropOnYellow) {
		l.Warnf(m.Object(), "committed-information-rate",
			"its rate is 0, so it passes at most one burst and then drops every frame")
	}
}
