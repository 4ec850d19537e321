package main

import (
	"context"
	"io"
	"path/filepath"
	"slices"
	"time"

	"github.com/psfpd/psfpd/internal/data/configfile"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/offline/capture"
	"github.com/psfpd/psfpd/internal/offline/replay"
)

const (
	// frameOctets counts the FCS, as the flow meter and all rates here do.
	frameOctets = 1280
	frameBits   = 8 * frameOctets
	// epoch is the network time from which an experiment counts. Every cycle
	// starts there.
	epoch = model.NetworkTime(1_800_000_000 * time.Second)

	µs = time.Microsecond
	ms = time.Millisecond
)

// A runner holds the options with which the experiments run.
type runner struct {
	configDir      string
	ticking, brief bool
}

// A scenario is one replay. Its times are relative to epoch.
type scenario struct {
	config string
	edits  []edit
	// Each of the first talkers ports gets gbps gigabits a second.
	talkers     int
	gbps        int64
	from, until time.Duration
	link        replay.QueueModel
	// inputs are those of further talkers.
	inputs []replay.Input
}

type edit struct {
	at   time.Duration
	file string
}

// runScenario calls observe with each frame's time and result.
func (r runner) runScenario(ctx context.Context, s scenario, observe func(time.Duration, *replay.Result)) error {
	config, err := configfile.ReadFile(filepath.Join(r.configDir, s.config))
	if err != nil {
		return err
	}
	o := replay.Options{Ports: model.DefaultPorts(), Config: config, Ticking: r.ticking, QueueModel: s.link}
	o.Inputs = slices.Clone(s.inputs)
	o.OnResult = func(row replay.Result) error {
		observe(time.Duration(row.Time-epoch), &row)
		return nil
	}
	for _, e := range s.edits {
		file, err := configfile.ReadFile(filepath.Join(r.configDir, e.file))
		if err != nil {
			return err
		}
		o.Edits = append(o.Edits, replay.Edit{At: replay.TimeSpec{Time: epoch + model.NetworkTime(e.at)}, File: file})
	}
	for port := range s.talkers {
		frame := makeFrame(port, 0)
		// The talkers are staggered, so no two send at the same instant.
		from := s.from + time.Duration(int64(port)*frameBits/s.gbps/int64(s.talkers))
		o.Inputs = append(o.Inputs, replay.Input{Port: uint16(port), Source: &talker{frame: frame, gbps: s.gbps, from: from, until: s.until}})
	}
	return replay.Run(ctx, o)
}

// makeFrame returns the frame of the talker on a port. All go to one listener, in VLAN 10.
func makeFrame(port int, priority byte) []byte {
	frame := make([]byte, frameOctets-4)
	copy(frame, []byte{2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 1, byte(port), 0x81, 0x00, priority << 5, 10, 0x88, 0xB5})
	return frame
}

// A talker sends one frame repeatedly, at a constant rate.
type talker struct {
	frame       []byte
	gbps, sent  int64
	from, until time.Duration
}

func (t *talker) Next() (capture.Frame, error) {
	at := t.from + time.Duration(t.sent*frameBits/t.gbps)
	if at >= t.until {
		return capture.Frame{}, io.EOF
	}
	t.sent++
	return capture.Frame{Time: epoch + model.NetworkTime(at), Data: t.frame}, nil
}

// A series accumulates values in bins of equal width.
type series struct {
	from, width time.Duration
	sums        []float64
	counts      []int
}

func newSeries(from, until, width time.Duration) *series {
	n := (until - from) / width
	return &series{from, width, make([]float64, n), make([]int, n)}
}

func (s *series) addSample(at time.Duration, value float64) {
	bin := (at - s.from) / s.width
	s.sums[bin] += value
	s.counts[bin]++
}

// computeMeans returns each bin's mean, and 0 for an empty one.
func (s *series) computeMeans() []float64 {
	means := make([]float64, len(s.sums))
	for i, sum := range s.sums {
		means[i] = sum / float64(max(s.counts[i], 1))
	}
	return means
}

// selectValue returns value if condition is true, and otherwise 0.
func selectValue(condition bool, value float64) float64 {
	if condition {
		return value
	}
	return 0
}
