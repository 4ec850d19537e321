package bmv2

import (
	"bytes"
	"math/rand/v2"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/bridgetest"
	"github.com/psfpd/psfpd/internal/testutil/pkitest"
	"github.com/psfpd/psfpd/internal/testutil/sample"
	"github.com/psfpd/psfpd/p4"
)

func newSamplePipeline(t *testing.T) *p4rt.Pipeline {
	pipeline, err := p4rt.NewPipeline(sample.LoadProgram())
	testutil.Must(t, err)
	return pipeline
}

func TestClockUnitMatchesTimestamps(t *testing.T) {
	runOnEachSwitch(t, func(t *testing.T, s *switchProcess) {
		timestamps := make(chan uint64, 1)
		c := s.connectPrimary(newSamplePipeline(t), p4rt.Options{OnPacket: func(p table.Packet) { timestamps <- p.Fields["timestamp"] }})
		kind, err := c.ReadKind(t.Context())
		unit := kind.Capabilities().Unit
		testutil.Must(t, err)
		read := func() time.Duration {
			testutil.Must(t, c.Send(table.Packet{Payload: make([]byte, 60)}))
			return time.Duration(<-timestamps) * unit
		}
		const pause = 100 * time.Millisecond
		start, first := time.Now(), read()
		time.Sleep(pause)
		if passed := read() - first; passed < pause*9/10 || passed > time.Since(start)*11/10 {
			t.Errorf("in %v, a clock with the unit %v advanced by %v", time.Since(start), unit, passed)
		}
	})
}

func TestConnectionErrorMessages(t *testing.T) {
	runOnEachSwitch(t, func(t *testing.T, s *switchProcess) {
		expectServeError := func(pattern string, args ...string) {
			t.Helper()
			args = append(args, "--target", s.address, "--listen", "127.0.0.1:0", "--state-dir", t.TempDir())
			p := testutil.StartProcess(t, exec.Command(testutil.BuildBinary(t), append([]string{"serve"}, args...)...))
			t.Log(p.WaitForOutput(".*" + pattern + ".*")[0])
			p.Kill()
		}
		expectServeError("unknown device id: .* no device 7 .*--device-id", "--device-id", "7")

		first := s.connectPrimary(newSamplePipeline(t), p4rt.Options{ElectionID: 5})
		expectServeError("another controller is primary: .* perhaps another psfpd; stop the other", "--election-id", "5")
		expectServeError("another controller is primary: .* 5 over our 1; .*--election-id")
		testutil.Must(t, first.Close())

		p4info, _ := p4.Software()
		forTofino := testutil.WriteTofinoOutput(t, bytes.Replace(p4info, []byte(`"v1model"`), []byte(`"tna"`), 1))
		expectServeError("wrong pipeline: .* --pipeline is only for a Tofino", "--pipeline", forTofino, "--bfrt", "off", "--election-id", "6")
	})
}

func TestTLS(t *testing.T) {
	runOnEachSwitch(t, func(t *testing.T, s *switchProcess) {
		server, agent := pkitest.NewSelfSigned(t, "switch"), pkitest.NewSelfSigned(t, "agent")
		s.process.Kill()
		tlsFlags := []string{"--tls-cert", server.CertFile, "--tls-key", server.KeyFile, "--tls-ca", agent.CertFile}
		if s.kind == bmv2 {
			tlsFlags = []string{
				"--grpc-server-ssl", "--grpc-server-cert", server.CertFile, "--grpc-server-key", server.KeyFile,
				"--grpc-server-with-client-auth", "--grpc-server-cacert", agent.CertFile,
			}
		}
		s.start(tlsFlags...)
		trust := []string{"--tls-ca", server.CertFile, "--tls-server-name", "switch"}
		for _, flags := range [][]string{nil, trust} {
			c := s.startAgent(s.address, flags...)
			if reason := c.ReadStatus().Switch.Error; !strings.Contains(reason, "TLS settings") {
				t.Errorf("with the flags %v the reason is %q", flags, reason)
			}
			c.Kill()
		}
		s.startAgent(s.address, append(trust, "--tls-cert", agent.CertFile, "--tls-key", agent.KeyFile)...).Commit(makeFourStreams().FormatXML())
		s.expectVerdicts(frameCase{1, 100, true}, frameCase{1, 101, false})
	})
}

