package bridge_test

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/data/backend"
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/feature/bridge"
	"github.com/psfpd/psfpd/internal/feature/bridge/learning"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/testutil"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/enginetest"
)

const ms = time.Millisecond

const (
	plcAddress, driveAddress, unusedAddress model.MAC = 0x0A0000000001, 0x0A0000000002, 0x0A00000000FF
	broadcastAddress                        model.MAC = 0xFFFFFFFFFFFF
	// probePort is the ingress port of the frames that test where a station is learned.
	probePort = 7
)

func mergeAndLearn(f *enginetest.Fixture, xml string) {
	f.T.Helper()
	_, err := f.Commit(f.T.Context(), backend.Commit{Config: MergeXML(f.T, f.Running(), xml)})
	testutil.Must(f.T, err)
	f.StepProtocols(f.T.Context())
}

// injectFrame returns the ports on which a frame leaves. The agent has yet to learn from it.
func injectFrame(f *enginetest.Fixture, port uint16, frame []byte) (ports []uint16) {
	f.T.Helper()
	var result softswitch.Result
	testutil.Must(f.T, f.Switch.Process(port, frame, f.Switch.Now(), &result))
	for _, out := range result.Outputs {
		ports = append(ports, out.Port)
	}
	return ports
}

func sendFromStation(f *enginetest.Fixture, port, vid uint16, station model.MAC) {
	f.T.Helper()
	injectFrame(f, port, MakeStationFrame(broadcastAddress, station, vid))
	f.StepProtocols(f.T.Context())
}

// expectEgressPorts checks the egress ports of a frame to station. With none, it expects flooding.
func expectEgressPorts(f *enginetest.Fixture, vid uint16, station model.MAC, want ...uint16) {
	f.T.Helper()
	f.StepProtocols(f.T.Context())
	// A group address as the source is not learned.
	got := injectFrame(f, probePort, MakeStationFrame(station, broadcastAddress, vid))
	if len(want) == 0 && len(got) < 2 || len(want) > 0 && !slices.Equal(got, want) {
		f.T.Errorf("a frame to %s in VLAN %d leaves on %v, want %v", station, vid, got, want)
	}
}

func getDatabase(f *enginetest.Fixture) string {
	return f.GetState(WrapInComponent("<filtering-database/>"))
}

func wrapInDatabase(content string) string {
	return WrapInComponent("<filtering-database>" + content + "</filtering-database>")
}

const learningOff = `<learning xmlns="urn:psfpd:yang:psfpd">false</learning>`

func TestStationIsLearnedPerVLANAndMoves(t *testing.T) {
	f := enginetest.New(t)
	expectEgressPorts(f, 5, plcAddress)
	sendFromStation(f, 2, 5, plcAddress)
	expectEgressPorts(f, 5, plcAddress, 2)
	expectEgressPorts(f, 6, plcAddress)
	testutil.ExpectContains(t, getDatabase(f), "<dynamic-entries>1<", "<address>0A-00-00-00-00-01<", "<port-ref>3<", "<status>learned<")

	writes := f.Switch.Stats().Writes
	sendFromStation(f, 2, 5, plcAddress)
	if f.Switch.Stats().Writes != writes {
		t.Error("a known station's frame caused a write")
	}
	for _, port := range []uint16{3, 2} {
		sendFromStation(f, port, 5, plcAddress)
		expectEgressPorts(f, 5, plcAddress, port)
	}
	if got, want := bridge.RuntimeOf(f).Stats(), (learning.Stats{Learned: 1, Moved: 2}); got != want {
		t.Errorf("counted %+v, want %+v", got, want)
	}
}

func TestLearnedEntriesHaveOriginLearned(t *testing.T) {
	f := enginetest.New(t)
	sendFromStation(f, 2, 5, plcAddress)
	tree, err := f.State(t.Context(), nil)
	testutil.Must(t, err)
	tree, err = tree.Select(datastore.Query{State: true, Config: new(true), Origins: []string{"or:learned"}})
	testutil.Must(t, err)
	if got := tree.String(); !strings.Contains(got, "<entry-type>dynamic<") || strings.Contains(got, "interface") {
		t.Errorf("the learned part of the configuration is\n%s", got)
	}
}

