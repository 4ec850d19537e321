package probe

import (
	"errors"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/model/clock"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
)

func newNumberedProbes(n int) []table.Packet {
	probes := make([]table.Packet, n)
	for i := range probes {
		probes[i].Fields = map[string]uint64{"n": uint64(i)}
	}
	return probes
}

func newEchoReply(p table.Packet) pipeline.Reply { return pipeline.Reply{Timestamp: p.Fields["n"]} }

func TestQueryMatchesRepliesDespiteLossAndDuplicates(t *testing.T) {
	var p *Prober
	sent := 0
	p = New(clock.NewManual(0), 0, func(probe table.Packet) error {
		if sent++; sent%10 != 0 {
			p.Deliver(newEchoReply(probe), probe.Payload)
			p.Deliver(pipeline.Reply{Timestamp: 9999}, probe.Payload)
			p.Deliver(pipeline.Reply{}, nil)
		}
		return nil
	})
	responses, err := p.Query(t.Context(), newNumberedProbes(3*windowSize+1)...)
	if err != nil || len(responses) != 3*windowSize+1 || len(p.pending) > 0 {
		t.Fatalf("%d responses, %d still pending, error %v", len(responses), len(p.pending), err)
	}
	for i, a := range responses {
		if a.Timestamp != uint64(i) {
			t.Errorf("probe %d got the response to %d", i, a.Timestamp)
		}
	}
}

func TestQueryIgnoresLateReply(t *testing.T) {
	var p *Prober
	var previous table.Packet
	p = New(clock.NewManual(0), time.Millisecond, func(probe table.Packet) error {
		p.Deliver(newEchoReply(previous), previous.Payload)
		previous = probe
		return nil
	})
	if _, err := p.Query(t.Context(), newNumberedProbes(1)...); !errors.Is(err, ErrLost) {
		t.Errorf("Query: %v", err)
	}
}

func TestAsynchronousReplyHasSendAndReceiveTimes(t *testing.T) {
	var p *Prober
	c := clock.NewManual(100)
	p = New(c, time.Hour, func(probe table.Packet) error {
		go func() {
			c.Add(30)
			p.Deliver(newEchoReply(probe), probe.Payload)
		}()
		return nil
	})
	if a, err := p.QueryOnce(t.Context(), newNumberedProbes(1)[0]); err != nil || a.Sent != 100 || a.Received != 130 {
		t.Errorf("QueryOnce = %+v, %v", a, err)
	}
}
