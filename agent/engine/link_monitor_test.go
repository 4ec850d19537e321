package engine_test

import (
	"slices"
	"testing"

	"github.com/psfpd/psfpd/internal/data/backend"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/testutil"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/enginetest"
)

// drainLinkEvents returns the changes that have been notified, each as "eth0 up".
func drainLinkEvents(f *enginetest.Fixture) (changes []string) {
	for len(f.Events()) > 0 {
		if e := <-f.Events(); e.Name == "oper-status-change" {
			changes = append(changes, e.Leaves[0].Value+" "+e.Leaves[1].Value)
		}
	}
	return changes
}

func TestEachLinkChangeIsNotified(t *testing.T) {
	links := enginetest.FakeLinks{0: {Status: device.LinkUp}, 1: {Status: device.LinkUp}}
	f := enginetest.New(t, func(f *enginetest.Fixture) { f.Switch.SetPorts(links) })
	expectChanges := func(changes ...string) {
		t.Helper()
		f.RunFor(100 * ms)
		if got := drainLinkEvents(f); !slices.Equal(got, changes) {
			t.Errorf("got %q, want %q", got, changes)
		}
	}
	expectChanges()
	ports := f.ReadPorts(t.Context())
	if p := ports[1]; p.Status != device.LinkUp || !p.Changed.IsZero() || p.Traffic[device.InOctets] != 101 {
		t.Errorf("got %+v", p)
	}

	links[0], links[1] = device.Link{Status: device.LinkDown}, device.Link{Status: device.LinkUp, Losses: 1}
	expectChanges("eth0 down", "eth1 down", "eth1 up")
	if ports = f.ReadPorts(t.Context()); ports[1].Changed.IsZero() || !ports[2].Changed.IsZero() {
		t.Errorf("got %+v", ports)
	}

	// An interface that is not enabled is down, even where the link is unknown.
	disabled := MergeXML(t, f.Running(), `<interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces">`+
		`<interface><name>eth2</name><enabled>false</enabled></interface></interfaces>`)
	_, err := f.Commit(t.Context(), backend.Commit{Config: disabled})
	testutil.Must(t, err)
	expectChanges("eth2 down")

	f.Switch.Disconnect()
	f.ReadPorts(t.Context())
	expectChanges("eth0 unknown", "eth1 unknown", "eth2 unknown", "eth0 down", "eth1 up", "eth2 down")
}
