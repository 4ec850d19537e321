package plan_test

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/testutil/plantest"
	"github.com/psfpd/psfpd/translate"
	"github.com/psfpd/psfpd/translate/plan"
)

func TestPlanRejectsUnenforceableConfig(t *testing.T) {
	makeGateChange := func(intervals ...time.Duration) *model.Change {
		return &model.Change{Gates: []*model.Gate{plantest.NewCyclicGate(3, intervals...)}}
	}
	makeIdentityChange := func(id model.Identity) *model.Change { return &model.Change{Identities: []*model.Identity{&id}} }
	c1 := model.Component{Bridge: "br0", Name: "c1"}
	vlan := []model.VIDRange{{First: 5, Last: 9}}
	for message, c := range map[string]*model.Change{
		"stream gate 3: the intervals add up to 1.999µs, and a cycle must be from 2µs to 2.1s": makeGateChange(1000, 999),
		"stream gate 3: the intervals add up to 2.100000001s": makeGateChange(2*time.Second,
			100*time.Millisecond+1),
		"entry 0 is open for 500ns, which vanishes in this cycle's steps of 2.048µs": makeGateChange(500, 2*time.Second-500),

		"stream identity 0: eth9 is no port of the switch, which has eth0, eth1, eth2": makeIdentityChange(model.Identity{
			InFacingOutput: []string{"eth9"},
		}),
		"put the receiving port in out-facing/input-port": makeIdentityChange(model.Identity{
			InFacingInput: []string{"eth0"},
		}),
		"VID 4095 is reserved": makeIdentityChange(model.Identity{
			Method: model.Active, Up: &model.Header{VLAN: model.Some[uint16](4095)},
		}),
		"vlan 0 means untagged here": makeIdentityChange(model.Identity{
			Method: model.IP, Header: model.Header{Tagging: model.TaggingTagged, VLAN: model.Some[uint16](0)},
		}),
		"10.0.0.1 and ::1 are of different IP versions": makeIdentityChange(model.Identity{
			Method: model.IP,
			Flow:   &model.Flow{Source: netip.MustParseAddr("10.0.0.1"), Destination: netip.IPv6Loopback()},
		}),

		"stream filter 1: there is no stream gate 8": {Filters: []*model.Filter{{Ref: plantest.NewRef(1), Gate: 8}}},
		"interface eth1: the PVID is 4096": {
			Topology: &model.Topology{Interfaces: []model.Interface{{Name: "eth1", PVID: 4096}}},
		},
		"interface eth0: both br0/c0 and br0/c1 could police it": {
			Topology: &model.Topology{Components: []model.Component{plantest.NewRef(0).Component, c1}},
			Gates:    []*model.Gate{plantest.NewOpenGate(0), {Ref: model.Ref{Component: c1}}},
			Filters:  []*model.Filter{{Ref: plantest.NewRef(0)}, {Ref: model.Ref{Component: c1}}},
		},
		"there is no port 3; the bridge has 1 (eth0), 2 (eth1), 131 (eth2)": {
			Forwarding: &model.Forwarding{Destinations: []*model.Destination{{VLANs: vlan, Forward: []uint32{3}}}},
		},
		"another entry has a different control for one of its ports in VLAN 9": {
			Forwarding: &model.Forwarding{Registrations: []*model.Registration{
				{VLANs: vlan, Tagged: []uint32{1}},
				{VLANs: []model.VIDRange{{First: 9, Last: 12}}, Untagged: []uint32{1}},
			}},
		},
	} {
		t.Run(message, func(t *testing.T) {
			plantest.NewSwitch(t, plantest.NewTarget(t, nil)).AssertRejected(c, false, message)
		})
	}
}

func TestPlanAcceptsMinAndMaxCycleTime(t *testing.T) {
	sw := plantest.NewSwitch(t, plantest.NewTarget(t, nil))
	sw.Commit(&model.Change{
		Gates: []*model.Gate{plantest.NewCyclicGate(0, 1, 1999), plantest.NewCyclicGate(1, 2*time.Second, 100*time.Millisecond)},
	})
	for id, want := range []time.Duration{1, 2048} {
		if g, _ := sw.PSFP().Gate(plantest.NewRef(uint32(id)), sw.Now); g.Step != want || !g.Running {
			t.Errorf("gate %d has steps of %v, want %v", id, g.Step, want)
		}
	}
}

func TestPolicerSelectsComponentOfPort(t *testing.T) {
	named, other := model.Component{Bridge: "b", Name: "eth1"}, model.Component{Bridge: "b", Name: "other"}
	topology := model.Topology{
		Components: []model.Component{plantest.NewRef(0).Component, named, other},
		Interfaces: []model.Interface{{Name: "eth0", Component: other}},
	}
	ports := plantest.NewTarget(t, nil).Ports
	for i, want := range []model.Component{other, named, plantest.NewRef(0).Component} {
		got, err := topology.FindPolicer(ports[i].Name, ports, func(model.Component) bool { return true })
		if got != want || err != nil {
			t.Errorf("%s is policed by %v (%v), want %v", ports[i].Name, got, err, want)
		}
	}
}

func TestPlanRejectsInstanceSharedByTwoPipes(t *testing.T) {
	target := plantest.NewTarget(t, nil)
	target.SetKind(pipeline.Tofino)
	sw := plantest.NewSwitch(t, target)
	c := plantest.NewStreams(0, 2)
	c.Identities[1].OutFacingInput = []string{"eth2"}
	sw.AssertRejected(c, false,
		"stream gate 0: eth0 and eth2 share it, but recirculate into different pipes, through ports 68 and 196")

	c.Gates, c.Filters[1].Gate = append(c.Gates, plantest.NewOpenGate(1)), 1
	c.Meters[1].AllRed.Enabled = true
	sw.Commit(c)
	if probe, ok := sw.PSFP().LatchProbe(model.LatchRef{Ref: plantest.NewRef(1), Kind: model.AllRed}); !ok || probe.Fields["port"] != 196 {
		t.Errorf("the latch of a meter in the second pipe is read by %v", probe)
	}
}

func TestNewRejectsInvalidPorts(t *testing.T) {
	for message, port := range map[string]model.Port{
		"number 255 is reserved": {Name: "x", Number: 255},
		"number 254 is reserved": {Name: "x", Number: 254},
		"eth1=1 and x=1 have":    {Name: "x", Number: 1},
		"eth1=1 and eth1=9 have": {Name: "eth1", Number: 9},
	} {
		target := plantest.NewTarget(t, nil)
		target.Ports = append(target.Ports, port)
		if _, err := plan.New(translate.Features(), target, 1); err == nil || !strings.Contains(err.Error(), message) {
			t.Errorf("got %v, want %q", err, message)
		}
	}
}