func TestAgeing(t *testing.T) {
	const aging = 80 * time.Second
	// The last frame may come at any point after the switch last reported the station.
	for _, lastFrame := range []time.Duration{0, aging/8 - ms, aging / 8, aging, 3 * aging} {
		f := enginetest.New(t)
		mergeAndLearn(f, wrapInDatabase("<aging-time>80</aging-time>"))
		for since := time.Duration(0); ; since += min(time.Second, lastFrame-since) {
			sendFromStation(f, 2, 5, plcAddress)
			if since == lastFrame {
				break
			}
			f.AdvanceClocks(min(time.Second, lastFrame-since))
			expectEgressPorts(f, 5, plcAddress, 2)
		}
		f.AdvanceClocks(aging)
		expectEgressPorts(f, 5, plcAddress, 2)
		f.AdvanceClocks(aging / 8)
		expectEgressPorts(f, 5, plcAddress)
		testutil.ExpectContains(t, getDatabase(f), "<dynamic-entries>0<")
	}
}

func TestStaticEntryOverridesDynamicEntry(t *testing.T) {
	f := enginetest.New(t)
	sendFromStation(f, 2, 5, plcAddress)
	formatEntry := func(attribute string) string {
		return wrapInDatabase("<filtering-entry" + attribute + "><database-id>5</database-id><vids>5</vids><address>" +
			plcAddress.String() + "</address><port-map><port-ref>5</port-ref></port-map></filtering-entry>")
	}
	mergeAndLearn(f, formatEntry(""))
	sendFromStation(f, 3, 5, plcAddress)
	expectEgressPorts(f, 5, plcAddress, 4)
	if got := getDatabase(f); strings.Contains(got, "learned") {
		t.Errorf("the hidden entry shows:\n%s", got)
	}
	mergeAndLearn(f, formatEntry(` operation="delete"`))
	expectEgressPorts(f, 5, plcAddress, 3)
}

func TestOnlyPassedFramesAreLearned(t *testing.T) {
	f := enginetest.New(t)
	f.MustCommit(enginetest.NewStreamsConfig(1, 200))
	for _, sdu := range []int{201, 200} {
		frame := MakeFrame(0, sdu)
		copy(frame[6:12], MakeStationFrame(plcAddress, 0, 0))
		vid := binary.BigEndian.Uint16(frame[14:]) & 0xFFF
		injectFrame(f, 0, frame)
		if sdu == 200 {
			expectEgressPorts(f, vid, plcAddress, 0)
		} else {
			expectEgressPorts(f, vid, plcAddress)
		}
	}
}

func TestDisablingLearningRemovesEntries(t *testing.T) {
	for name, edit := range map[string]string{
		"the port's leaf": WrapInBridgePort("eth2", learningOff),
		"the VLAN's leaf": WrapInComponent("<bridge-vlan><vlan><vid>5</vid>" + learningOff + "</vlan></bridge-vlan>"),
		"leaving the VLAN": wrapInDatabase("<vlan-registration-entry><database-id>5</database-id><vids>5</vids>" +
			"<port-map><port-ref>1</port-ref></port-map><port-map><port-ref>2</port-ref></port-map>" +
			"</vlan-registration-entry>"),
		"a disabled port": WrapInInterface("eth2", "<enabled>false</enabled>"),
	} {
		t.Run(name, func(t *testing.T) {
			f := enginetest.New(t)
			sendFromStation(f, 2, 5, plcAddress)
			sendFromStation(f, 3, 6, driveAddress)
			mergeAndLearn(f, edit)
			expectEgressPorts(f, 5, plcAddress)
			sendFromStation(f, 2, 5, plcAddress)
			expectEgressPorts(f, 5, plcAddress)
			expectEgressPorts(f, 6, driveAddress, 3)
		})
	}
}

func TestVLANsOfOneFIDShareEntries(t *testing.T) {
	f := enginetest.New(t)
	const mapping = "<vid-to-fid><vid>%d</vid><fid>%d</fid></vid-to-fid>"
	mergeAndLearn(f, WrapInComponent(fmt.Sprintf("<bridge-vlan>"+mapping+mapping+mapping+"</bridge-vlan>", 5, 70, 6, 70, 7, 71)))
	sendFromStation(f, 2, 5, plcAddress)
	expectEgressPorts(f, 6, plcAddress, 2)
	expectEgressPorts(f, 7, plcAddress)
	sendFromStation(f, 3, 6, plcAddress)
	expectEgressPorts(f, 5, plcAddress, 3)
	testutil.ExpectContains(t, getDatabase(f), "<database-id>70<", "<dynamic-entries>2<")
}

func TestRestartAdoptsLearnedEntries(t *testing.T) {
	f := enginetest.New(t)
	sendFromStation(f, 2, 5, plcAddress)
	f.Restart()
	expectEgressPorts(f, 5, plcAddress, 2)
	testutil.ExpectContains(t, getDatabase(f), "<dynamic-entries>1<")
	f.AdvanceClocks(model.DefaultAgingTime * 9 / 8)
	expectEgressPorts(f, 5, plcAddress)
	if entries, err := f.ConnectConsole().ReadEntries(t.Context(), pipeline.LearnedTables()); err != nil || len(entries) > 0 {
		t.Errorf("left in the switch: %v (%v)", entries, err)
	}
}

