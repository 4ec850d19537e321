package kernel_test

import (
	"encoding/binary"
	"net"
	"testing"
	"time"

	"github.com/cilium/ebpf"

	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/softswitch/kernel"
	"github.com/psfpd/psfpd/internal/softswitch/kernel/codegen"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/kerneltest"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
	"github.com/psfpd/psfpd/internal/testutil/sample"
)

// These tests construct the socket buffer, for fields that a veth pair can't set or expose.

// The offsets of two more fields of struct __sk_buff.
const skbPriority, skbTimestamp = 32, 152

// runWithSample runs test with the sample program, and with port 1 bound to an interface that gets
// no frame.
func runWithSample(t *testing.T, entry *table.Entry, test func(*testing.T, *kernel.Path)) {
	kerneltest.RequireEBPF(t)
	netnstest.Run(t, func(t *testing.T) {
		sw, path := kerneltest.NewOffloadedSwitch(t, softswitch.Options{})
		testutil.Must(t, connectClient(t, sw).Write(t.Context(), []table.Update{{New: entry}}))
		loopback, err := net.InterfaceByName("lo")
		testutil.Must(t, err)
		_, err = path.BindPort(1, loopback.Index, loopback.MTU)
		testutil.Must(t, err)
		test(t, path)
	})
}

// runProgram runs the program for a frame to another station, with timestamp at offset in the
// socket buffer.
func runProgram(t *testing.T, path *kernel.Path, offset int, timestamp int64) (frame, skb []byte) {
	t.Helper()
	in := make([]byte, codegen.SkbSize)
	binary.NativeEndian.PutUint64(in[offset:], uint64(timestamp))
	o := ebpf.RunOptions{
		Data: sample.BuildFrame(sample.Lookup, 7, 1), DataOut: make([]byte, 100),
		Context: in, ContextOut: make([]byte, codegen.SkbSize),
	}
	_, err := path.Program().Run(&o)
	testutil.Must(t, err)
	return o.DataOut, o.ContextOut.([]byte)
}

func TestQueueSetsSkbPriority(t *testing.T) {
	runWithSample(t, sample.NewTables().NewForwardEntry(7, 1, 5), func(t *testing.T, path *kernel.Path) {
		_, skb := runProgram(t, path, skbTimestamp, 0)
		if got := binary.NativeEndian.Uint32(skb[skbPriority:]); got != 5 {
			t.Errorf("the priority is %d", got)
		}
	})
}

// The bucket holds one frame, and is full again after exactly 100 ms.
const refillTime = int64(100 * time.Millisecond)

func newOneFrameBucket() *table.Entry {
	return sample.NewTables().NewBucketEntry(1, table.Meter{Rate: 10 * sample.FrameSize, Burst: sample.FrameSize})
}

func expectGreen(t *testing.T, path *kernel.Path, offset int, timestamp int64, want bool) {
	t.Helper()
	if frame, _ := runProgram(t, path, offset, timestamp); (sample.ParseResult(frame) == 0) != want {
		t.Errorf("the frame with the timestamp %d has the colour %d", timestamp, sample.ParseResult(frame))
	}
}

func TestPolicingUsesHardwareTimestamps(t *testing.T) {
	runWithSample(t, newOneFrameBucket(), func(t *testing.T, path *kernel.Path) {
		// The switch's clock runs one part in 2^12 faster.
		const phcTime, at, drift = 1_790_000_000_000_000_000, 5_000_000_000, 24_408
		path.SetPHCSample(0, 0, 0, 0)
		path.SetPHCSample(0, phcTime, at, 1.0/(1<<12))
		path.FreezeClock(at + 5*refillTime)
		expectGreen(t, path, codegen.SkbHardwareTimestamp, phcTime, true)
		expectGreen(t, path, codegen.SkbHardwareTimestamp, phcTime+refillTime-drift-1, false)
		expectGreen(t, path, codegen.SkbHardwareTimestamp, phcTime+refillTime-drift, true)
		// A timestamp from before a step of the PHC is replaced by the current time.
		expectGreen(t, path, codegen.SkbHardwareTimestamp, phcTime-37e9, true)
		expectGreen(t, path, codegen.SkbHardwareTimestamp, phcTime+37e9, false)
	})
}

func TestStaleSoftwareTimestampIsIgnored(t *testing.T) {
	runWithSample(t, newOneFrameBucket(), func(t *testing.T, path *kernel.Path) {
		const wall = 1_790_000_000_000_000_000
		path.SetClocks(0, -wall)
		path.FreezeClock(5 * refillTime)
		expectGreen(t, path, skbTimestamp, wall, true)
		expectGreen(t, path, skbTimestamp, wall+refillTime-1, false)
		expectGreen(t, path, skbTimestamp, wall+refillTime, true)
		expectGreen(t, path, skbTimestamp, wall-int64(time.Hour), true)
		expectGreen(t, path, skbTimestamp, wall+int64(time.Hour), false)
	})
}

func TestHardwareTimestampStatusIsReported(t *testing.T) {
	runWithSample(t, newOneFrameBucket(), func(t *testing.T, path *kernel.Path) {
		// igc stores a kernel address such as this one.
		const phcTime, pointer = 1_790_000_000_000_000_000, -0x7778_0000_1000
		path.SetPHCSample(0, phcTime, 0, 0)
		path.FreezeClock(0)
		for timestamp, want := range map[int64]codegen.HardwareTimestampStatus{
			phcTime: codegen.TimestampUsed, pointer: codegen.TimestampIsPointer, phcTime - 37e9: codegen.TimestampOutOfRange,
		} {
			runProgram(t, path, codegen.SkbHardwareTimestamp, timestamp)
			if got := path.GetTimestampStatus(0); got != want {
				t.Errorf("the timestamp %#x has the status %d, want %d", timestamp, got, want)
			}
		}
	})
}

// While no process runs, nothing updates the PHC sample.
func TestStalePHCSampleIsIgnored(t *testing.T) {
	runWithSample(t, newOneFrameBucket(), func(t *testing.T, path *kernel.Path) {
		const phcTime, now = 1_790_000_000_000_000_000, int64(time.Minute)
		path.SetPHCSample(0, phcTime, 0, 0)
		path.FreezeClock(now)
		expectGreen(t, path, codegen.SkbHardwareTimestamp, phcTime+now-2*refillTime, true)
		expectGreen(t, path, codegen.SkbHardwareTimestamp, phcTime+now, false)
	})
}
