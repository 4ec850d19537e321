package bmv2

import (
	"slices"
	"strings"
	"testing"

	"github.com/Juniper/go-netconf/netconf"
	"github.com/google/go-cmp/cmp"

	"github.com/psfpd/psfpd/internal/cli/client"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/daemontest"
)

// makeFourStreams returns a plain stream, one with a latch, and two with meters. The first meter has a
// rate of 0, and passes one frame with an SDU of 100 octets.
func makeFourStreams() agenttest.Config {
	return agenttest.Config{
		Gates: map[uint32]agenttest.Gate{1: {}},
		Streams: map[uint32]agenttest.Stream{
			1: {MaxSDU: 100, Gate: 1}, 2: {MaxSDU: 100, Gate: 1, Latching: true, AnyVLAN: true}, 3: {Gate: 1, Burst: 116},
			// BMv2 reads this rate back one octet per second too low.
			4: {Gate: 1, Burst: 1000, Rate: 8 * 125_014},
		},
	}
}

// A frameCase is a frame and its expected verdict.
type frameCase struct {
	stream uint32
	sdu    int
	passes bool
}

func (s *switchProcess) expectVerdicts(cases ...frameCase) {
	s.t.Helper()
	for i, f := range cases {
		if s.isForwarded(f.stream, f.sdu) != f.passes {
			s.t.Errorf("frame %d has the wrong verdict; the cases are %+v", i, f)
		}
	}
}

func expectCounts(t *testing.T, c *daemontest.Daemon, want ...client.Frames) {
	t.Helper()
	for i, stream := range c.ReadStatus().Streams[:len(want)] {
		if stream.Frames == nil || *stream.Frames != want[i] {
			t.Errorf("filter %d counts %+v, want %+v", stream.Filter, stream.Frames, want[i])
		}
	}
}

func (s *switchProcess) expectEntries(want []string) {
	s.t.Helper()
	if diff := cmp.Diff(want, s.readEntries()); diff != "" {
		s.t.Errorf("the switch's entries (-want +got):\n%s", diff)
	}
}

func TestCommitChangesVerdicts(t *testing.T) {
	runOnEachSwitch(t, func(t *testing.T, s *switchProcess) {
		c, config := s.startAgent(s.address), makeFourStreams()
		s.expectVerdicts(frameCase{1, 101, true})
		c.Commit(config.FormatXML())
		s.expectVerdicts(frameCase{1, 100, true}, frameCase{1, 101, false}, frameCase{1, 100, true}, frameCase{9, 1000, true},
			frameCase{2, 100, true}, frameCase{2, 101, false}, frameCase{2, 100, false}, frameCase{3, 101, false}, frameCase{3, 100, true}, frameCase{3, 100, false})
		expectCounts(t, c, client.Frames{Passed: 2, DropSDU: 1}, client.Frames{Passed: 1, DropSDU: 2}, client.Frames{Passed: 1, DropMeter: 2})
		c.WaitForOutput("latch set")

		config.Streams[1] = agenttest.Stream{MaxSDU: 101, Gate: 1}
		c.Commit(config.FormatXML())
		s.expectVerdicts(frameCase{1, 101, true}, frameCase{2, 100, false}, frameCase{3, 100, false})
		c.RunClient("clear-latch", "filter", "2")
		s.expectVerdicts(frameCase{2, 100, true})
	})
}

func TestRejectedUpdateRollsBackCommit(t *testing.T) {
	runOnEachSwitch(t, func(t *testing.T, s *switchProcess) {
		proxy, config := s.startFaultProxy(), makeFourStreams()
		c := s.startAgent(proxy.address)
		c.Commit(config.FormatXML())
		s.expectVerdicts(frameCase{2, 101, false}, frameCase{3, 100, true})
		entries, running := s.readEntries(), c.GetRunning()

		config.Streams[1] = agenttest.Stream{MaxSDU: 200, Gate: 1}
		config.Streams[5] = agenttest.Stream{MaxSDU: 60, Gate: 2, Burst: 500, Rate: 8000}
		config.Gates[2] = agenttest.Gate{}
		c.CallRPC("<edit-config><target><candidate/></target><config>" + config.FormatXML() + "</config></edit-config>")
		rejectedCount := 0
		for ; ; rejectedCount++ {
			proxy.countdown.Store(int64(rejectedCount) + 1)
			_, err := c.Exec(netconf.RawMethod("<commit/>"))
			if err == nil {
				break
			}
			if !strings.Contains(err.Error(), "rejected 1 of") || c.GetRunning() != running {
				t.Fatalf("with insertion %d rejected, running changed or the error is unexpected: %v", rejectedCount+1, err)
			}
			s.expectEntries(entries)
			s.expectVerdicts(frameCase{1, 101, false}, frameCase{2, 100, false}, frameCase{3, 100, false}, frameCase{5, 61, true})
		}
		if rejectedCount < 5 {
			t.Errorf("the commit had only %d insertions", rejectedCount)
		}
		s.expectVerdicts(frameCase{1, 200, true}, frameCase{5, 61, false})
	})
}

func TestReconcileRestoresEntries(t *testing.T) {
	runOnEachSwitch(t, func(t *testing.T, s *switchProcess) {
		c := s.startAgent(s.address)
		c.Commit(makeFourStreams().FormatXML())
		s.expectVerdicts(frameCase{1, 100, true}, frameCase{2, 101, false}, frameCase{3, 100, true})
		entries := s.readEntries()

		// The switch keeps policing without its agent, and a new agent writes no update.
		c.Stop()
		s.expectVerdicts(frameCase{1, 101, false})
		c.Restart()
		if updates := c.WaitForReconcile(); updates != 0 {
			t.Errorf("a restart wrote %d updates", updates)
		}
		s.expectVerdicts(frameCase{2, 100, false}, frameCase{3, 100, false})
		expectCounts(t, c, client.Frames{Passed: 1, DropSDU: 1}, client.Frames{DropSDU: 2}, client.Frames{Passed: 1, DropMeter: 1})

		// Another controller deletes entries while the agent is stopped.
		c.Stop()
		pipeline, _ := agenttest.LoadSoftwarePipeline(t)
		other := s.connectPrimary(pipeline, p4rt.Options{})
		for _, e := range agenttest.ReadEntries(t, pipeline, p4rt.Options{Address: s.address}) {
			if slices.Contains([]string{"null_on_port", "wildcard_identities", "first_bucket"}, e.Table.Name) {
				testutil.Must(t, other.Write(t.Context(), []table.Update{{Old: e}}))
			}
		}
		testutil.Must(t, other.Close())
		s.expectVerdicts(frameCase{1, 101, true})
		c.Restart()
		c.WaitForReconcile()
		s.expectEntries(entries)
		s.expectVerdicts(frameCase{1, 101, false})

		// The switch restarts with no program. After SIGKILL the kernel would keep the program.
		s.process.Stop()
		s.start()
		c.WaitForOutput(`(?s)pushed the pipeline.*reconciled`)
		s.expectEntries(entries)
		// The latch of stream 2 is restored from the store.
		s.expectVerdicts(frameCase{1, 100, true}, frameCase{1, 101, false}, frameCase{2, 100, false})
		testutil.WaitUntil(t, "time sync", func() bool { return c.ReadStatus().Time.InSync })
	})
}
