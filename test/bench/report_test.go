package bench

import (
	"fmt"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/psfpd/psfpd/internal/testutil/benchtest"
)

// report holds all measurements. Its slices are in the order of sizes.
type report struct {
	sizes        []int
	psfpd, other []measurements
	expat        []time.Duration
	// check and replay are for one input, and for one ten times as large.
	check  [2]time.Duration
	replay [2]byteSize
}

const absent = "-"

func formatDuration(d time.Duration) string {
	switch {
	case d == 0:
		return absent
	case d < time.Second:
		return benchtest.FormatNumber(d.Seconds()*1000) + " ms"
	}
	return benchtest.FormatNumber(d.Seconds()) + " s"
}

func (o byteSize) String() string {
	if o == 0 {
		return absent
	}
	return fmt.Sprintf("%d MiB", (o+1<<19)>>20)
}

func (r *report) String() string {
	rows := [][]string{{"Server", "Streams", "Load all", "Change one", "get-config", "get one", "get all", "Restart", "Peak memory"}}
	add := func(server string, all []measurements) {
		for i, m := range all {
			rows = append(rows, []string{
				server, humanize.Comma(int64(r.sizes[i])), formatDuration(m.load), formatDuration(m.change), formatDuration(m.getConfig),
				formatDuration(m.getOne), formatDuration(m.getAll), formatDuration(m.restart), m.memory.String(),
			})
		}
	}
	add("psfpd", r.psfpd)
	add("other", r.other)
	title := "At " + humanize.Comma(int64(r.sizes[len(r.sizes)-1])) + " streams"
	return benchtest.FormatTable(rows) + "\n" + benchtest.FormatResults(title, r.evaluateTargets())
}

// evaluateTargets compares the measurements at the last size with their targets.
func (r *report) evaluateTargets() []benchtest.Result {
	last := len(r.sizes) - 1
	small, psfpd, other := r.psfpd[0], r.psfpd[last], measurements{}
	if len(r.other) > last {
		other = r.other[last]
	}
	atMost, atLeast := benchtest.EvaluateMaxRatio, benchtest.EvaluateMinRatio
	smallest := fmt.Sprintf(" against %d streams", r.sizes[0])
	return []benchtest.Result{
		atLeast("Load all, speed against the other server", other.load.Seconds(), psfpd.load.Seconds(), 50, ""),
		atMost("Load all, time against an expat pass", psfpd.load.Seconds(), r.expat[last].Seconds(), 16, " of "+formatDuration(r.expat[last])),
		atLeast("Change one, speed against the other server", other.change.Seconds(), psfpd.change.Seconds(), 10_000, ""),
		atMost("Change one, time"+smallest, psfpd.change.Seconds(), small.change.Seconds(), 3, ""),
		atLeast("get-config, speed against the other server", other.getConfig.Seconds(), psfpd.getConfig.Seconds(), 50, ""),
		atMost("get one, time"+smallest, psfpd.getOne.Seconds(), small.getOne.Seconds(), 3, ""),
		atMost("get all, time against get-config", psfpd.getAll.Seconds(), psfpd.getConfig.Seconds(), 3, ""),
		atMost("Restart, time against the load", psfpd.restart.Seconds(), psfpd.load.Seconds(), 1, ""),
		{
			Name: "Restart, writes to the switch", Target: "0",
			Measured: fmt.Sprint(psfpd.restartWrites), Verdict: benchtest.Evaluate(psfpd.restartWrites == 0),
		},
		{
			Name: "Peak memory of the agent", Target: "at most 340 MiB",
			Measured: psfpd.memory.String(), Verdict: benchtest.Evaluate(psfpd.memory <= 340<<20),
		},
		{
			Name: "Δ updates over a period late during a load", Target: "0",
			Measured: fmt.Sprintf("%d; longest gap %s", psfpd.lateUpdates, formatDuration(psfpd.longestGap)),
			Verdict:  benchtest.Evaluate(psfpd.lateUpdates == 0),
		},
		atMost("`check` of ten times as much, time", r.check[1].Seconds(), r.check[0].Seconds(), 12,
			fmt.Sprintf(": %s and %s", formatDuration(r.check[0]), formatDuration(r.check[1]))),
		atMost("`replay` of ten times the frames, peak memory", float64(r.replay[1]), float64(r.replay[0]), 1.2,
			fmt.Sprintf(": %v and %v", r.replay[0], r.replay[1])),
	}
}
