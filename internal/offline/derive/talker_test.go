package derive_test

import (
	"cmp"
	"encoding/binary"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/data/configfile"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/offline/capture"
	"github.com/psfpd/psfpd/internal/offline/derive"
	"github.com/psfpd/psfpd/internal/offline/dryrun"
	"github.com/psfpd/psfpd/internal/offline/replay"
	"github.com/psfpd/psfpd/internal/offline/streamlist"
	"github.com/psfpd/psfpd/internal/testutil"
)

var seeds = flag.Uint64("seeds", 8, "number of random cases per property")

// deriveFiles returns the configuration of each bridge of a list.
func deriveFiles(t testing.TB, text string, o derive.Options) []*configfile.File {
	t.Helper()
	if o.Ports == nil {
		o.Ports = model.DefaultPorts()
	}
	list, err := streamlist.Parse("list", []byte(text))
	testutil.Must(t, err)
	bridges, err := derive.Derive(list, list.Bridges(), o)
	testutil.Must(t, err)
	var files []*configfile.File
	for _, b := range bridges {
		xml, err := b.EncodeXML()
		testutil.Must(t, err)
		file, err := configfile.Parse(b.Name, xml)
		testutil.Must(t, err)
		files = append(files, file)
	}
	return files
}

func loadConfig(t testing.TB, file *configfile.File, ports []model.Port) *dryrun.Config {
	t.Helper()
	factory, err := dryrun.NewFactoryConfig(ports)
	testutil.Must(t, err)
	config, err := dryrun.Merge(file, factory)
	testutil.Must(t, err)
	testutil.Must(t, config.Err())
	return config
}

// talker is a row of a list, and generates frames for it.
type talker struct {
	number, priority int
	// The period lasts nanoseconds/divisor.
	nanoseconds, divisor int64
	frames, size         int
	// latest is not before earliest, and may lie beyond the period.
	earliest, latest int64
	anyTime          bool
}

const header = "name,in,out,destination,vlan,priority,period,frames,size,earliest,latest"

func pickRandom[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

// listShortPeriods returns whole, odd and fractional periods, with steps of 1 to 4 ns.
func listShortPeriods() [][2]int64 {
	return [][2]int64{
		{125e3, 1}, {250e3, 1}, {1e6, 1}, {2e6, 1}, {4e6, 1}, {312_500, 1}, {333_333, 1}, {1e6, 3}, {1e7, 3}, {1e7, 11},
	}
}

func newRandomTalker(r *rand.Rand, number int, periods [][2]int64) talker {
	period := pickRandom(r, periods...)
	t := talker{
		number: number, priority: r.IntN(8), nanoseconds: period[0], divisor: period[1],
		frames: pickRandom(r, 1, 1, 2, 5), size: pickRandom(r, 42, 60, 128, 61+r.IntN(1400)), anyTime: r.IntN(6) == 0,
	}
	length := t.nanoseconds / t.divisor
	t.earliest = pickRandom(r, 0, length-1, r.Int64N(length), r.Int64N(length)/1000*1000)
	t.latest = t.earliest + pickRandom(r, 0, 1, r.Int64N(length/10), r.Int64N(length/10), r.Int64N(length), length-1)
	if t.anyTime {
		t.earliest, t.latest = 0, length-1
	}
	return t
}

func (t talker) formatRow() string {
	window := fmt.Sprintf("%dns,%dns", t.earliest, t.latest)
	if t.anyTime {
		window = ","
	}
	return fmt.Sprintf("talker %d,eth0,eth1,02-00-00-00-00-%02X,100,%d,%d/%dns,%d,%d,%s",
		t.number, t.number, t.priority, t.nanoseconds, t.divisor, t.frames, t.size, window)
}

func formatList(talkers ...talker) string {
	rows := []string{header}
	for _, t := range talkers {
		rows = append(rows, t.formatRow())
	}
	return strings.Join(rows, "\n")
}

// getWindow returns the first and the last whole nanosecond of the window in a period, which counts
// from a time in 2027. A window with fractional bounds may contain none.
func (t talker) getWindow(period int64) (first, last model.NetworkTime) {
	const epoch = 1_800_000_000e9
	start := epoch / t.nanoseconds * t.nanoseconds
	down := start + period*t.nanoseconds/t.divisor
	up := start + (period*t.nanoseconds+t.divisor-1)/t.divisor
	return model.NetworkTime(up + t.earliest), model.NetworkTime(down + t.latest)
}

func (t talker) buildFrame(at model.NetworkTime, size int) capture.Frame {
	data := make([]byte, max(size, model.MinFrameLength))
	copy(data, []byte{2, 0, 0, 0, 0, byte(t.number), 2, 0, 0, 0, 1, 1, 0x81, 0, 0, 0, 0x88, 0xB5})
	binary.BigEndian.PutUint16(data[14:], uint16(t.priority)<<13|100)
	return capture.Frame{Time: at, Data: data}
}

// generateConformingFrames returns frames that conform to the row, mostly at the limits of the gate
// and the meter.
func (t talker) generateConformingFrames(r *rand.Rand, periods int64) (frames []capture.Frame) {
	for period := range periods {
		first, last := t.getWindow(period)
		if last < first {
			continue
		}
		edge := pickRandom(r, first, last)
		for range t.frames {
			anywhere := first + model.NetworkTime(r.Int64N(int64(last-first)+1))
			size := pickRandom(r, t.size, t.size, t.size, t.size, 1+r.IntN(t.size))
			frames = append(frames, t.buildFrame(pickRandom(r, edge, edge, edge, anywhere), size))
		}
	}
	return frames
}

// memoryCapture is a capture in memory.
type memoryCapture []capture.Frame

func (r *memoryCapture) Next() (capture.Frame, error) {
	if len(*r) == 0 {
		return capture.Frame{}, io.EOF
	}
	f := (*r)[0]
	*r = (*r)[1:]
	return f, nil
}

func (r *memoryCapture) Write(f capture.Frame) error {
	f.Data = slices.Clone(f.Data)
	*r = append(*r, f)
	return nil
}

// policeFrames sends frames into eth0. It returns the verdict counts by the number in each filter's
// name, and the frames that leave on eth1.
func policeFrames(t *testing.T, frames memoryCapture, o replay.Options) (map[int]map[string]int, memoryCapture) {
	t.Helper()
	frames = slices.Clone(frames)
	slices.SortStableFunc(frames, func(a, b capture.Frame) int { return cmp.Compare(a.Time, b.Time) })
	var sent memoryCapture
	verdicts := map[int]map[string]int{}
	o.Ports = model.DefaultPorts()
	o.Inputs, o.Outputs = []replay.Input{{Source: &frames}}, map[uint16]replay.Sink{1: &sent}
	o.Names = new(replay.Names)
	o.OnResult = func(row replay.Result) error {
		var filter int
		if row.Filter.Set {
			filter, _ = strconv.Atoi(strings.TrimPrefix(o.Names.Lookup(row), "talker ")) // Another name gives 0.
		}
		if verdicts[filter] == nil {
			verdicts[filter] = map[string]int{}
		}
		verdicts[filter][row.VerdictName()]++
		return nil
	}
	testutil.Must(t, replay.Run(t.Context(), o))
	return verdicts, sent
}

func generateJitter(r *rand.Rand, maxJitter time.Duration) model.NetworkTime {
	return model.NetworkTime(pickRandom(r, 0, int64(maxJitter), r.Int64N(int64(maxJitter)+1)))
}
