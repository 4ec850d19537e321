package lldp

import (
	"fmt"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/schema"
	"github.com/psfpd/psfpd/internal/feature"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/translate/plan/bind"
)

const timerInterval = 100 * time.Millisecond

// fixture is an agent with one port, on a clock that the test moves.
type fixture struct {
	agent
	t      *testing.T
	device *gen.Device
	start  time.Time
	now    time.Duration
	link   linkStatus
	// sent holds "TIME/TTL" for each frame, and notified the time of each notification.
	sent, notified []string
	last           *parsedPDU
}

func listTestPorts() []model.Port { return []model.Port{{Name: "eth0", Number: 4}} }

func newTestSystem() feature.System {
	return feature.System{Hostname: "cell-1", ManagementAddress: netip.MustParseAddr("192.0.2.7")}
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{t: t, device: bind.DecodeDevice(bind.NewFactoryConfig(listTestPorts())), start: time.Unix(1000, 0)}
	f.applyConfig()
	return f
}

func (f *fixture) applyConfig() {
	f.configure(newAgentConfig(f.device, listTestPorts(), newTestSystem()))
}

func (f *fixture) getPortNode() *portNode {
	return f.device.GetOrCreateLldp().GetOrCreatePort("eth0", model.NearestBridge.String())
}

func (f *fixture) runUntil(end time.Duration) {
	for ; f.now < end; f.now += timerInterval {
		result := f.runTimers(f.start.Add(f.now), func(uint16) linkStatus { return f.link })
		f.recordFrames(result.frames)
		if result.notification != nil {
			f.notified = append(f.notified, f.now.String())
		}
	}
}

func (f *fixture) recordFrames(frames []feature.Frame) {
	for _, frame := range frames {
		var err error
		f.last, err = parseFrame(frame.Data)
		if err != nil || frame.Port != 4 {
			f.t.Fatalf("port %d sends %x: %v", frame.Port, frame.Data, err)
		}
		f.sent = append(f.sent, fmt.Sprintf("%v/%.0f", f.now, f.last.TimeToLive.Seconds()))
	}
}

func (f *fixture) expectSent(want string) {
	f.t.Helper()
	if got := strings.Join(f.sent, " "); got != want {
		f.t.Errorf("sent %q, want %q", got, want)
	}
	f.sent = nil
}

func (f *fixture) receiveFrom(chassis string, ttl time.Duration, name string) {
	s := systemInfo{Chassis: identifier{chassisSubtypeLocal, chassis}, Port: identifier{portSubtypeName, "p"}, TimeToLive: ttl, Name: &name}
	frame, _ := s.encodeFrame(net.HardwareAddr{2, 0, 0, 0, 0, 9})
	f.receiveFrame(4, frame, f.start.Add(f.now))
}

func (f *fixture) listNeighbors() []neighbor { return f.getStatus().Ports[0].Neighbors }

func TestFastTransmissionPrecedesNormalInterval(t *testing.T) {
	f := newFixture(t)
	f.runUntil(70 * time.Second)
	f.expectSent("0s/121 1s/121 2s/121 3s/121 33s/121 1m3s/121")
	want := systemInfo{
		Chassis: f.chassis, Port: identifier{portSubtypeName, "eth0"}, TimeToLive: 121 * time.Second,
		PortDescription: new("eth0"), Name: new("cell-1"), Description: new(systemDescription),
		Capabilities: &systemCapabilities{0x104, 0x104}, Addresses: []managementAddress{{familyIPv4, "\xc0\x00\x02\x07", interfaceSubtypePortNumber, 5}},
	}
	if diff := cmp.Diff(want, f.last.systemInfo); diff != "" || want.Chassis.Subtype != chassisSubtypeMAC {
		t.Error(diff, want.Chassis)
	}

	f.receiveFrom("a", time.Hour, "")
	f.runUntil(80 * time.Second)
	f.expectSent("1m10s/121 1m11s/121 1m12s/121 1m13s/121")
	f.receiveFrom("a", time.Hour, "renamed")
	f.runUntil(90 * time.Second)
	f.expectSent("")
}

func TestPortLeafOverridesGlobalLeaf(t *testing.T) {
	f := newFixture(t)
	all := f.device.GetOrCreateLldp()
	all.MessageTxInterval, all.MessageTxHoldMultiplier, all.TxFastInit = new(uint32(13)), new(uint32(5)), new(uint32(1))
	f.getPortNode().NotificationEnable = new(true)
	f.applyConfig()
	f.runUntil(27 * time.Second)
	f.expectSent("0s/66 13s/66 26s/66")
	f.getPortNode().MessageTxInterval = new(uint32(30))
	f.applyConfig()
	f.runUntil(60 * time.Second)
	f.expectSent("27s/151 57s/151")
}

func TestCreditLimitsTransmissionRate(t *testing.T) {
	f := newFixture(t)
	f.runUntil(20 * time.Second)
	f.sent = nil
	for i := range 21 {
		f.device.Interfaces.Interface["eth0"].Description = new(fmt.Sprint(i))
		f.applyConfig()
		f.runUntil(f.now + timerInterval)
	}
	f.expectSent("20s/121 20.1s/121 20.2s/121 20.3s/121 20.4s/121 21s/121 22s/121")
	if *f.last.PortDescription != "20" {
		t.Errorf("the last description that was sent is %q", *f.last.PortDescription)
	}
}

