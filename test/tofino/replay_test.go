package tofino

import (
	"bytes"
	"encoding/csv"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/psfpd/psfpd/internal/cli/client"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/testutil"
)

var (
	rounds = flag.Int("rounds", 2, "how many random configurations of each kind a profile gets")
	frames = flag.Int("frames", 120, "how many random frames are compared in each")
	seed   = flag.Int("seed", 1, "the seed of the first configuration")
)

// A verdict is what `psfpd replay` says of a frame.
type verdict struct {
	drop
	outputs []output
}

// runReplay runs the inputs through a configuration, at the times when they were sent.
func (s *simulator) runReplay(c *config, inputs []input, flags ...string) []verdict {
	s.t.Helper()
	args := slices.Concat([]string{"replay", "--config", s.writeFile("config.xml", c.encodeXML()), "--verdicts", "-"},
		listPortFlags(), flags)
	outputFile := func(port int) string { return filepath.Join(s.work, fmt.Sprintf("out%d.pcap", port)) }
	for port := range s.cables {
		var capture bytes.Buffer
		w := pcapgo.NewWriterNanos(&capture)
		testutil.Must(s.t, w.WriteFileHeader(65535, layers.LinkTypeEthernet))
		for _, in := range inputs {
			if n := len(in.octets); in.port == port {
				info := gopacket.CaptureInfo{Timestamp: time.Unix(0, int64(in.sent)), CaptureLength: n, Length: n}
				testutil.Must(s.t, w.WritePacket(info, in.octets))
			}
		}
		args = append(args, fmt.Sprintf("--out=eth%d=%s", port, outputFile(port)),
			fmt.Sprintf("--in=eth%d=%s", port, s.writeFile(fmt.Sprintf("in%d.pcap", port), capture.String())))
	}
	entries, err := csv.NewReader(bytes.NewReader(runCommand(s.t, args...))).ReadAll()
	testutil.Must(s.t, err)

	outputs := map[uint32][]output{}
	for port := range s.cables {
		capture, err := os.ReadFile(outputFile(port))
		testutil.Must(s.t, err)
		r, err := pcapgo.NewReader(bytes.NewReader(capture))
		testutil.Must(s.t, err)
		for {
			octets, _, err := r.ReadPacketData()
			if errors.Is(err, io.EOF) {
				break
			}
			testutil.Must(s.t, err)
			serial, _ := parseSerial(octets)
			outputs[serial] = append(outputs[serial], output{port, octets})
		}
	}
	filter, fate := slices.Index(entries[0], "filter"), slices.Index(entries[0], "verdict")
	verdicts := make([]verdict, len(inputs))
	for i, in := range inputs {
		verdicts[i] = verdict{drop{entries[i+1][filter], entries[i+1][fate]}, outputs[in.serial]}
	}
	return verdicts
}

// compareVerdict fails unless the switch did with a frame what replay did.
func (r *tester) compareVerdict(in input, want verdict) {
	r.t.Helper()
	if diff := cmp.Diff(want.outputs, r.getOutputs(in)); diff != "" {
		r.t.Errorf("%x into eth%d at %d, to which replay says %v (-replay +Tofino):\n%s",
			in.octets[:64], in.port, in.sent, want.drop, diff)
	}
}

func TestRandomFramesMatchReplay(t *testing.T) {
	runOnEachProfile(t, func(t *testing.T, s *simulator) {
		c, r := s.startAgent("--timers", "2"), s.newTester()
		untimed, timed := map[string]int{}, map[string]int{}
		for round := range *rounds {
			n := *seed + round + 1000*slices.Index(listProfiles(), s.profile)
			compareUntimed(c, r, newGenerator(n, false), untimed)
			c.restoreFactoryConfig()
			// The offsets have either sign, and are no multiple of a cell.
			offsets := []time.Duration{370 * time.Millisecond, -610 * time.Millisecond}
			compareTimed(c, r, newGenerator(n, true), offsets[round%2], timed)
			c.restoreFactoryConfig()
			if t.Failed() {
				t.Fatalf("the seed was %d", *seed+round)
			}
		}
		t.Logf("frames by verdict: %v with static gates, %v with cyclic ones", untimed, timed)
		for _, fate := range []string{"pass", "drop-sdu", "drop-gate", "drop-meter"} {
			if untimed[fate]+timed[fate] == 0 {
				t.Errorf("no frame had the verdict %s", fate)
			}
		}
	})
}

