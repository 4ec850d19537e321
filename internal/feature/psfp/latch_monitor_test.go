package psfp_test

import (
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/testutil"

	"github.com/psfpd/psfpd/internal/data/backend"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/enginetest"
)

const ms = time.Millisecond

// mergeIntoComponent commits a merge of XML into the component.
func mergeIntoComponent(f *enginetest.Fixture, xml string) {
	f.T.Helper()
	const component = `<bridges xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge"><bridge><name>br0</name><component><name>c0</name>`
	_, err := f.Commit(f.T.Context(), backend.Commit{Config: MergeXML(f.T, f.Running(), component+xml+`</component></bridge></bridges>`)})
	testutil.Must(f.T, err)
}

const psfpNamespace = ` xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge">`

// latchCase arms one kind of latch for stream 0, whose frames of 100 octets pass in
// the first half of each 2 ms.
type latchCase struct {
	// wrap returns the XML of the latch's owner with content.
	wrap         func(content string) string
	name, enable string
	setup        string
	violate      func(*enginetest.Fixture)
}

func listLatchCases() []latchCase {
	newWrapper := func(container, list, key string) func(string) string {
		return func(content string) string {
			return "<" + container + psfpNamespace + "<" + list + "><" + key + ">0</" + key + ">" + content + "</" + list + "></" + container + ">"
		}
	}
	filter := newWrapper("stream-filters", "stream-filter-instance-table", "stream-filter-instance-id")
	gate := newWrapper("stream-gates", "stream-gate-instance-table", "stream-gate-instance-id")
	meter := newWrapper("flow-meters", "flow-meter-instance-table", "flow-meter-instance-id")
	const octetLimit = "<admin-control-list><gate-control-entry><index>0</index><interval-octet-max>500</interval-octet-max>" +
		"</gate-control-entry></admin-control-list>"
	return []latchCase{
		{filter, "stream-blocked-due-to-oversize-frame", "stream-blocked-due-to-oversize-frame-enabled", "", func(f *enginetest.Fixture) { f.SendFrame(0, 1400) }},
		{gate, "gate-closed-due-to-invalid-rx", "gate-closed-due-to-invalid-rx-enable", "", func(f *enginetest.Fixture) {
			f.AdvanceClocks(ms)
			f.SendFrame(0, 100)
			f.AdvanceClocks(ms)
		}},
		{gate, "gate-closed-due-octets-exceeded", "gate-closed-due-octets-exceeded-enable", octetLimit, func(f *enginetest.Fixture) { f.SendFrame(0, 600) }},
		{meter, "mark-all-frames-red", "mark-all-frames-red-enable", "", func(f *enginetest.Fixture) { f.SendFrame(0, 900) }},
	}
}

func (c latchCase) start(t *testing.T) *enginetest.Fixture {
	f := enginetest.New(t)
	config := enginetest.NewGatedConfig(enginetest.NewHalfOpenGate(ms))
	config.Streams[0] = Stream{MaxSDU: 1000, Burst: 800, Rate: 1e9}
	f.MustCommit(config)
	mergeIntoComponent(f, c.wrap(c.setup+"<"+c.enable+">true</"+c.enable+">"))
	f.AdvanceClocks(ms / 2)
	f.RunFor(200 * ms)
	expectPassing(f, true)
	return f
}

func expectPassing(f *enginetest.Fixture, expected bool) {
	f.T.Helper()
	f.AdvanceClocks(2 * ms)
	if got := f.SendFrame(0, 100); (got == "pass") != expected {
		f.T.Fatalf("the stream's verdict is %s, expected passing to be %t", got, expected)
	}
}

func TestLatchPersistsAcrossRestartAndReboot(t *testing.T) {
	for _, c := range listLatchCases() {
		t.Run(c.name, func(t *testing.T) {
			f := c.start(t)
			c.violate(f)
			f.Step(t.Context())
			f.Switch.Reboot()
			f.RunFor(2 * time.Second)
			expectPassing(f, false)

			f.Switch.Reboot()
			f.Restart()
			expectPassing(f, false)
			state, err := f.State(t.Context(), nil)
			testutil.Must(t, err)
			testutil.ExpectContains(t, state.String(), "<"+c.name+">true<")

			mergeIntoComponent(f, c.wrap("<"+c.name+">false</"+c.name+">"))
			expectPassing(f, true)
			f.Switch.Reboot()
			f.Restart()
			expectPassing(f, true)
		})
	}
}

