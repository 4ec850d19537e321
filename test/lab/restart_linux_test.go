package lab

import (
	"encoding/binary"
	"errors"
	"net"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cilium/ebpf"

	"github.com/psfpd/psfpd/internal/cli/client"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/softswitch/attach"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/daemontest"
	"github.com/psfpd/psfpd/internal/testutil/kerneltest"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
	"github.com/psfpd/psfpd/p4"
)

// The streams of the tests. The meter of meteredStream passes two frames, and no more for hours.
const steadyStream, latchingStream, meteredStream, frameSDU = 1, 2, 3, 100

func makeRestartConfig() agenttest.Config {
	return agenttest.Config{
		Gates: map[uint32]agenttest.Gate{1: {Slices: []time.Duration{time.Millisecond}}},
		Streams: map[uint32]agenttest.Stream{
			steadyStream:   {MaxSDU: frameSDU, Gate: 1},
			latchingStream: {MaxSDU: frameSDU, Gate: 1, Latching: true},
			meteredStream:  {MaxSDU: frameSDU, Gate: 1, Rate: 8, Burst: 250},
		},
	}
}

func makeNumberedFrame(stream, number uint32) []byte {
	frame := agenttest.MakeFrame(stream, frameSDU)
	binary.BigEndian.PutUint32(frame[len(frame)-4:], number)
	return frame
}

// receiveNumberedFrame skips the frames of LLDP.
func receiveNumberedFrame(t *testing.T, from *attach.Socket) (stream, number uint32) {
	t.Helper()
	defer time.AfterFunc(testutil.Timeout, from.Close).Stop()
	for {
		frame, err := from.Receive()
		testutil.Must(t, err)
		if octets := frame.Octets; octets[0]&1 == 0 {
			return uint32(octets[5]), binary.BigEndian.Uint32(octets[len(octets)-4:])
		}
	}
}

// A restartTraffic sends one frame of each stream every two milliseconds. The latch is set
// and the bucket is empty, so only those of steadyStream may pass.
type restartTraffic struct {
	t      *testing.T
	cables map[uint16]*attach.Socket
	rounds atomic.Uint32
	stop   func()
}

func startRestartTraffic(t *testing.T, cables map[uint16]*attach.Socket) *restartTraffic {
	testutil.Must(t, cables[0].Send(agenttest.MakeFrame(latchingStream, frameSDU+1), 0))
	for range 2 {
		testutil.Must(t, cables[0].Send(makeNumberedFrame(meteredStream, 0), 0))
		receiveNumberedFrame(t, cables[1])
	}
	traffic := &restartTraffic{t: t, cables: cables}
	var stopped atomic.Bool
	var sender sync.WaitGroup
	sender.Go(func() {
		for ; !stopped.Load(); time.Sleep(2 * time.Millisecond) {
			for _, stream := range []uint32{latchingStream, meteredStream, steadyStream} {
				if err := cables[0].Send(makeNumberedFrame(stream, traffic.rounds.Load()), 0); err != nil {
					t.Error(err)
				}
			}
			traffic.rounds.Add(1)
		}
	})
	traffic.stop = func() {
		stopped.Store(true)
		sender.Wait()
	}
	t.Cleanup(traffic.stop)
	return traffic
}

// waitForLatchWrite returns once the switch holds the latch as the agent has stored it.
// A commit follows that write.
func waitForLatchWrite(agent *testutil.Agent) {
	agent.WaitForOutput("latch set")
	config := makeRestartConfig()
	config.Gates[2] = agenttest.Gate{}
	agent.Dial().Commit(config.FormatXML())
}

// waitForFrames waits until 20 more rounds have been sent.
func (r *restartTraffic) waitForFrames() {
	target := r.rounds.Load() + 20
	testutil.WaitUntil(r.t, "more frames", func() bool { return r.rounds.Load() >= target })
}

// checkFrames stops the traffic, and returns the number of frames sent in each stream.
func (r *restartTraffic) checkFrames() uint64 {
	r.t.Helper()
	r.waitForFrames()
	r.stop()
	for expected := range r.rounds.Load() {
		if stream, number := receiveNumberedFrame(r.t, r.cables[1]); stream != steadyStream || number != expected {
			r.t.Fatalf("got frame %d of stream %d, expected frame %d of stream %d", number, stream, expected, steadyStream)
		}
	}
	return uint64(r.rounds.Load())
}