func TestShutdownFrames(t *testing.T) {
	f := newFixture(t)
	f.device.GetOrCreateLldp().TxFastInit = new(uint32(1))
	f.applyConfig()
	f.runUntil(time.Second)
	f.getPortNode().AdminStatus = rxOnly
	f.applyConfig()
	f.runUntil(2 * time.Second)
	f.getPortNode().AdminStatus = txAndRx
	f.applyConfig()
	f.runUntil(5 * time.Second)
	f.expectSent("0s/121 1s/0 3s/121")

	old := f.last.Chassis
	f.device.Bridges.Bridge["br0"].Address = new("02-00-00-00-00-01")
	f.applyConfig()
	f.runUntil(f.now + timerInterval)
	if f.last.Chassis != old {
		t.Errorf("the shutdown frame names %q, not the old chassis", f.last.Chassis.Value)
	}
	f.runUntil(6 * time.Second)
	f.recordFrames(f.shutDown())
	f.recordFrames(f.shutDown())
	f.expectSent("5s/0 5.1s/121 6s/0")
}

func TestNeighborsAreInsertedAndRemoved(t *testing.T) {
	f := newFixture(t)
	f.receiveFrom("ages", 5*time.Second, "")
	f.receiveFrom("leaves", time.Hour, "")
	f.receiveFrom("stays", 5*time.Second, "")
	f.runUntil(4 * time.Second)
	f.receiveFrom("stays", 5*time.Second, "")
	f.receiveFrom("leaves", 0, "")
	f.receiveFrom("never came", 0, "")
	f.runUntil(6 * time.Second)
	if n := f.listNeighbors(); len(n) != 1 || n[0].Chassis.Value != "stays" || n[0].Index != 3 || n[0].IsChanged {
		t.Errorf("the neighbours are %+v", n)
	}
	want := remoteStatistics{Inserts: 3, Deletes: 2, Ageouts: 1, LastChange: f.start.Add(5 * time.Second)}
	if got := f.getStatus().remoteStatistics; got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}

	f.link.IsDown, f.sent = true, nil
	f.runUntil(100 * time.Second)
	f.link.IsDown = false
	f.runUntil(102 * time.Second)
	f.expectSent("1m40s/121 1m41s/121")
	if s := f.getStatus(); s.Deletes != 3 || s.Ageouts != 1 {
		t.Errorf("link down gave %+v", s.remoteStatistics)
	}

	f.getPortNode().AdminStatus = txOnly
	f.applyConfig()
	f.receiveFrom("ignored", time.Hour, "")
	if n := f.listNeighbors(); len(n) > 0 {
		t.Errorf("a port that only sends has %+v", n)
	}
}

func TestNeighborOverflowKeepsExistingNeighbors(t *testing.T) {
	f := newFixture(t)
	f.receiveFrom("first", time.Hour, "")
	for i := range 1000 {
		f.receiveFrom(fmt.Sprint(i), time.Minute, "")
	}
	f.runUntil(time.Second)
	s := f.getStatus()
	if p := s.Ports[0]; len(p.Neighbors) != maxNeighbors || p.Neighbors[0].Chassis.Value != "first" || !p.TooManyNeighbors || s.Drops != 985 {
		t.Errorf("%d neighbours, too many: %v, %+v", len(p.Neighbors), p.TooManyNeighbors, s.remoteStatistics)
	}
	f.runUntil(61 * time.Second)
	if p := f.getStatus().Ports[0]; len(p.Neighbors) != 1 || p.TooManyNeighbors {
		t.Errorf("a minute later: %d neighbours, too many: %v", len(p.Neighbors), p.TooManyNeighbors)
	}
}

func TestNotificationsAreRateLimited(t *testing.T) {
	f := newFixture(t)
	f.receiveFrom("not notified", time.Hour, "")
	f.runUntil(time.Second)
	f.getPortNode().NotificationEnable = new(true)
	f.applyConfig()
	for _, name := range []string{"a", "b", "c"} {
		f.receiveFrom(name, time.Hour, "")
		f.runUntil(f.now + time.Second)
	}
	f.runUntil(100 * time.Second)
	if want := []string{"1s", "31s"}; !slices.Equal(f.notified, want) {
		t.Errorf("notified at %v, want %v", f.notified, want)
	}
}

func TestEveryWritableLeafHasAnEffect(t *testing.T) {
	decodeConfig := func(tree datastore.Tree) agentConfig {
		return newAgentConfig(bind.DecodeDevice(tree), listTestPorts(), newTestSystem())
	}
	keys := map[string][]string{"port": {"eth0", model.NearestBridge.String()}, "management-address-tx-port": {"ipv4", "C0000209"}}
	var updateAt func(d *datastore.Builder, path []*schema.Node, set func(*datastore.Builder))
	updateAt = func(d *datastore.Builder, path []*schema.Node, set func(*datastore.Builder)) {
		switch below := func(d *datastore.Builder) { updateAt(d, path[1:], set) }; path[0].Kind {
		case schema.Container:
			d.UpdateChild(path[0].Name, below)
		case schema.List:
			d.UpdateEntry(path[0].Name, keys[path[0].Name], below)
		default:
			set(d)
		}
	}
	schema.Find("/lldp").Walk(func(leaf *schema.Node) {
		if !leaf.Config || leaf.Type == nil || leaf.IsKey() {
			return
		}
		configureWith := func(set func(*datastore.Builder)) agentConfig {
			return decodeConfig(bind.NewFactoryConfig(listTestPorts()).Update(func(d *datastore.Builder) { updateAt(d, leaf.Ancestry(), set) }))
		}
		text := map[schema.BaseType]string{schema.Uint: "7", schema.Boolean: "true"}[leaf.Type.Base]
		if text == "" {
			text = leaf.Type.Names[0]
		}
		if reflect.DeepEqual(configureWith(func(*datastore.Builder) {}), configureWith(func(d *datastore.Builder) { d.SetText(leaf.Name, text) })) {
			t.Errorf("%s is accepted and then ignored", leaf.Path())
		}
	})
}
