package shaping

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/testutil"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/benchtest"
	"github.com/psfpd/psfpd/internal/testutil/bridgetest"
)

var edgesDuration = flag.Duration("edges", 0, "for how long to measure the built-in shaper's edges on each data path")

func runOnBothDataPaths(t *testing.T, test func(fx *fixture, flags []string)) {
	bridgetest.RunOnDataPaths(t, []string{"kernel", "interpreter"}, func(t *testing.T, flags []string) {
		test(newFixture(t), append(listAttachFlags(), flags...))
	})
}

// makeOverload returns a schedule and a load. At 10 Mb/s, best effort arrives at four times the capacity
// of its window.
func makeOverload() (Gate, load) {
	return Gate{Slices: []time.Duration{8 * ms, 12 * ms}}, load{frameCount: 200, interval: 3 * ms, floodInterval: ms / 3}
}

func TestScheduledStreamIsLosslessUnderOverload(t *testing.T) {
	runOnBothDataPaths(t, func(fx *fixture, flags []string) {
		t := fx.t
		g, l := makeOverload()
		fx.startAgent(append(flags, "--link-rate", "10M", "--metrics", "127.0.0.1:9830")...)
		fx.daemon.Commit(g.FormatEgressXML("eth2", "<queue-max-sdu-table><traffic-class>3</traffic-class>"+
			"<queue-max-sdu>187</queue-max-sdu></queue-max-sdu-table>"))
		testutil.Must(t, fx.talker.Send(makeFrame(3, 200, 0), 0))
		fx.expectSchedule(g, 10e6, fx.runLoad(l))
		if fx.readDiscards(0, "queue-full") == 0 || fx.readDiscards(7, "queue-full") != 0 || fx.readDiscards(3, "too-large") != 1 {
			t.Error(fx.daemon.Get(egressPortFilter))
		}

		status := strings.Join(strings.Fields(fx.daemon.RunClient("status")), " ")
		testutil.ExpectContains(t, status, "eth2 built-in - taprio does not support --link-rate", "eth2 3 1 0 0")
		_, metrics := testutil.FetchURL(t, "http://127.0.0.1:9830/metrics")
		testutil.ExpectContains(t, metrics, `psfpd_queue_discards_total{port="eth2",queue="3",reason="too-large"} 1`,
			`psfpd_port_shaper_info{port="eth2",shaper="built-in"} 1`)

		// With all gates closed a frame is dropped, and with gate-enabled false it is transmitted.
		g.Slices = []time.Duration{0, ms}
		fx.daemon.Commit(g.FormatEgressXML("eth2", ""))
		fx.waitForPortState("<config-pending>false")
		testutil.Must(t, fx.talker.Send(makeFrame(7, 200, 0), 0))
		testutil.WaitUntil(t, "a frame with no window", func() bool { return fx.readDiscards(7, "no-window") == 1 })
		g.Disabled = true
		fx.daemon.Commit(g.FormatEgressXML("eth2", ""))
		fx.runLoad(load{frameCount: 5, interval: ms, floodInterval: ms})
	})
}

func TestShaperContinuesWithoutAgent(t *testing.T) {
	bridgetest.Run(t, func(t *testing.T) {
		fx := newFixture(t)
		g, l := makeOverload()
		fx.startAgent("--target", testutil.StartSwitch(t, append(listAttachFlags(), "--link-rate", "10M")...).Addr)
		fx.offset = 1000*time.Hour + 10*ms
		fx.daemon.Commit(g.FormatEgressXML("eth2", "") + Config{Offset: fx.offset}.FormatXML())
		fx.waitForPortState("built-in")
		fx.daemon.Kill()
		fx.expectSchedule(g, 10e6, fx.runLoad(l))
	})
}

// TestWindowAccuracy is a benchmark: a cycle of 1 ms at 100 Mb/s, with best effort at 120 Mb/s.
func TestWindowAccuracy(t *testing.T) {
	if *edgesDuration == 0 {
		t.Skip("a benchmark: make bench-shaper")
	}
	runOnBothDataPaths(t, func(fx *fixture, flags []string) {
		g := Gate{Slices: []time.Duration{200 * us, 800 * us}}
		fx.startAgent(append(flags, "--link-rate", "100M")...)
		fx.daemon.Commit(g.FormatEgressXML("eth2", ""))
		l := load{frameCount: int(*edgesDuration / ms), interval: ms, floodInterval: 68 * us}
		var windowErrors []time.Duration
		for _, a := range fx.runLoad(l) {
			windowErrors = append(windowErrors, a.computeWindowError(g, 100e6))
		}
		slices.Sort(windowErrors)
		computePercentile := func(within time.Duration) float64 {
			count, _ := slices.BinarySearch(windowErrors, within+1)
			return 100 * float64(count) / float64(len(windowErrors))
		}
		dataPath, accuracy := flags[len(flags)-1], computePercentile(50*us)
		fmt.Printf("%s: %d frames left, and all %d of the stream; best effort lost %d. Outside their window: %.3f %%. "+
			"Worst edge error: %v\n", dataPath, len(windowErrors),
			l.frameCount, fx.readDiscards(0, "queue-full"), 100-computePercentile(0), windowErrors[len(windowErrors)-1])
		benchtest.ReportResults(fx.t, "The built-in shaper, "+dataPath, benchtest.Result{
			Name: "Frames within 50 µs of their window", Target: "at least 99.9 %",
			Measured: fmt.Sprintf("%.3f %%", accuracy), Verdict: benchtest.Evaluate(accuracy >= 99.9),
		})
	})
}