func checkCounters(t *testing.T, agent *testutil.Agent, sent uint64) {
	t.Helper()
	status := daemontest.ReadStatus(t, agent)
	for i, expected := range []client.Frames{{Passed: sent}, {DropSDU: sent + 1}, {Passed: 2, DropMeter: sent}} {
		if got := *status.Streams[i].Frames; got != expected {
			t.Errorf("stream %d has counted %+v, expected %+v", i+1, got, expected)
		}
	}
	if got := *status.Ports[0].InFrames; got != 3*sent+3 || len(status.Latches) != 1 {
		t.Errorf("the port has counted %d frames, expected %d; the latches are %v", got, 3*sent+3, status.Latches)
	}
	// These are the direct counters of 802.1CB, and one that the program has for the port.
	state := agent.Dial().Get(`<interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces"/>`)
	for leaf, expected := range map[string]uint64{"input-pkts": sent, "in-unicast-pkts": 3*sent + 3} {
		if !regexp.MustCompile("<" + leaf + ">" + strconv.FormatUint(expected, 10) + "<").MatchString(state) {
			t.Errorf("no %s is %d in %s", leaf, expected, state)
		}
	}
}

func TestRestartPreservesFramesAndCounters(t *testing.T) {
	runOnDataPath(t, "kernel", func(t *testing.T, args []string) {
		cables := kerneltest.CreateVethPairs(t, 0, 1)
		agent := testutil.StartAgent(t, args...)
		agent.Dial().Commit(makeRestartConfig().FormatXML())
		traffic := startRestartTraffic(t, cables)
		waitForLatchWrite(agent)
		for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGHUP} {
			agent.Signal(signal)
			if code := agent.Wait(); signal == syscall.SIGHUP && code != 0 {
				t.Errorf("the exit code after SIGHUP is %d", code)
			}
			traffic.waitForFrames()
			// A failed start must not change the attached program.
			busy, err := net.Listen("tcp", "127.0.0.1:0")
			testutil.Must(t, err)
			failing := exec.Command(testutil.BuildBinary(t), slices.Concat(
				[]string{"serve", "--clock", "host", "--listen", busy.Addr().String(), "--state-dir", agent.StateDir}, args)...)
			if code := testutil.StartProcess(t, failing).Wait(); code != 1 {
				t.Errorf("the exit code with a busy address is %d", code)
			}
			testutil.Must(t, busy.Close())
			agent = agent.Restart()
			if updates := agent.WaitForReconcile(); updates != 0 {
				t.Errorf("after %v the agent has written %d updates", signal, updates)
			}
		}
		checkCounters(t, agent, traffic.checkFrames())
	})
}

func waitUntilInSync(t *testing.T, agent *testutil.Agent, inSync bool) {
	t.Helper()
	testutil.WaitUntil(t, "in-sync to change", func() bool { return daemontest.ReadStatus(t, agent).Switch.InSync == inSync })
}

// pushOtherPipeline simulates another release: it gives the switch at address a different program with the
// same entries.
func pushOtherPipeline(t *testing.T, address string) {
	p4info, program := p4.Software()
	other, err := p4rt.NewPipeline(p4info, append(slices.Clone(program), '\n'))
	testutil.Must(t, err)
	var updates []table.Update
	for _, entry := range agenttest.ReadEntries(t, other, p4rt.Options{Address: address}) {
		updates = append(updates, table.Update{New: entry})
	}
	controller, err := p4rt.Connect(t.Context(), other, p4rt.Options{Address: address, ElectionID: 2, Staged: true})
	testutil.Must(t, err)
	testutil.Must(t, controller.PushPipeline(t.Context()))
	testutil.Must(t, controller.Write(t.Context(), updates))
	testutil.Must(t, controller.CommitPipeline(t.Context()))
	testutil.Must(t, controller.Close())
}

func TestSwitchUpgradePreservesFramesAndCounters(t *testing.T) {
	runOnDataPath(t, "kernel", func(t *testing.T, _ []string) {
		cables := kerneltest.CreateVethPairs(t, 0, 1)
		sw := testutil.StartSwitch(t, listAttachFlags()...)
		restartSwitch := func(signal syscall.Signal) {
			sw.Signal(signal)
			sw.Wait()
			sw = testutil.StartSwitch(t, append(listAttachFlags(), "--listen", sw.Addr)...)
		}
		agent := testutil.StartAgent(t, append(listPortFlags(), "--target", sw.Addr)...)
		agent.WaitForReconcile()
		agent.Dial().Commit(makeRestartConfig().FormatXML())
		traffic := startRestartTraffic(t, cables)
		waitForLatchWrite(agent)
		restartSwitch(syscall.SIGKILL)
		agent.WaitForOutput(`(?s)reconciled" updates=\d+\n.*reconciled" updates=0\n`)

		agent.Stop()
		pushOtherPipeline(t, sw.Addr)
		traffic.waitForFrames()
		restartSwitch(syscall.SIGHUP)
		agent = agent.Restart()
		agent.WaitForOutput("pushed the pipeline")
		waitUntilInSync(t, agent, true)
		checkCounters(t, agent, traffic.checkFrames())
	})
}

