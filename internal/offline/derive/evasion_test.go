package derive_test

import (
	"cmp"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/offline/derive"
	"github.com/psfpd/psfpd/internal/offline/replay"
	"github.com/psfpd/psfpd/internal/testutil"
)

func TestWrongPriorityOrPortDoesNotBypassPolicing(t *testing.T) {
	const unicast, multicast, shared, unlisted = 0x0201, 0x0301, 0x0202, 0x0209
	config := deriveFiles(t, strings.Join([]string{
		"id,name,in,destination,vlan,priority,period,frames,size",
		",unicast,eth0,02-00-00-00-00-01,100,5,1ms,1,128",
		",multicast,eth0,03-00-00-00-00-01,100,5,1ms,1,128",
		"11,control,eth0,02-00-00-00-00-02,100,6,1ms,1,128",
		"12,bulk,eth0,02-00-00-00-00-02,100,2,1ms,1,1500",
		",second talker,eth3,02-00-00-00-00-02,100,6,1ms,1,128",
		",all else,eth4,,,,,0,",
	}, "\n"), derive.Options{})[0]
	if warnings := loadConfig(t, config, model.DefaultPorts()).CollectWarnings(); len(warnings) > 0 {
		t.Errorf("check warns: %q", warnings)
	}
	cases := []struct {
		// destination holds the first and the last octet.
		destination, priority int
		port                  uint16
		expected              string
	}{
		{unicast, 5, 0, "drop-sdu by unicast"},
		{unicast, 7, 0, "drop-sdu by unicast"},
		{unicast, 1, 0, "drop-sdu by unicast"},
		{unicast, 0, 0, "pass by no filter"},
		{unicast, 5, 2, "drop-gate by wrong port (unicast)"},
		{unicast, 7, 2, "drop-gate by wrong port (unicast)"},
		{unicast, 0, 2, "pass by no filter"},
		{unicast, 0, 4, "drop-gate by all else"},
		{multicast, 7, 0, "drop-sdu by multicast"},
		{multicast, 0, 0, "drop-sdu by multicast"},
		{multicast, 0, 2, "drop-gate by wrong port (multicast)"},
		{shared, 2, 0, "pass by bulk"},
		{shared, 7, 0, "drop-sdu by control"},
		{shared, 0, 0, "pass by no filter"},
		{shared, 7, 3, "drop-sdu by second talker"},
		{unlisted, 7, 2, "pass by no filter"},
	}
	o := replay.Options{Ports: model.DefaultPorts(), Config: config, Names: new(replay.Names)}
	for i, c := range cases {
		frame := talker{number: c.destination, priority: c.priority}.buildFrame(model.NetworkTime(i+1)*1e7, 1000)
		frame.Data[0] = byte(c.destination >> 8)
		o.Inputs = append(o.Inputs, replay.Input{Port: c.port, Source: &memoryCapture{frame}})
	}
	got := make([]string, len(cases))
	o.OnResult = func(row replay.Result) error {
		got[row.Input] = row.VerdictName() + " by no filter"
		if row.Filter.Set {
			got[row.Input] = row.VerdictName() + " by " + o.Names.Lookup(row)
		}
		return nil
	}
	testutil.Must(t, replay.Run(t.Context(), o))
	for i, c := range cases {
		if got[i] != c.expected {
			t.Errorf("destination %04x with priority %d on eth%d: got %s, expected %s",
				c.destination, c.priority, c.port, cmp.Or(got[i], "no verdict"), c.expected)
		}
	}
}
