package tofino

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/model"
)

// frameSize is that of P4-PSFP's frames: 1,280 octets with the FCS.
const frameSize = 1276

// P4-PSFP's gate is open for 100 µs, closed for 400, open for 200 and closed for 100.
// Its Δ is raised by 300 µs for two of five cycles. Here 100 µs take one cell.
func TestPaperGateExperiment(t *testing.T) {
	runOnProfile(t, "null", func(t *testing.T, s *simulator) {
		const cycle = 8 * cell
		c, r, config := s.startAgent(), s.newTester(), newConfig()
		config.addStream(1, 0)
		config.addGate(1, formatSchedule(0, slice{length: cell, open: true}, slice{length: 4 * cell},
			slice{length: 2 * cell, open: true}, slice{length: cell}))
		c.Commit(config.encodeXML())
		c.waitForSchedules()

		for _, offset := range []time.Duration{0, 3 * cell, 0, -3 * cell} {
			c.Commit(`<time xmlns="urn:psfpd:yang:psfpd">` + formatLeaf("offset", int64(offset)) + "</time>")
			cellOf := func(t model.NetworkTime) int { return int((time.Duration(t) + offset) % cycle / cell) }
			var sent, compared, passed [8]int
			r.waitUntil("frames in each cell", func() bool {
				for end := r.clock.Now() + model.NetworkTime(cycle); r.clock.Now() < end; {
					in := r.send(0, newStreamFrame(1, frameSize))
					at := cellOf(in.sent)
					sent[at]++
					if grid(offset).isUnambiguous(in) {
						compared[at]++
						passed[at] += len(r.getOutputs(in))
					}
				}
				return slices.Min(compared[:]) >= 5
			})
			t.Logf("with an offset of %v, by cell: %v sent, %v clear of the edges, %v of those passed",
				offset, sent, compared, passed)
			if want := [8]int{0: compared[0], 5: compared[5], 6: compared[6]}; passed != want {
				t.Errorf("want %v to pass", want)
			}
		}
	})
}

// P4-PSFP sends 100 Gb/s into a CIR of 70 and an EIR of 20. It then drops yellow
// frames, and then marks all red. Here 20 frames a second stand for 100 Gb/s.
//
// On "null", the simulator takes frames in bunches for 3 s when the agent first reads
// the counters, and buckets of four frames lose credit.
func TestPaperMeterExperiment(t *testing.T) {
	runOnProfile(t, "source-mac", func(t *testing.T, s *simulator) {
		const (
			gap     = 50 * time.Millisecond
			rate    = 8 * (frameSize + 4) * uint64(time.Second/gap)
			burst   = 4 * (frameSize + 4)
			warmUp  = 60
			counted = 200
			// tolerance is in percent: what the buckets hold, and the rounding of rates to kbit/s.
			tolerance = 3
		)
		c, r, first := s.startAgent(), s.newTester(), newConfig()
		meter := model.Meter{CIR: rate * 70 / 100, CBS: burst, EIR: rate * 20 / 100, EBS: burst}
		first.addStream(1, 0, formatLeaf("flow-meter-ref", 1))
		first.addGate(1, formatLeaf("admin-gate-states", "open"))
		first.addMeter(1, meter)
		second, third := &config{}, &config{}
		meter.DropOnYellow = true
		second.addMeter(1, meter)
		meter.AllRed.Enabled = true
		third.addMeter(1, meter)

		for _, phase := range []struct {
			name  string
			edit  *config
			paper [3]float64
		}{
			{"CIR 70, EIR 20", first, [3]float64{70, 20, 10}},
			{"drop-on-yellow", second, [3]float64{70, 0, 30}},
			{"mark-all-frames-red", third, [3]float64{0, 0, 100}},
		} {
			c.Commit(phase.edit.encodeXML())
			var inputs []input
			for start := r.clock.Now(); len(inputs) < warmUp+counted; {
				r.sleepUntil(start + model.NetworkTime(len(inputs))*model.NetworkTime(gap))
				inputs = append(inputs, r.sendAsync(0, newStreamFrame(1, frameSize)))
			}
			r.flush(0)
			const green, yellow, red = 0, 1, 2
			var shares [3]float64
			for _, in := range inputs[warmUp:] {
				color := red
				if copies := r.getOutputs(in); len(copies) > 0 {
					color = green
					if dei := copies[0].Octets[14]&0x10 != 0; dei {
						color = yellow
					}
				}
				shares[color] += 100.0 / counted
			}
			t.Logf("%s: %.1f %% green, yellow and red; the paper has %v", phase.name, shares, phase.paper)
			for color, share := range shares {
				if paper := phase.paper[color]; math.Abs(share-paper) > min(tolerance, paper) {
					t.Errorf("%s: %.1f %% and not %v", phase.name, share, paper)
				}
			}
		}
	})
}
