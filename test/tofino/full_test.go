package tofino

import (
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/p4v1"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
	"github.com/psfpd/psfpd/internal/testutil"
)

// A fullSize is a profile's size in P4-PSFP, and the entries that its identities take.
type fullSize struct {
	streams    int
	identities string
	// sharedFilters counts the filters beyond one for each stream.
	sharedFilters int
}

func getFullSize(profile string) fullSize {
	return map[string]fullSize{
		"null":       {35_840, "null identities on a port", 64},
		"source-mac": {4_096, "source MAC identities on a port", 64},
		"ip-exact":   {32_768, "exact IP identities on a port", 0},
		"ip-ternary": {2_048, "wildcard identities", 64},
	}[profile]
}

const (
	fullGates  = 4_096
	fullSlices = 2_048
	fullSDU    = 200
)

// drawFullSizeStream returns a frame with random keys, and what identifies it in a profile.
func drawFullSizeStream(profile string, random *rand.Rand) (frame, string) {
	address := streamAddress + model.MAC(random.Uint64N(1<<39))
	f := frame{destination: address, source: talker, tagged: true, vid: 100 + random.IntN(3900)}
	tag := formatLeaf("tagged", "tagged") + formatLeaf("vlan", f.vid)
	switch profile {
	case "null":
		return f, formatElement("null-stream-identification", formatLeaf("destination-mac", address), tag)
	case "source-mac":
		f.destination, f.source = streamAddress, address
		return f, formatElement("smac-vlan-stream-identification", formatLeaf("source-mac", address), tag)
	}
	f.from, f.to = netip.MustParseAddr("192.0.2.1"), netip.AddrFrom4([4]byte{198, 51, 100, byte(address)})
	f.fromPort, f.toPort = 4000, 1+random.IntN(65535)
	match := formatLeaf("destination-mac", address) + tag + formatLeaf("ip-destination", f.to) + formatLeaf("next-protocol", "udp") +
		formatLeaf("destination-port", f.toPort)
	if profile == "ip-exact" {
		match += formatLeaf("ip-source", f.from) + formatLeaf("dscp", 0) + formatLeaf("source-port", f.fromPort)
	}
	return f, formatElement("ip-stream-identification", match)
}

// buildFullSizeConfig returns all the streams, gates and slices of a profile, and a frame of
// each stream. Each has a meter with both buckets.
func buildFullSizeConfig(profile string) (*config, []frame) {
	random, size := rand.New(rand.NewPCG(uint64(*seed), 802)), getFullSize(profile)
	c, streams := &config{}, make([]frame, size.streams)
	for id := range streams {
		var match string
		streams[id], match = drawFullSizeStream(profile, random)
		c.addIdentity(id, id, formatPorts("input-port", 0), match)
		c.addFilter(id, id%fullGates, fullSDU,
			formatLeaf("stream-handle", id), formatLeaf("priority-spec", "wildcard"), formatLeaf("flow-meter-ref", id))
		c.addMeter(id, model.Meter{CIR: 1e6 + 1000*uint64(id), CBS: 10_000, EIR: 1e6, EBS: 10_000})
	}
	for id := size.streams; id < size.streams+size.sharedFilters; id++ {
		c.addFilter(id, 0, fullSDU, formatLeaf("stream-handle", id), formatLeaf("priority-spec", "wildcard"))
	}
	// The first gates are cyclic. Only one edge of a slice is odd, or some would count as two.
	const (
		slicesOfGate = 4
		cycle        = time.Duration(1 << 30)
	)
	for id := range fullGates {
		var list []slice
		if id < fullSlices/slicesOfGate {
			for range slicesOfGate {
				open := 100*time.Millisecond + time.Duration(random.IntN(100e6))
				list = append(list, slice{length: cycle/slicesOfGate - open}, slice{length: open, open: true})
			}
			c.addGate(id, formatSchedule(0, list...))
		} else {
			c.addGate(id, formatLeaf("admin-gate-states", "open"))
		}
	}
	return c, streams
}

// insertForeignGroup adds a multicast group, under the election id of the agent.
func (s *simulator) insertForeignGroup() {
	remote, err := wire.Dial(p4runtimeAddress, nil)
	testutil.Must(s.t, err)
	request, err := proto.Marshal(&p4v1.WriteRequest{ElectionId: &p4v1.Uint128{Low: 1}})
	testutil.Must(s.t, err)
	var group wire.Entity
	group.Reset(wire.MulticastGroup, 20_000)
	_, err = remote.Call(s.t.Context(), wire.Write, wire.AppendUpdate(request, p4v1.Update_INSERT, &group))
	testutil.Must(s.t, err)
	testutil.Must(s.t, remote.Close())
}

func TestFullSizeLoadAuditAndRestart(t *testing.T) {
	runOnEachProfile(t, func(t *testing.T, s *simulator) {
		c, r := s.startAgent("--audit-every", "1m"), s.newTester()
		config, streams := buildFullSizeConfig(s.profile)
		timed := func(what string, do func()) {
			start := time.Now()
			do()
			t.Logf("%s took %v", what, time.Since(start).Round(time.Second))
		}
		timed("the commit", func() { c.Commit(config.encodeXML()) })
		c.waitForTimeSync()

		size := getFullSize(s.profile)
		want := map[string]int{
			"stream filters": size.streams + size.sharedFilters, "flow meters": size.streams, size.identities: size.streams,
			"stream gates": fullGates, "time slices": fullSlices,
		}
		for _, have := range c.getTableUsage() {
			if n, ok := want[have.Name]; ok && (int(have.Used) != n || int(have.Size) != n) {
				t.Errorf("%s: %d of %d are used, want all of %d", have.Name, have.Used, have.Size, n)
			}
			delete(want, have.Name)
		}
		if len(want) > 0 {
			t.Errorf("the agent does not report %v", want)
		}

		// Of two frames, the first is too large, and so has left by the time of the second if it is not dropped.
		polices := func() {
			for _, id := range []int{len(streams)/2 - 1, len(streams)/2 + 777, len(streams) - 2, len(streams) - 1} {
				large, small := streams[id], streams[id]
				large.size, small.size = 12+fullSDU+1, 12+fullSDU
				dropped, passed := r.sendAsync(0, large), r.sendAsync(0, small)
				s.waitUntil("a frame to pass", func() bool { return len(r.getOutputs(passed)) == 2 })
				if len(r.getOutputs(dropped)) > 0 {
					t.Errorf("stream %d is not policed", id)
				}
			}
		}
		polices()
		timed("status", func() {
			if last := c.getStatus().Streams[len(streams)-1].Frames; last == nil || last.Passed != 1 || last.DropSDU != 1 {
				t.Errorf("the last stream has counted %+v", last)
			}
		})

		s.insertForeignGroup()
		timed("the wait for an audit", func() {
			if updates := c.waitForLogLine(1, `is repaired" updates=(\d+)\n`); updates != "1" {
				t.Errorf("the audit wrote %s updates, to take one group away", updates)
			}
		})
		if n := strings.Count(c.agent.Output(), "reconciled"); n != 1 {
			t.Errorf("the agent has connected %d times", n)
		}
		timed("the restart", func() {
			if updates := c.restart(); updates != "0" {
				t.Errorf("the restarted agent wrote %s updates", updates)
			}
		})
		polices()
	})
}