func TestLatchSetWhileAgentIsStoppedIsStoredAndNotified(t *testing.T) {
	for _, c := range listLatchCases() {
		t.Run(c.name, func(t *testing.T) {
			f := c.start(t)
			f.Stop()
			c.violate(f)
			testutil.Must(t, f.Start())
			if f.RunFor(200 * ms); !slices.Contains(f.DrainEventNames(), "latch-set") {
				t.Error("there is no notification")
			}
			f.Switch.Reboot()
			f.Restart()
			expectPassing(f, false)
		})
	}
}

func TestLatchPersistsAcrossSlotChange(t *testing.T) {
	cases := listLatchCases()
	for _, c := range cases[1:] {
		t.Run(c.name, func(t *testing.T) {
			f := c.start(t)
			c.violate(f)
			// With the filter changed too, the gate and the meter take other slots.
			mergeIntoComponent(f, cases[0].wrap("<max-sdu-size>999</max-sdu-size>")+cases[1].wrap("<gate-enable>false</gate-enable>")+
				cases[3].wrap("<committed-burst-size>801</committed-burst-size>"))
			expectPassing(f, false)
		})
	}
}

// One talker's burst can set latches faster than a busy server takes their events.
func TestLatchBurstDropsNoNotification(t *testing.T) {
	const latches = 20_000
	f := enginetest.New(t)
	c := Config{Streams: map[uint32]Stream{}, Gates: map[uint32]Gate{1: {}}}
	for id := range uint32(latches) {
		c.Streams[id] = Stream{MaxSDU: 100, Latching: true, Gate: 1}
	}
	f.MustCommit(c)
	for id := range uint32(latches) {
		f.SendFrame(id, 200)
	}
	for range latches {
		if dropped := f.Status().DroppedNotifications; dropped > 0 {
			t.Fatalf("%d events were dropped", dropped)
		}
		if e := <-f.Events(); e.Name != "latch-set" {
			t.Fatalf("got %s", e.Name)
		}
	}
}

func TestLatchReportIncludesDescription(t *testing.T) {
	var log testutil.LogBuffer
	f := enginetest.New(t, func(f *enginetest.Fixture) { f.Config.Log = slog.New(slog.NewTextHandler(&log, nil)) })
	f.MustCommit(Config{Streams: map[uint32]Stream{7: {MaxSDU: 100, Latching: true}}, Gates: enginetest.NewStreamsConfig(1, 100).Gates})

	updates := f.Switch.Stats().Updates
	described := MergeXML(t, f.Running(), WrapInComponent(WrapInTable("stream-filters",
		"<stream-filter-instance-table><stream-filter-instance-id>7</stream-filter-instance-id>"+
			`<description xmlns="urn:psfpd:yang:psfpd">drive 1</description></stream-filter-instance-table>`)))
	_, err := f.Commit(t.Context(), backend.Commit{Config: described})
	testutil.Must(t, err)
	if n := f.Switch.Stats().Updates - updates; n != 0 {
		t.Errorf("a name takes %d updates", n)
	}

	f.SendFrame(7, 101)
	log.WaitForText(t, `description="drive 1"`)
	if e := <-f.Events(); !slices.Contains(e.Leaves, backend.Leaf{Name: "description", Value: "drive 1"}) {
		t.Errorf("the notification is %+v", e)
	}
}

func TestMergingReportAllReplyClearsNoLatch(t *testing.T) {
	f := enginetest.New(t)
	c := enginetest.NewStreamsConfig(1, 100)
	c.Streams[0] = Stream{MaxSDU: 100, Latching: true, Burst: 10_000, Rate: 1e9}
	f.MustCommit(c)
	f.SendFrame(0, 101)
	all, err := f.Running().Select(datastore.Query{Defaults: datastore.ReportAll})
	testutil.Must(t, err)
	testutil.ExpectContains(t, all.String(), "<mark-all-frames-red-enable>false<")
	_, err = f.Commit(t.Context(), backend.Commit{Config: MergeXML(t, f.Running(), all.String())})
	testutil.Must(t, err)
	if got := f.SendFrame(0, 50); got != "drop-sdu" || strings.Count(f.Log.String(), "latches-cleared=0 updates=0") != 1 {
		t.Errorf("after the reply was sent back, a frame of the blocked stream gets %s", got)
	}
}
