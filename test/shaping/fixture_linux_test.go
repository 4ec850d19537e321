package shaping

import (
	"encoding/binary"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/softswitch/attach"
	"github.com/psfpd/psfpd/internal/testutil"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/daemontest"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
)

const (
	listener = model.MAC(0x02_00_00_00_00_02)
	// These are the offsets of a frame's priority and sequence number.
	priorityOffset, numberOffset = 14, 18
	streamSize, bestEffortSize   = 100, 1000
	us, ms                       = time.Microsecond, time.Millisecond

	egressPortFilter = `<interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces"><interface><name>eth2</name>` +
		`</interface></interfaces>`
)

// A fixture has a talker on port 0 and a best-effort source on port 1, which both send to port 2.
type fixture struct {
	t                     *testing.T
	talker, flood, egress *attach.Socket
	daemon                *daemontest.Daemon
	offset                time.Duration
}

func listAttachFlags() []string { return strings.Fields("--attach 0=p0 --attach 1=p1 --attach 2=p2") }

func newFixture(t *testing.T) *fixture {
	fx := &fixture{t: t, talker: netnstest.OpenVethPeer(t, "p0"), flood: netnstest.OpenVethPeer(t, "p1")}
	fx.addVeth(8)
	return fx
}

// startAgent starts the agent, and waits until it has learned the listener's address.
func (fx *fixture) startAgent(flags ...string) {
	fx.daemon = daemontest.Start(fx.t, flags...)
	testutil.WaitUntil(fx.t, "the listener's address", func() bool {
		testutil.Must(fx.t, fx.egress.Send(MakeStationFrame(model.LastReserved, listener, 10), 0))
		return strings.Contains(fx.daemon.Get(`<bridges xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge"/>`),
			listener.String())
	})
}

// waitForPortState waits until the state of port 2 matches all patterns, in order.
func (fx *fixture) waitForPortState(patterns ...string) {
	fx.t.Helper()
	fx.daemon.WaitForState(egressPortFilter, "(?s)"+strings.Join(patterns, ".*"))
}

// readDiscards returns the counter leaf-discards of queue.
func (fx *fixture) readDiscards(queue int, leaf string) int {
	pattern := fmt.Sprintf(`(?s)<queue>\s*<traffic-class>%d<.*?<%s-discards>(\d+)<`, queue, leaf)
	found := regexp.MustCompile(pattern).FindStringSubmatch(fx.daemon.Get(egressPortFilter))
	if found == nil {
		fx.t.Fatalf("queue %d has no counter %s", queue, leaf)
	}
	count, err := strconv.Atoi(found[1])
	testutil.Must(fx.t, err)
	return count
}

func makeFrame(priority byte, size, number int) []byte {
	f := append(MakeStationFrame(listener, 0x02_00_00_00_00_10+model.MAC(priority), 10), make([]byte, size-64)...)
	f[priorityOffset] = priority << 5
	binary.BigEndian.PutUint32(f[numberOffset:], uint32(number))
	return f
}

// An arrival is a frame with its receive timestamp at the far end of the link. On a virtual link that
// equals its transmission time.
type arrival struct {
	timestamp    model.NetworkTime
	scheduled    bool
	number, size int
}

// load is a stream of priority 7, with one frame per interval, and best-effort traffic, with one frame per
// floodInterval.
type load struct {
	frameCount              int
	interval, floodInterval time.Duration
}

// runLoad sends l, and returns all frames up to the stream's last. It fails if the stream has lost one.
func (fx *fixture) runLoad(l load) []arrival {
	var sending sync.WaitGroup
	defer sending.Wait()
	sending.Go(func() {
		start, flooded := time.Now(), 0
		for i := range l.frameCount {
			// A delayed sender does not send its backlog in one burst.
			time.Sleep(max(time.Until(start.Add(time.Duration(i)*l.interval)), l.interval/4))
			var err error
			for ; time.Duration(flooded)*l.floodInterval < time.Duration(i+1)*l.interval; flooded++ {
				err = errors.Join(err, fx.flood.Enqueue(makeFrame(0, bestEffortSize, flooded), 0))
			}
			if err := errors.Join(err, fx.flood.Flush(), fx.talker.Send(makeFrame(7, streamSize, i), 0)); err != nil {
				fx.t.Error(err)
			}
		}
	})
	return fx.receiveStream(l.frameCount, time.Duration(l.frameCount)*l.interval+testutil.Timeout)
}

// receiveStream returns all frames until frameCount of priority 7 have arrived, and fails after timeout.
func (fx *fixture) receiveStream(frameCount int, timeout time.Duration) (arrivals []arrival) {
	fx.t.Helper()
	var tai unix.Timespec
	testutil.Must(fx.t, unix.ClockGettime(unix.CLOCK_TAI, &tai))
	networkOffset := time.Duration(tai.Nano()-time.Now().UnixNano()).Round(time.Second) + fx.offset
	defer time.AfterFunc(timeout, fx.egress.Close).Stop()
	for seen := map[int]bool{}; len(seen) < frameCount; {
		f, err := fx.egress.Receive()
		if err != nil {
			fx.t.Fatalf("%d of the stream's %d frames arrived: %v", len(seen), frameCount, err)
		}
		if f.Octets[0] != 2 {
			continue
		}
		a := arrival{
			timestamp: model.NetworkTime(f.Received.Add(networkOffset).UnixNano()), scheduled: f.Octets[priorityOffset]>>5 == 7,
			number: int(binary.BigEndian.Uint32(f.Octets[numberOffset:])), size: len(f.Octets),
		}
		arrivals = append(arrivals, a)
		if a.scheduled {
			seen[a.number] = true
		}
	}
	return arrivals
}

// computeWindowError returns by how much the frame missed its window in g, a schedule of two slices with a
// base time of 0. The frame occupies the link from its timestamp on, at rate bit/s.
func (a arrival) computeWindowError(g Gate, rate int64) time.Duration {
	cycle, from, length := g.Slices[0]+g.Slices[1], g.Slices[0], g.Slices[1]
	if a.scheduled {
		from, length = 0, g.Slices[0]
	}
	wireTime := time.Duration(int64(a.size+24) * 8 * 1e9 / rate)
	position := (time.Duration(a.timestamp) - from) % cycle
	return max(min(position+wireTime-length, cycle-position), 0)
}

// expectSchedule checks that arrivals lie in their windows of g. A tenth of them may be late, since the
// sending thread can be preempted.
func (fx *fixture) expectSchedule(g Gate, rate int64, arrivals []arrival) {
	fx.t.Helper()
	var all, missed [2]int
	for _, a := range arrivals {
		kind := map[bool]int{true: 1}[a.scheduled]
		all[kind]++
		if a.computeWindowError(g, rate) > ms {
			missed[kind]++
		}
	}
	fx.t.Logf("of %v frames of best effort and of the stream, %v missed their window", all, missed)
	if all[0] == 0 || missed[0] > all[0]/10 || missed[1] > all[1]/10 {
		fx.t.Error("the frames do not follow the schedule")
	}
}
