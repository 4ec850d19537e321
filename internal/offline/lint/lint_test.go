package lint_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/offline/lint"
	"github.com/psfpd/psfpd/translate"
)

func listPorts() []model.Port { return []model.Port{{Name: "eth0"}, {Name: "eth1", Number: 1}} }

func newRef(id uint32) model.Ref {
	return model.Ref{Component: model.Component{Bridge: "br0", Name: "c0"}, ID: id}
}

func newNullIdentity(index uint32, mac model.MAC, vlan uint16, on ...string) *model.Identity {
	return &model.Identity{
		Index: index, Handle: index, OutFacingInput: on,
		Header: model.Header{MAC: model.Some(mac), VLAN: model.Some(vlan)},
	}
}

func newIPIdentity(index uint32, flow model.Flow) *model.Identity {
	return &model.Identity{Index: index, Handle: index, Method: model.IP, Flow: &flow}
}

func newControlEntry(index uint32, open bool, ns uint32) model.ControlEntry {
	return model.ControlEntry{Index: index, GateState: model.GateState{Open: open}, Interval: model.Some(ns)}
}

// newValidConfig returns one stream that causes no warning.
func newValidConfig() *model.Change {
	return &model.Change{
		Topology:   &model.Topology{Components: []model.Component{newRef(0).Component}},
		Identities: []*model.Identity{newNullIdentity(1, 0xA, 5, "eth0")},
		Filters: []*model.Filter{{Ref: newRef(10), Handle: model.Some[uint32](1), MaxSDU: 500, Gate: 1,
			Meter: model.Some[uint32](1)}},
		Gates: []*model.Gate{{Ref: newRef(1), Enabled: true, Schedule: model.Schedule{
			Entries: []model.ControlEntry{newControlEntry(0, true, 4000), newControlEntry(1, false, 6000)},
			Cycle:   model.Some(model.Rational{Numerator: 1, Denominator: 100_000}),
		}}},
		Meters: []*model.Meter{{Ref: newRef(1), CIR: 1e6, CBS: 516}},
	}
}

