package psfp_test

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/testutil/plantest"
)

func TestMeterStatusReportsRoundedValues(t *testing.T) {
	type values struct {
		cir, eir uint64
		cbs, ebs uint32
	}
	for _, c := range []struct {
		name              string
		isTofino, coupled bool
		admin, want       values
	}{
		{"software is exact in octets", false, false, values{8000, 8001, 1501, 7}, values{8000, 8008, 1501, 7}},
		{
			"software clamps to its maximum", false, false, values{math.MaxUint64, 0, math.MaxUint32, 0},
			values{8e12, 0, math.MaxUint32 - 1, 0},
		},
		{
			"a peak does not overflow", false, true, values{8, math.MaxUint64, 1, math.MaxUint32},
			values{8, 8e12 - 8, 1, math.MaxUint32 - 2},
		},
		{"Tofino has whole kilobits", true, false, values{1001, 511_000, 1501, 125}, values{2000, 520_000, 1624, 125}},
		{
			"Tofino has a short mantissa", true, false, values{513_000, 70e9, 257 * 125, 1},
			values{516_000, 71_138_212_000, 251 << 7, 125},
		},
		{"Tofino gives no burst without a rate", true, false, values{0, 1000, 5000, 125}, values{0, 2000, 0, 125}},
		{"Tofino rounds the peak", true, true, values{500_000, 13_000, 125, 1}, values{509_000, 9000, 125, 125}},
		{"Tofino meters the peak first", true, true, values{500_000, 0, 125, 1000}, values{502_000, 0, 125, 1123}},
	} {
		t.Run(c.name, func(t *testing.T) {
			target := plantest.NewTarget(t, nil)
			if c.isTofino {
				target.SetKind(pipeline.Tofino)
			}
			sw, admin := plantest.NewSwitch(t, target), c.admin
			sw.Commit(&model.Change{
				Meters: []*model.Meter{
					{Ref: plantest.NewRef(1), CIR: admin.cir, EIR: admin.eir, CBS: admin.cbs, EBS: admin.ebs, Coupled: c.coupled},
				},
			})
			s, _ := sw.PSFP().Meter(plantest.NewRef(1))
			if got := (values{s.CIR, s.EIR, s.CBS, s.EBS}); got != c.want {
				t.Errorf("got %+v, want %+v", got, c.want)
			}
		})
	}
}

func TestGateStatusReportsRoundedIntervals(t *testing.T) {
	for _, c := range []struct {
		unit        time.Duration
		admin, want []time.Duration
	}{
		{time.Nanosecond, []time.Duration{333_333, 666_667}, []time.Duration{333_333, 666_667}},
		// A cycle of 10 ms has steps of 16 ns.
		{time.Nanosecond, []time.Duration{1000_007, 8_999_993}, []time.Duration{1000_000, 9_000_000}},
		{time.Microsecond, []time.Duration{10_400, 89_600}, []time.Duration{11_000, 89_000}},
	} {
		target := plantest.NewTarget(t, nil)
		target.Unit = c.unit
		sw := plantest.NewSwitch(t, target)
		sw.Commit(&model.Change{Gates: []*model.Gate{plantest.NewCyclicGate(0, c.admin...)}})
		status, _ := sw.PSFP().Gate(plantest.NewRef(0), sw.Now)
		var got []time.Duration
		for _, e := range status.Oper.Entries {
			got = append(got, time.Duration(e.Interval.Value))
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%v in units of %v is operational as %v, want %v", c.admin, c.unit, got, c.want)
		}
	}
}

func TestTimerUnrollsFractionalCycle(t *testing.T) {
	timer := pipeline.NewTimer(model.Rational{Numerator: 1, Denominator: 3000}, time.Nanosecond)
	if timer.Period != 1e6 || timer.Slip() != 0 {
		t.Errorf("1/3000 s has the period %d, and slips by %g", timer.Period, timer.Slip())
	}
	timer = pipeline.NewTimer(model.Rational{Numerator: 1, Denominator: 3}, time.Nanosecond)
	if timer.Period != 333_333_333 || timer.Slip() != 1e-9 {
		t.Errorf("1/3 s has the period %d, and slips by %g", timer.Period, timer.Slip())
	}
}