func TestLearningIsRateLimitedPerPort(t *testing.T) {
	const burst, perSecond, capacity = 256, 1000, 16384
	f := enginetest.New(t)
	next := unusedAddress
	sendStorm := func(port uint16, frames int, gap time.Duration) {
		for range frames {
			next++
			injectFrame(f, port, MakeStationFrame(model.LastReserved, next, 5))
			f.AdvanceClocks(gap)
		}
		f.StepProtocols(t.Context())
	}
	sendStorm(0, 10*perSecond+1, 100*time.Microsecond)
	if got := bridge.RuntimeOf(f).Stats().Learned; got != burst+perSecond {
		t.Errorf("a second of storm caused learning of %d addresses, want %d", got, burst+perSecond)
	}
	sendFromStation(f, 2, 5, plcAddress)
	expectEgressPorts(f, 5, plcAddress, 2)

	for bridge.RuntimeOf(f).Stats().Missed == 0 {
		sendStorm(1, 2000, ms)
	}
	testutil.ExpectContains(t, getDatabase(f), fmt.Sprintf("<dynamic-entries>%d<", capacity))
	testutil.ExpectContains(t, f.Log.String(), "the table of learned addresses is full")
	sendFromStation(f, 3, 5, driveAddress)
	expectEgressPorts(f, 5, driveAddress)
	// A full table still follows a move.
	sendFromStation(f, 3, 5, plcAddress)
	expectEgressPorts(f, 5, plcAddress, 3)
}

func TestBlockedLearningWriteDelaysNoCommitOrTimeSync(t *testing.T) {
	blocked, release := make(chan struct{}), make(chan struct{})
	var hasBlocked atomic.Bool
	f := enginetest.New(t, func(f *enginetest.Fixture) {
		f.Config.Dial = enginetest.WrapDialer(f.NewDialer(), func(sw device.Switch) device.Switch {
			return enginetest.HookWrites(sw, func(updates []table.Update) error {
				if e := updates[0].New; e != nil && e.Table == pipeline.LearnedDestinations && !hasBlocked.Swap(true) {
					close(blocked)
					<-release
				}
				return nil
			})
		})
	})
	f.RunInBackground()
	defer close(release)
	injectFrame(f, 2, MakeStationFrame(broadcastAddress, plcAddress, 5))
	<-blocked
	// These fill the queue, on the goroutine that also delivers the probes' replies.
	for i := range 5000 {
		injectFrame(f, uint16(i%8), MakeStationFrame(model.LastReserved, unusedAddress+model.MAC(i), 5))
		f.SwitchClock.Add(ms)
		f.Clock.Add(ms)
	}
	f.MustCommit(enginetest.NewStreamsConfig(3, 200))
	updates := f.Status().Time.Updates
	for deadline := time.Now().Add(testutil.Timeout); f.Status().Time.Updates < updates+2; f.AdvanceClocks(10 * ms) {
		if time.Now().After(deadline) {
			t.Fatal("Δ is no longer written")
		}
		time.Sleep(ms)
	}
	if got := bridge.RuntimeOf(f).Stats().Missed; got == 0 {
		t.Error("no report was dropped")
	}
}

func TestLinkDownFlushesLearnedAddresses(t *testing.T) {
	links := enginetest.FakeLinks{0: {Status: device.LinkUp}}
	f := enginetest.New(t, func(f *enginetest.Fixture) { f.Switch.SetPorts(links) })
	countLearned := func() int {
		f.RunFor(100 * ms)
		f.StepProtocols(t.Context())
		usage := f.Status().Usage
		return usage[len(usage)-1].Used
	}
	countLearned()
	f.SendFrame(1, 100)
	if n := countLearned(); n != 1 {
		t.Fatalf("%d addresses are learned", n)
	}
	links[0] = device.Link{Status: device.LinkDown}
	if n := countLearned(); n != 0 {
		t.Errorf("%d addresses are left", n)
	}
}

func TestLinkDownWhileAgentIsStoppedFlushesLearnedAddresses(t *testing.T) {
	links := enginetest.FakeLinks{2: {Status: device.LinkUp}, 3: {Status: device.LinkUp}}
	f := enginetest.New(t, func(f *enginetest.Fixture) { f.Switch.SetPorts(links) })
	sendFromStation(f, 2, 5, plcAddress)
	sendFromStation(f, 3, 5, driveAddress)
	f.Stop()
	links[2] = device.Link{Status: device.LinkDown}
	testutil.Must(t, f.Start())
	expectEgressPorts(f, 5, plcAddress)
	expectEgressPorts(f, 5, driveAddress, 3)
}
