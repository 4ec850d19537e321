package tofino

import (
	"fmt"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"testing"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/testutil"
)

// drawMeters returns meters whose rates and bursts are spread over all orders of magnitude.
func drawMeters(count int) []model.Meter {
	const (
		maxRate  = 200e9
		maxBurst = 200e6
	)
	random := rand.New(rand.NewPCG(uint64(*seed), 802))
	upTo := func(limit float64) uint64 { return uint64(math.Pow(limit, random.Float64())) }
	list := make([]model.Meter, count)
	for i := range list {
		list[i] = model.Meter{
			CIR: upTo(maxRate), CBS: uint32(upTo(maxBurst)), EIR: upTo(maxRate), EBS: uint32(upTo(maxBurst)),
			Coupled: i%2 == 0,
		}
	}
	return list
}

func getArg(e *table.Entry, name string) uint64 { return e.Args[slices.Index(e.Action.Params, name)] }

// readBuckets returns what the chip holds for the first slots of a table, in bit/s and
// octets. P4Runtime would return the driver's copy of what was written.
func (s *simulator) readBuckets(in *table.Table, slots int) []table.Meter {
	s.t.Helper()
	out := s.runShell(fmt.Sprintf(`
for slot in range(%d):
    entry = bfrt.psfp.pipe.%s.get(meter=slot, from_hw=True, print_ents=False).data
    print("bucket", entry[b"$METER_SPEC_CIR_KBPS"], entry[b"$METER_SPEC_CBS_KBITS"])
`, slots, s.loadPipeline().FullName(in)))
	var list []table.Meter
	for _, line := range regexp.MustCompile(`bucket \d+ \d+`).FindAllString(out, -1) {
		var rate, burst uint64
		_, err := fmt.Sscanf(line, "bucket %d %d", &rate, &burst)
		testutil.Must(s.t, err)
		list = append(list, table.Meter{Rate: 1000 * rate, Burst: 125 * burst})
	}
	if len(list) != slots {
		s.t.Fatalf("%d buckets of %d in:\n%s", len(list), slots, out)
	}
	return list
}

func TestNoMeterReadsBackBelowItsConfiguration(t *testing.T) {
	runOnEachProfile(t, func(t *testing.T, s *simulator) {
		c, config, meters := s.startAgent(), &config{}, drawMeters(500)
		config.addGate(0, formatLeaf("admin-gate-states", "open"))
		for id, m := range meters {
			config.addFilter(id, 0, 0, formatLeaf("stream-handle", id), formatLeaf("priority-spec", "wildcard"), formatLeaf("flow-meter-ref", id))
			config.addMeter(id, m)
		}
		c.Commit(config.encodeXML())
		if updates := c.restart(); updates != "0" {
			t.Errorf("the restarted agent wrote %s updates, which refill buckets", updates)
		}
		c.agent.Stop()

		client := s.connect(p4rt.Options{ElectionID: 2})
		filters, err := client.ReadEntries(t.Context(), []*table.Table{pipeline.HandleFilters})
		testutil.Must(t, err)
		if len(filters) != len(meters) {
			t.Fatalf("%d filters of %d", len(filters), len(meters))
		}
		// The test proves nothing unless a read shows what the driver has cut off.
		unrounded := pipeline.NewEntry(pipeline.FirstBucket, pipeline.Exact(uint64(len(meters))), pipeline.TakeFirstBucket)
		unrounded.Meter = table.Meter{Rate: 123_456_875, Burst: 1_000_125}
		testutil.Must(t, client.Write(t.Context(), []table.Update{{New: unrounded}}))
		firsts, seconds := s.readBuckets(pipeline.FirstBucket, len(meters)+1), s.readBuckets(pipeline.SecondBucket, len(meters))
		if got := firsts[len(meters)]; got.Rate >= 8*unrounded.Meter.Rate || got.Burst >= unrounded.Meter.Burst {
			t.Errorf("%+v, which the chip can't hold, reads back as %+v", unrounded.Meter, got)
		}

		// worst is the largest excess of a rate from 1 Mbit/s up.
		var worst float64
		check := func(got, want table.Meter) {
			if got.Rate < want.Rate || got.Burst < want.Burst {
				t.Errorf("the chip has %+v for %+v, in bit/s and octets", got, want)
			}
			if want.Rate >= 1e6 {
				worst = max(worst, float64(got.Rate)/float64(want.Rate)-1)
			}
		}
		for _, filter := range filters {
			m, slot := meters[getArg(filter, "id")], getArg(filter, "flow_meter")
			first, second := table.Meter{Rate: m.CIR, Burst: uint64(m.CBS)}, table.Meter{Rate: m.EIR, Burst: uint64(m.EBS)}
			if m.Coupled {
				first, second = table.Meter{Rate: first.Rate + second.Rate, Burst: first.Burst + second.Burst}, first
			}
			check(firsts[slot], first)
			check(seconds[slot], second)
		}
		t.Logf("%d buckets; from 1 Mbit/s up, a rate is at most %.2f %% too high", 2*len(meters), 100*worst)
	})
}