func TestRestartWithoutSysAdminLosesNoFrame(t *testing.T) {
	runOnDataPath(t, "kernel", func(t *testing.T, args []string) {
		cables := kerneltest.CreateVethPairs(t, 0, 1)
		dropCapabilities(t, "-sys_admin")
		agent := testutil.StartAgent(t, args...)
		config := makeRestartConfig()
		agent.Dial().Commit(config.FormatXML())
		traffic := startRestartTraffic(t, cables)
		// The state of these two streams can't be migrated, so their SDU limit drops them.
		config.Streams = map[uint32]agenttest.Stream{latchingStream: {MaxSDU: 50, Gate: 1}, meteredStream: {MaxSDU: 50, Gate: 1}}
		agent.Dial().Commit(config.FormatXML())
		agent = agent.Restart()
		agent.WaitForOutput("its counters are lost.*lacks CAP_SYS_ADMIN")
		traffic.checkFrames()
	})
}

func TestSegmentationContinuesAfterAgentExit(t *testing.T) {
	runOnDataPath(t, "kernel", func(t *testing.T, args []string) {
		addHosts(t)
		startLabAgent(t, args, 1502).Kill()
		transferTCP(t, "192.0.2.2:5001", make([]byte, 1<<20))
	})
}

// The schedule opens only the queue of priority 7.
func TestShapedPortDropsFramesWithoutSchedule(t *testing.T) {
	runOnDataPath(t, "kernel", func(t *testing.T, _ []string) {
		cables := kerneltest.CreateVethPairs(t, 0, 1)
		send := func(priority byte, number uint32) {
			frame := makeNumberedFrame(steadyStream, number)
			frame[14] |= priority << 5
			testutil.Must(t, cables[0].Send(frame, 0))
		}
		sw := testutil.StartSwitch(t, listAttachFlags()...)
		agent := testutil.StartAgent(t, append(listPortFlags(), "--target", sw.Addr)...)
		agent.WaitForReconcile()
		agent.Dial().Commit(agenttest.Config{Egress: map[uint16]agenttest.Gate{1: {Slices: []time.Duration{time.Millisecond}}}}.FormatXML())
		testutil.WaitUntil(t, "the schedule to start", func() bool {
			shaping := agent.Dial().Get(`<interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces"/>`)
			return regexp.MustCompile("<oper-gate-states>128<").MatchString(shaping)
		})
		agent.Kill()
		sw.Kill()
		send(0, 1)
		send(7, 2)
		testutil.StartSwitch(t, append(listAttachFlags(), "--listen", sw.Addr)...).WaitForOutput("adopted the attached program")
		send(0, 3)
		agent = agent.Restart()
		agent.WaitForReconcile()
		send(0, 4)
		send(7, 5)
		if _, number := receiveNumberedFrame(t, cables[1]); number != 5 {
			t.Errorf("frame %d was transmitted, expected only frame 5", number)
		}
	})
}

func TestDeletingInterfacesFreesKernelObjects(t *testing.T) {
	runOnDataPath(t, "kernel", func(t *testing.T, args []string) {
		kerneltest.CreateVethPairs(t, 0, 1)
		testutil.StartAgent(t, args...).Kill()
		match := regexp.MustCompile(`pref 3 .* id (\d+) `).FindStringSubmatch(testutil.RunCommand(t, "tc", "filter", "show", "dev", "p0", "ingress"))
		if match == nil {
			t.Fatal("no program is attached")
		}
		id, err := strconv.ParseUint(match[1], 10, 32)
		testutil.Must(t, err)
		program, err := ebpf.NewProgramFromID(ebpf.ProgramID(id))
		testutil.Must(t, err)
		info, err := program.Info()
		testutil.Must(t, errors.Join(err, program.Close()))
		mapIDs, _ := info.MapIDs()

		netnstest.RunIP(t, "link delete p0")
		netnstest.RunIP(t, "link delete p1")
		for _, mapID := range mapIDs {
			testutil.WaitUntil(t, "the kernel to free a map", func() bool {
				m, err := ebpf.NewMapFromID(mapID)
				return errors.Is(errors.Join(err, m.Close()), os.ErrNotExist)
			})
		}
		if remaining, err := net.Interfaces(); err != nil || len(remaining) != 1 || len(mapIDs) == 0 {
			t.Errorf("the interfaces %v remain (%v), and the program had the maps %v", remaining, err, mapIDs)
		}
	})
}
