package bench

import (
	"encoding/binary"
	"maps"
	"slices"
	"testing"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/p4"
)

// replica is a switch in this process with the entries of another.
type replica struct {
	t      *testing.T
	sw     *softswitch.Switch
	now    int64
	result softswitch.Result
}

// verifyWorkload checks that the switch at address implements w. It depends on neither the agent nor the
// translator: it reads the switch's entries, writes them to a replica, and sends frames to that.
func verifyWorkload(t *testing.T, address string, w workload) {
	t.Helper()
	program := testutil.MustReturn(p4rt.NewPipeline(p4.Software()))(t)
	observer := testutil.MustReturn(p4rt.Connect(t.Context(), program, p4rt.Options{Address: address, Observer: true}))(t)
	defer func() { _ = observer.Close() }()
	entries := testutil.MustReturn(observer.ReadEntries(t.Context(), slices.Concat(pipeline.Tables(), pipeline.ClockTables())))(t)

	r := &replica{t: t, result: softswitch.Result{Watch: pipeline.OutcomeFields()}}
	r.sw = softswitch.New(softswitch.Options{Clock: func() int64 { return r.now }})
	writer := testutil.MustReturn(p4rt.Connect(t.Context(), program, p4rt.Options{Service: r.sw}))(t)
	defer func() { _ = writer.Close() }()
	testutil.MustReturn(writer.EnsurePipeline(t.Context()))(t)
	updates, rates := make([]table.Update, len(entries)), map[int]bool{}
	for i, e := range entries {
		updates[i].New, rates[8*int(e.Meter.Rate)] = e, true
	}
	if err := writer.Write(t.Context(), updates); err != nil {
		t.Fatal(err)
	}

	// At this time every schedule is operational.
	r.now = 3600e9
	for _, s := range w {
		if !rates[s.rate] {
			t.Fatalf("stream %d: no meter has %d b/s", s.number, s.rate)
		}
		conforming, oversize := r.sendFrame(s, s.maxSDU), r.sendFrame(s, s.maxSDU+1)
		id := model.Some(uint32(s.number))
		if conforming.Handle != id || conforming.Filter != id || conforming.Verdict == pipeline.DropSDU || oversize.Verdict != pipeline.DropSDU {
			t.Fatalf("stream %d: at its SDU limit %+v, and above it %+v", s.number, conforming, oversize)
		}
	}
	for _, s := range w[:min(len(w), gateCount)] {
		r.verifyGate(s)
	}
}

// verifyGate sends a frame in each entry of a stream's gate.
func (r *replica) verifyGate(s stream) {
	got, want := map[int]bool{}, map[int]bool{}
	for entry := range gateEntryCount {
		if open, ipv := describeGateEntry(s.gate(), entry); open {
			want[ipv] = true
		}
		r.now += interval
		if o := r.sendFrame(s, 64); o.Verdict == pipeline.Pass && o.Color == pipeline.Green {
			got[int(o.Queue)] = true
		}
	}
	if !maps.Equal(got, want) {
		r.t.Fatalf("gate %d passes frames to the queues %v, want %v", s.gate(), got, want)
	}
}

func (r *replica) sendFrame(s stream, sdu int) pipeline.Outcome {
	if err := r.sw.Process(uint16(s.port()), s.makeFrame(sdu), r.now, &r.result); err != nil {
		r.t.Fatal(err)
	}
	return pipeline.ReadOutcome(r.result.Fields, len(r.result.Outputs) > 0)
}

func (s stream) makeFrame(sdu int) []byte {
	frame := append(s.destination(), 2, 0, 0, 0, 0, 1)
	for _, word := range []uint16{0x8100, uint16(s.vlan()), 0x88B5} {
		frame = binary.BigEndian.AppendUint16(frame, word)
	}
	return append(frame, make([]byte, sdu-6)...)
}