func TestPSFPWarnings(t *testing.T) {
	type config = *model.Change
	addIdentities := func(more ...*model.Identity) func(config) {
		return func(c config) { c.Identities = append(c.Identities, more...) }
	}
	setList := func(entries ...model.ControlEntry) func(config) {
		return func(c config) { c.Gates[0].Schedule.Entries = entries }
	}
	addPriorityFilters := func(n uint8) func(config) {
		return func(c config) {
			for p := range n {
				c.Filters = append(c.Filters, &model.Filter{Ref: newRef(uint32(p)), Priority: model.Some(p), Gate: 1})
			}
		}
	}
	host := netip.MustParseAddr("2001:db8::1")
	for _, c := range []struct {
		name string
		edit func(config)
		// want is part of the only warning, or empty for none.
		want string
	}{
		{"clean", func(config) {}, ""},
		{
			"unused meter", func(c config) { c.Filters[0].Meter.Set = false }, "flow meter 1: " +
				"committed-burst-size 516 is smaller than the largest frame (1522 octets, as no stream filter uses",
		},
		{
			"burst", func(c config) { c.Meters[0].CBS-- },
			"flow meter 1: committed-burst-size 515 is smaller than the largest frame (516 octets",
		},
		{"burst with no SDU limit", func(c config) { c.Filters[0].MaxSDU = 0 }, "(1522 octets"},
		{"excess burst", func(c config) { c.Meters[0].EIR, c.Meters[0].EBS = 1, 100 }, "never yellow"},
		{
			"coupled bursts add up", func(c config) {
				c.Meters[0].EIR, c.Meters[0].EBS, c.Meters[0].Coupled = 1, 100,
					true
			}, "",
		},
		{"all yellow", func(c config) { c.Meters[0] = &model.Meter{Ref: newRef(1), EIR: 1, EBS: 516} }, ""},
		{"no rate", func(c config) { c.Meters[0].CIR = 0 }, "its rate is 0"},
		{"disabled meter", func(c config) { c.Meters[0].CBS, c.Meters[0].Disabled = 1, true }, ""},
		{"closed list", setList(newControlEntry(0, false, 10000)), "never opens: no open entry"},
		{"closed gate", setList(), "never opens: admin-gate-states is closed"},
		{"deny gate", func(c config) { setList()(c); c.Gates[0].Enabled = false }, ""},
		{"named deny gate", func(c config) { setList()(c); c.Gates[0].Description = "deny" }, ""},
		{"name", func(c config) { c.Meters[0].CBS, c.Meters[0].Description = 1, "a\n" }, `flow meter 1 ("a\n"): `},
		{"disabled gate", func(c config) { c.Gates[0].Enabled, c.Gates[0].Admin.Open = false, true }, "gate-enable is false"},
		{"staged", func(c config) { c.Gates[0].Staged = true }, "only staged"},
		{"cut off", setList(newControlEntry(0, true, 4000), newControlEntry(1, false, 6001)), "(10.001 µs) is longer than its cycle (10 µs): entry 1 is cut off after 6 µs"},
		{"unreached", setList(newControlEntry(0, true, 10000), newControlEntry(4, false, 1), newControlEntry(7, true, 1)), "entries 4 and 7 never run"},
		{"short list", setList(newControlEntry(0, true, 1)), ""},
		{"no interval", setList(model.ControlEntry{Index: 3}, newControlEntry(4, true, 1)), "entry 3 has no interval, so it takes no time"},
		{"no interval in the last entry", setList(newControlEntry(0, true, 1), model.ControlEntry{Index: 3}), "holds until the cycle ends"},
		{"no octets", func(c config) { c.Gates[0].Schedule.Entries[0].OctetMax.Set = true }, "no frame fits"},
		{"few octets", func(c config) { c.Gates[0].Schedule.Entries[0].OctetMax = model.Some[uint32](499) }, "less than one SDU of 500"},
		{"tiny SDU", func(c config) { c.Filters[0].MaxSDU = 47 }, "drops every frame"},
		{"wildcard filter first", func(c config) { c.Filters = append(c.Filters, &model.Filter{Ref: newRef(9), Gate: 1}) }, "stream filter 10: hidden by stream filter 9:"},
		{"wildcard filter last", func(c config) { c.Filters = append(c.Filters, &model.Filter{Ref: newRef(11), Gate: 1}) }, ""},
		{"disabled filter first", func(c config) { c.Filters = append(c.Filters, &model.Filter{Ref: newRef(9), Disabled: true}) }, ""},
		{"seven priorities", addPriorityFilters(7), ""},
		{"eight priorities", addPriorityFilters(8), "hidden by stream filters 0, 1, 2, 3, 4, 5, 6 and 7"},
		{"unknown handle", func(c config) { c.Filters[0].Handle.Value = 2 }, "no stream identity produces handle 2,"},
		{"handle of another port", func(c config) {
			other := model.Component{Bridge: "br0", Name: "eth0"}
			c.Topology.Components = append(c.Topology.Components, other)
		}, "handle 1 on a port that component br0/c0 polices (eth1)"},
		{"no port", func(c config) {
			c.Topology.Components = append(c.Topology.Components, model.Component{Bridge: "b", Name: "eth0"}, model.Component{Bridge: "b", Name: "eth1"})
		}, "component br0/c0 polices no port"},
		{"output identity with no input", addIdentities(&model.Identity{Index: 2, Handle: 9, Method: model.Active, OutFacingOutput: []string{"eth1"}}), "frames of handle 9 as they are sent"},
		{"same identity", addIdentities(newNullIdentity(2, 0xA, 5, "eth0")), "stream identity 2: hidden by stream identity 1:"},
		{"one port more", addIdentities(newNullIdentity(2, 0xA, 5, "eth0", "eth1")), ""},
		{"any VLAN first", addIdentities(newNullIdentity(0, 0xA, 0)), "stream identity 1: hidden by stream identity 0:"},
		{"any VLAN last", addIdentities(newNullIdentity(2, 0xA, 0)), ""},
		{"port by port", addIdentities(newNullIdentity(2, 0xA, 5, "eth1"), newNullIdentity(3, 0xA, 5)), "hidden by stream identities 1 and 2"},
		{"source is not destination", addIdentities(&model.Identity{Method: model.SourceMAC, Header: newNullIdentity(0, 0xA, 5).Header}), ""},
		{"IP hides no other frames", addIdentities(newIPIdentity(0, model.Flow{})), ""},
		{"wider flow first", addIdentities(newIPIdentity(2, model.Flow{Destination: host}), newIPIdentity(3, model.Flow{Destination: host, Protocol: 17})), "stream identity 3: hidden by stream identity 2"},
		{"another host", addIdentities(newIPIdentity(2, model.Flow{Destination: host}), newIPIdentity(3, model.Flow{Destination: host.Next()})), ""},
		{"oversize latch", func(c config) { c.Filters[0].Oversize.IsSet = true }, "while stream-blocked-due-to-oversize-frame-enabled is false"},
		{"gate latch", func(c config) { c.Gates[0].InvalidRx.IsSet = true }, "while gate-closed-due-to-invalid-rx-enable is false"},
		{"octet latch", func(c config) { c.Gates[0].OctetsExceeded.IsSet = true }, "while gate-closed-due-octets-exceeded-enable is false"},
		{"meter latch", func(c config) { c.Meters[0].AllRed.IsSet = true }, "while mark-all-frames-red-enable is false"},
		{"enabled latch", func(c config) { c.Meters[0].AllRed = model.Latch{Enabled: true, IsSet: true} }, ""},
	} {
		config := newValidConfig()
		c.edit(config)
		got := lint.Check(translate.Features(), config, listPorts(), 0)
		if c.want == "" && len(got) > 0 || c.want != "" && (len(got) != 1 || !strings.Contains(got[0].String(), c.want)) {
			t.Errorf("%s: got %v, want %q", c.name, got, c.want)
		}
	}
}
