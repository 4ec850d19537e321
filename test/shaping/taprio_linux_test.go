package shaping

import (
	"maps"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/testutil"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/daemontest"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
	"github.com/psfpd/psfpd/internal/testutil/qemutest"
)

// maxLateFrames is how many frames of one run the emulator may delay between the
// shaper's decision and their timestamp.
const maxLateFrames = 3

// guestFixture is a fixture in a virtual machine, whose kernel has taprio and whose TAI offset is 0.
type guestFixture struct {
	*fixture
	// usesTaprio is set for --shaper taprio. By default these links get the built-in shaper.
	usesTaprio bool
}

// Each scenario has the same expected frames for both shapers.
func TestTaprioMatchesBuiltInShaper(t *testing.T) {
	qemutest.Guest{
		Cores: 1, MemoryMiB: 1024, Timeout: 9 * time.Minute, Modules: []string{
			"drivers/net/veth", "drivers/net/tun", "drivers/net/macvlan",
			"net/sched/sch_mqprio_lib", "net/sched/sch_taprio", "net/sched/sch_prio",
			"net/sched/sch_ingress", "net/sched/cls_bpf",
		},
	}.Run(t, func(t *testing.T) {
		talker, flood := netnstest.OpenVethPeer(t, "p0"), netnstest.OpenVethPeer(t, "p1")
		for _, shaper := range []string{"auto", "taprio"} {
			t.Run(shaper, func(t *testing.T) {
				g := guestFixture{&fixture{t: t, talker: talker, flood: flood}, shaper == "taprio"}
				// Both shapers get their frames from the process, and the emulated eBPF verifier is slow.
				g.runScenarios("--shaper", shaper, "--data-path", "interpreter", "--write-timeout", "30s")
			})
		}
	})
}

func (g guestFixture) runScenarios(flags ...string) {
	t := g.t
	// The interfaces must exist when the agent starts. After that it tracks them by name.
	netnstest.RunIP(t, "link add name p2 type veth peer name p2-far")
	g.daemon = daemontest.Start(t, append(listAttachFlags(), flags...)...)
	netnstest.RunIP(t, "link del p2")
	type scenario struct {
		name string
		run  func()
	}
	scenarios := []scenario{
		{"window capacity", g.testWindowCapacity}, {"change of schedule", g.testChange},
		{"unknown speed", g.testUnknownSpeed}, {"clock step", g.testClockStep},
		{"driver selects the queue", g.testMultiQueueTap}, {"four queues", g.testFourQueues},
		{"carrier loss", g.testCarrierLoss}, {"discards", g.testDiscards},
	}
	if g.usesTaprio {
		scenarios = append(scenarios, scenario{"kernel warning", g.testKernelWarning}, scenario{"ownership", g.testOwnership})
	}
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			g.t = t
			s.run()
		})
	}
}

// newGate opens class 7 from the start of each cycle, and all others after that.
func newGate(window, rest time.Duration) Gate { return Gate{Slices: []time.Duration{window, rest}} }

// applyGate waits until the schedule runs. An empty reason expects taprio, if that is allowed.
func (g guestFixture) applyGate(gate Gate, reason string) {
	g.t.Helper()
	g.daemon.Commit(gate.FormatEgressXML("eth2", ""))
	g.waitForShaper(reason)
	// taprio activates the schedule with the next cycle.
	time.Sleep(gate.Slices[0] + gate.Slices[1] + 200*ms)
	g.t.Log(strings.SplitN(qemutest.RunTC(g.t, "qdisc show dev p2 root"), " root", 2)[0])
}

func (g guestFixture) waitForShaper(reason string) {
	g.t.Helper()
	pattern := []string{"<oper-status>up<", "<config-pending>false<", "<in-force>(built-in|taprio)<"}
	if g.usesTaprio && reason == "" {
		pattern[2] = "<in-force>taprio<"
	} else if g.usesTaprio {
		pattern[2] = "<in-force>built-in<.*" + reason
	}
	g.waitForPortState(pattern...)
}

// sendFrames sends numbered frames of one priority, with interval between them.
func (g guestFixture) sendFrames(priority byte, size, count int, interval time.Duration) {
	for number := range count {
		testutil.Must(g.t, g.talker.Send(makeFrame(priority, size, number), 0))
		time.Sleep(interval)
	}
}

// receiveFrames fails unless count frames of priority 7 arrive, in order.
func (g guestFixture) receiveFrames(count int) []arrival {
	g.t.Helper()
	arrivals := g.receiveStream(count, time.Minute)
	if !slices.IsSortedFunc(arrivals, func(a, b arrival) int { return a.number - b.number }) {
		g.t.Error("frames were reordered")
	}
	return arrivals
}