// Controllers connect and disconnect with the same election id, as a restarted agent does.
func TestElectionIDIsReusableAfterClose(t *testing.T) {
	runOnEachSwitch(t, func(t *testing.T, s *switchProcess) {
		for range 5 {
			testutil.Must(t, s.connectPrimary(newSamplePipeline(t), p4rt.Options{}).Close())
		}
	})
}

// The sample program uses more P4 constructs than PSFP needs.
func TestInterpreterMatchesBMv2OnSampleProgram(t *testing.T) {
	requireBMv2(t)
	bridgetest.Run(t, func(t *testing.T) {
		const markerAddress = 0x02000000EEEE
		tables, random := sample.NewTables(), rand.New(rand.NewPCG(3, 4))
		entries := []*table.Entry{
			tables.NewGroupEntry(1, 1, 2), tables.NewFloodEntry(markerAddress, 1), tables.NewFloodEntry(1, 1), tables.NewForwardEntry(2, 2, 7), tables.NewFloodEntry(3, 9),
			tables.NewBucketEntry(2, table.Meter{Burst: 10 * sample.FrameSize}), tables.NewBucketEntry(9, table.Meter{Rate: 125_014, Burst: 1 << 30}),
		}
		for priority := range int32(20) {
			mask, low := 1+random.Uint64N(15), 2+random.Uint64N(16)
			entries = append(entries, tables.NewRuleEntry(priority+1, table.Match{Value: random.Uint64() & mask, Bound: mask},
				table.Match{Value: low, Bound: low + random.Uint64N(16)}, random.Uint64()))
		}
		targets, clients := []*switchProcess{startSwitch(t, interpreter, 3), startSwitch(t, bmv2, 3)}, []*p4rt.Client{}
		for _, s := range targets {
			c := s.connectPrimary(newSamplePipeline(t), p4rt.Options{})
			for _, e := range entries {
				testutil.Must(t, c.Write(t.Context(), []table.Update{{New: e}}))
			}
			clients = append(clients, c)
		}
		operand := func() uint64 {
			return []uint64{random.Uint64N(16), 1<<48 - 1 - random.Uint64N(2), random.Uint64() >> 16}[random.IntN(3)]
		}
		for range *frameCount {
			// A frame that recirculates would be overtaken by its marker.
			operation := []uint8{sample.Lookup, sample.PopOption, uint8(random.IntN(sample.CountPasses)), uint8(random.IntN(sample.CountPasses))}[random.IntN(4)]
			frame := sample.BuildFrame(operation, operand(), operand())
			frame[sample.HeaderSize] = uint8(random.Uint32())
			if diff := cmp.Diff(targets[1].sendFrame(0, frame), targets[0].sendFrame(0, frame)); diff != "" {
				t.Fatalf("%x (-BMv2 +embedded):\n%s", frame, diff)
			}
		}

		var counts [2][]device.Count
		for i, c := range clients {
			readBack, err := c.ReadEntries(t.Context(), tables.All())
			testutil.Must(t, err)
			for _, e := range entries {
				if len(readBack) != len(entries) || !slices.ContainsFunc(readBack, e.Equal) {
					t.Fatalf("%s has the entries %v, which lack %v", targets[i].kind, readBack, e)
				}
			}
			direct, err := c.ReadDirect(t.Context(), entries[1:5])
			testutil.Must(t, err)
			cells, err := c.ReadCounter(t.Context(), "arrivals")
			testutil.Must(t, err)
			counts[i] = append(direct, cells...)
		}
		if !slices.Equal(counts[0], counts[1]) {
			t.Errorf("the embedded switch counts %v, and BMv2 %v", counts[0], counts[1])
		}
	})
}
