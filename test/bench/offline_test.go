package bench

import (
	"bufio"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/psfpd/psfpd/internal/testutil"
)

const captureFrameCount = 200_000

// measureExpat returns how long expat takes to parse config with no handlers, or 0 if Python is not installed.
func measureExpat(t *testing.T, config string) time.Duration {
	t.Helper()
	const script = `import sys, time, pyexpat
text = sys.stdin.buffer.read()
for _ in range(5):
    began = time.perf_counter_ns()
    pyexpat.ParserCreate().Parse(text, True)
    print(time.perf_counter_ns() - began)
`
	cmd := exec.CommandContext(t.Context(), "python3", "-c", script)
	cmd.Stdin = strings.NewReader("<config>" + config + "</config>")
	out, err := cmd.Output()
	if errors.Is(err, exec.ErrNotFound) {
		return 0
	}
	var passes []time.Duration
	for line := range strings.FieldsSeq(string(testutil.MustReturn(out, err)(t))) {
		passes = append(passes, testutil.MustReturn(time.ParseDuration(line+"ns"))(t))
	}
	return computeMedian(passes)
}

// measureCheck times "psfpd check". Above fullSize it must reject the configuration for lack of capacity.
func measureCheck(t *testing.T, streams, samples int) time.Duration {
	t.Helper()
	path, binary := testutil.WriteFile(t, t.TempDir(), "streams.xml", newWorkload(streams).formatConfig()), testutil.BuildBinary(t)
	defer func() { _ = os.Remove(path) }() // It may have 400 MB.
	// Both sizes get all samples, however long they take, since the first one incurs page faults.
	var times []time.Duration
	for range samples {
		start := time.Now()
		out, err := exec.CommandContext(t.Context(), binary, "check", path).CombinedOutput()
		times = append(times, time.Since(start))
		if tooLarge := streams > fullSize; tooLarge != (err != nil) || tooLarge && !strings.Contains(string(out), "capacity is 35,840") {
			t.Fatalf("check of %d streams: %v\n%.1000s", streams, err, out)
		}
	}
	return computeMedian(times)
}

// measureReplayMemory returns the peak memory of a replay that writes verdicts and an output capture.
func measureReplayMemory(t *testing.T, frames int) (peak byteSize) {
	t.Helper()
	w, dir := newWorkload(100), t.TempDir()
	defer func() { _ = os.RemoveAll(dir) }()
	in := filepath.Join(dir, "in.pcap")
	file := testutil.MustReturn(os.Create(in))(t)
	buffered := bufio.NewWriter(file)
	writer := pcapgo.NewWriterNanos(buffered)
	err := writer.WriteFileHeader(65535, layers.LinkTypeEthernet)
	for i := 0; i < frames && err == nil; i++ {
		frame := w[i*portCount%96].makeFrame(64)
		at := time.Unix(1_800_000_000, int64(i)*int64(10*time.Microsecond))
		err = writer.WritePacket(gopacket.CaptureInfo{Timestamp: at, CaptureLength: len(frame), Length: len(frame)}, frame)
	}
	if err := errors.Join(err, buffered.Flush(), file.Close()); err != nil {
		t.Fatal(err)
	}

	// The child's rusage would include this process's memory.
	p := testutil.StartProcess(t, exec.CommandContext(t.Context(), testutil.BuildBinary(t), "replay", "--config", testutil.WriteFile(t, t.TempDir(), "streams.xml", w.formatConfig()),
		"--in", "eth0="+in, "--out", "eth1="+filepath.Join(dir, "out.pcap"), "--verdicts", filepath.Join(dir, "verdicts.csv")))
	testutil.WaitUntil(t, "the end of the replay", func() bool {
		peak = max(peak, readPeakMemory(p.PID()))
		return p.Exited()
	})
	if p.Wait() != 0 {
		t.Fatal("the replay failed")
	}
	return peak
}