// compareUntimed compares frames, counters and latches, and adds the verdicts to seen.
func compareUntimed(c *controller, r *tester, g *generator, seen map[string]int) {
	config := g.drawConfig()
	c.Commit(config.encodeXML())
	c.waitForSchedules()
	var inputs []input
	for range *frames {
		inputs = append(inputs, r.send(pickOne(g, 0, 0, 1, 2), g.drawFrame()))
	}
	counts, latches := map[drop]uint64{}, map[client.Latch]bool{}
	for i, want := range c.runReplay(config, inputs) {
		r.compareVerdict(inputs[i], want)
		seen[want.verdict]++
		counts[want.drop]++
		if latch, ok := g.latches[want.drop]; ok {
			latches[latch] = true
		}
	}

	status := c.getStatus()
	for _, stream := range status.Streams[1:] {
		count := func(verdict string) uint64 { return counts[drop{fmt.Sprint(stream.Filter), verdict}] }
		want := &client.Frames{
			Passed:  count("pass") + count("drop-forwarding"),
			DropSDU: count("drop-sdu"), DropGate: count("drop-gate"), DropMeter: count("drop-meter"),
		}
		if diff := cmp.Diff(want, stream.Frames); diff != "" {
			c.t.Errorf("the counters of filter %d (-replay +Tofino):\n%s", stream.Filter, diff)
		}
	}
	set := map[client.Latch]bool{}
	for _, latch := range status.Latches {
		set[latch] = true
	}
	if diff := cmp.Diff(latches, set); diff != "" {
		c.t.Errorf("the latches (-replay +Tofino):\n%s", diff)
	}
	seen["latches"] += len(set)

	runCommand(c.t, "clear-latch", "--all", "--state-dir", c.agent.StateDir)
	if left := c.getStatus().Latches; len(left) > 0 {
		c.t.Errorf("after clear-latch, these are set: %v", left)
	}
}

// compareTimed compares frames through cyclic gates, whose schedules change halfway.
func compareTimed(c *controller, r *tester, g *generator, offset time.Duration, seen map[string]int) {
	// The lead is time enough to commit the change before it is due.
	const lead = 20 * cell
	config, lines := g.drawConfig(), grid(offset)
	config.offset = offset
	c.Commit(config.encodeXML())
	c.waitForSchedules()

	// A frame that may have crossed an edge may also have taken the octets of the
	// next cell. So the next frame waits until that cell's slice has ended.
	var inputs []input
	sharp, earliest := 0, r.clock.Now()
	sendUntil := func(done func() bool) {
		for !done() {
			if len(inputs) > 10**frames {
				c.t.Fatalf("the simulator is too slow: only %d of %d frames kept clear of the edges", sharp, len(inputs))
			}
			r.sleepUntil(lines.findSendTime(max(earliest, r.clock.Now())))
			in := r.send(pickOne(g, 0, 0, 1, 2), g.drawFrame())
			inputs = append(inputs, in)
			if lines.isUnambiguous(in) {
				sharp++
			} else {
				earliest = in.done + model.NetworkTime(5*cell)
			}
		}
	}
	sendUntil(func() bool { return sharp >= *frames/2 })

	now := r.clock.Now()
	change := now - model.NetworkTime(lines.getPhase(now)) + model.NetworkTime(lead)
	edit := g.drawScheduleChange(change + model.NetworkTime(offset))
	c.Commit(edit.encodeXML())
	if r.clock.Now() > change-model.NetworkTime(cell) {
		c.t.Fatalf("the simulator is too slow: a commit took %v", time.Duration(r.clock.Now()-now))
	}
	sendUntil(func() bool { return r.clock.Now() > change })
	before := sharp
	sendUntil(func() bool { return sharp >= before+*frames/2 })

	for i, want := range c.runReplay(config, inputs, fmt.Sprintf("--edit=%d=%s", now, c.writeFile("edit.xml", edit.encodeXML()))) {
		if lines.isUnambiguous(inputs[i]) {
			r.compareVerdict(inputs[i], want)
			seen[want.verdict]++
		} else {
			seen["not compared"]++
		}
	}
}