func (g guestFixture) expectInWindows(gate Gate, rate int64, arrivals []arrival) {
	g.t.Helper()
	late := slices.DeleteFunc(slices.Clone(arrivals), func(a arrival) bool { return a.computeWindowError(gate, rate) < ms })
	g.t.Logf("%d of %d frames left outside their window", len(late), len(arrivals))
	if len(arrivals) == 0 || len(late) > maxLateFrames {
		g.t.Fail()
	}
}

func (g guestFixture) expectStreamInWindows(gate Gate) {
	g.t.Helper()
	g.sendFrames(7, streamSize, 60, 7*ms)
	g.expectInWindows(gate, 10e9, g.receiveFrames(60))
}

// sleepUntilPhase returns at a position in the next cycle.
func sleepUntilPhase(cycle, phase time.Duration) {
	time.Sleep(cycle - time.Duration(time.Now().UnixNano())%cycle + phase)
}

// At 1 Mb/s a window of 200 ms takes 47 frames of 500 octets with their FCS, preamble and gap,
// and 50 without. Shorter frames would pass faster than the emulator sends them.
func (g guestFixture) testWindowCapacity() {
	const capacity, frameCount, cycle, wireTime = 47, 200, time.Second, 4192 * us
	gate := newGate(200*ms, 800*ms)
	g.addMacvlan(1)
	g.applyGate(gate, "")
	sleepUntilPhase(cycle, 100*ms)
	g.sendFrames(7, 500, frameCount, 0)
	arrivals := g.receiveFrames(frameCount)
	g.expectInWindows(gate, 1e6, arrivals)

	counts := map[model.NetworkTime]int{}
	for _, a := range arrivals {
		counts[a.timestamp/model.NetworkTime(cycle)]++
	}
	maxCount := slices.Max(slices.Collect(maps.Values(counts)))
	g.t.Logf("the fullest window released %d frames", maxCount)
	// The built-in shaper loses the time by which the emulator delays it.
	if maxCount > capacity || g.usesTaprio && maxCount != capacity {
		g.t.Errorf("the fullest window released %d frames, want %d", maxCount, capacity)
	}
	if !g.usesTaprio {
		// A real link would serialize the burst that began in mid-window.
		for i := 1; i < len(arrivals); i++ {
			arrivals[i].timestamp = max(arrivals[i].timestamp, arrivals[i-1].timestamp+model.NetworkTime(wireTime))
		}
		g.expectInWindows(gate, 1e6, arrivals)
	}
}

func (g guestFixture) testChange() {
	const cycle, frameCount = 400 * ms, 400
	before, after := newGate(50*ms, 350*ms), newGate(100*ms, 300*ms)
	g.addVeth(8)
	g.applyGate(before, "")
	after.Base = model.NetworkTime((time.Duration(time.Now().UnixNano()) + 5*time.Second).Truncate(cycle))
	sent := make(chan struct{})
	go func() {
		defer close(sent)
		g.sendFrames(7, streamSize, frameCount, 20*ms)
	}()
	g.daemon.Commit(after.FormatEgressXML("eth2", ""))
	<-sent
	arrivals := g.receiveFrames(frameCount)
	index := slices.IndexFunc(arrivals, func(a arrival) bool { return a.timestamp >= after.Base })
	if index < 0 {
		g.t.Fatal("no frame left after the change")
	}
	g.expectInWindows(before, 10e9, arrivals[:index])
	g.expectInWindows(after, 10e9, arrivals[index:])
	g.waitForShaper("")
}

// The frames would not fit the window at the 10 Mb/s that taprio assumes.
func (g guestFixture) testUnknownSpeed() {
	g.addMacvlan(unknownSpeed)
	g.applyGate(newGate(ms, 4*ms), "speed is unknown")
	g.sendFrames(7, 1400, 50, 0)
	g.receiveFrames(50)
}

func (g guestFixture) testClockStep() {
	gate := newGate(40*ms, 60*ms)
	g.addVeth(8)
	g.applyGate(gate, "")
	for _, step := range []time.Duration{-time.Hour - 30*ms, 2*time.Hour + 50*ms} {
		// This is the guest's clock.
		now := unix.NsecToTimespec(time.Now().Add(step).UnixNano())
		testutil.Must(g.t, unix.ClockSettime(unix.CLOCK_REALTIME, &now))
		g.sendFrames(7, streamSize, 100, 10*ms)
		g.receiveFrames(100)
		g.waitForShaper("")
		g.expectStreamInWindows(gate)
	}
}

func (g guestFixture) testMultiQueueTap() {
	const frameCount = 50
	var receivedCount atomic.Int32
	for _, queue := range openTap(g.t, "p2", 8) {
		go countStreamFrames(queue, &receivedCount)
	}
	g.applyGate(newGate(40*ms, 60*ms), `driver .*tun.* may choose`)
	for number := range frameCount {
		// The driver selects the queue by a hash of the flow, which has this EtherType.
		f := makeFrame(7, streamSize, number)
		f[numberOffset-1] = byte(number)
		testutil.Must(g.t, g.talker.Send(f, 0))
	}
	for deadline := time.Now().Add(30 * time.Second); receivedCount.Load() < frameCount; time.Sleep(10 * ms) {
		if time.Now().After(deadline) {
			g.t.Fatalf("%d of %d frames left", receivedCount.Load(), frameCount)
		}
	}
}

func countStreamFrames(queue *os.File, count *atomic.Int32) {
	for buffer := make([]byte, 2048); ; {
		length, err := queue.Read(buffer)
		if err != nil {
			return
		}
		if length == streamSize && buffer[priorityOffset]>>5 == 7 {
			count.Add(1)
		}
	}
}

// As on igc, classes 0 to 4 share a transmit queue. They keep their order of priority.
func (g guestFixture) testFourQueues() {
	const cycle = 2 * time.Second
	gate := newGate(1500*ms, 500*ms)
	g.addVeth(4)
	g.applyGate(gate, "")
	sleepUntilPhase(cycle, 0)
	for priority := range byte(7) {
		testutil.Must(g.t, g.talker.Send(makeFrame(priority, bestEffortSize, int(priority)), 0))
	}
	sleepUntilPhase(cycle, -100*ms)
	g.sendFrames(7, streamSize, 1, 0)
	arrivals := g.receiveStream(1, 30*time.Second)
	var order []int
	for _, a := range arrivals {
		order = append(order, a.number)
		if a.computeWindowError(gate, 10e9) > 0 {
			g.t.Errorf("frame %+v left outside its window", a)
		}
	}
	if want := []int{6, 5, 4, 3, 2, 1, 0, 0}; !slices.Equal(order, want) {
		g.t.Errorf("the frames left in the order %v, want %v", order, want)
	}
}

// The kernel stops the timer of software taprio when the link goes down, and never restarts it.
func (g guestFixture) testCarrierLoss() {
	gate := newGate(40*ms, 60*ms)
	g.addVeth(8)
	g.applyGate(gate, "")
	netnstest.RunIP(g.t, "link set p2 down")
	netnstest.RunIP(g.t, "link set p2 up")
	g.applyGate(gate, "")
	g.expectStreamInWindows(gate)
}

func (g guestFixture) testDiscards() {
	const frameCount = 1200
	gate := newGate(20*ms, 980*ms)
	g.addMacvlan(1)
	g.daemon.Commit(gate.FormatEgressXML("eth2", "<queue-max-sdu-table><traffic-class>6</traffic-class>"+
		"<queue-max-sdu>1100</queue-max-sdu></queue-max-sdu-table>"))
	g.applyGate(gate, "")
	g.sendFrames(6, 1200, 1, 0)
	g.sendFrames(7, bestEffortSize, frameCount, 100*us)
	testutil.WaitUntil(g.t, "the discards", func() bool {
		return g.readDiscards(7, "queue-full") > 0 && g.readDiscards(6, "too-large") == 1
	})
	// The built-in shaper's backlog must not reach the next scenario's link.
	g.daemon.Commit(newGate(0, ms).FormatEgressXML("eth2", ""))
	g.waitForPortState("<config-pending>false<")
}

func (g guestFixture) testKernelWarning() {
	g.addMacvlan(800_000)
	g.applyGate(newGate(40*ms, 60*ms), "the kernel warns of taprio: .*too high")
	g.waitForQdisc("qdisc noqueue")
}

func (g guestFixture) waitForQdisc(text string) {
	g.t.Helper()
	testutil.WaitUntil(g.t, text, func() bool { return strings.Contains(qemutest.RunTC(g.t, "qdisc show dev p2 root"), text) })
}

func (g guestFixture) testOwnership() {
	gate := newGate(40*ms, 60*ms)
	g.addVeth(8)
	g.daemon.Commit(Config{Offset: 30 * ms}.FormatXML())
	g.offset = 30 * ms
	g.applyGate(gate, "")
	g.expectStreamInWindows(gate)

	long := Gate{Slices: slices.Repeat([]time.Duration{2 * ms}, 1024)}
	g.applyGate(long, "")
	long.Cycle = model.Rational{Numerator: 1, Denominator: 3}
	g.applyGate(long, "whole nanoseconds")
	g.waitForQdisc("qdisc noqueue")

	qemutest.RunTC(g.t, "qdisc add dev p2 root handle 1: pfifo")
	long.Cycle.Denominator = 4
	g.applyGate(long, "a queueing discipline of its own")
	qemutest.RunTC(g.t, "qdisc del dev p2 root")
	long.Cycle.Denominator = 5
	g.applyGate(long, "")
	qemutest.RunTC(g.t, "qdisc del dev p2 root")
	g.waitForQdisc("qdisc taprio 2b5:")

	// The next process replaces the qdisc of one that was killed.
	g.daemon.Restart()
	g.waitForShaper("")
	g.daemon.Stop()
	g.waitForQdisc("qdisc noqueue")
}
