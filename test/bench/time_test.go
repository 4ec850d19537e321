package bench

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/benchtest"
	"github.com/psfpd/psfpd/p4"
)

var loadDuration = flag.Duration("time-under-load", 0, "monitor Δ under each load for this long, and print the report")

// deviationLimit is the target for the change of Δ.
const deviationLimit = 100 * time.Microsecond

// timeCase is an agent and its switch under one kind of load. Both clocks are the host's, so the true Δ is
// constant, and any change of it is an error.
type timeCase struct {
	name                        string
	requestDelay, responseDelay time.Duration
	streams, readers            int

	agent    *testutil.Agent
	session  timedSession
	observer *p4rt.Client
	// delaysEnabled activates requestDelay and responseDelay.
	delaysEnabled atomic.Bool

	maxDeviation time.Duration
	replies      atomic.Int64
}

func (c *timeCase) start(t *testing.T) {
	sw := testutil.StartSwitch(t)
	address := sw.Addr
	if c.requestDelay+c.responseDelay > 0 {
		address = c.startProxy(t, sw.Addr)
	}
	c.agent = testutil.StartAgent(t, "--target", address)
	c.agent.WaitForReconcile()
	c.session = dialSession(t, c.agent.Addr, c.agent.SSHConfig())
	c.session.measureCommit(encodeEdit(newWorkload(c.streams).formatConfig()))
	program := testutil.MustReturn(p4rt.NewPipeline(p4.Software()))(t)
	c.observer = testutil.MustReturn(p4rt.Connect(t.Context(), program, p4rt.Options{Address: sw.Addr, Observer: true}))(t)
	t.Cleanup(func() { _ = c.observer.Close() })
}

// startProxy returns the address of a TCP proxy to target that adds the case's delays.
func (c *timeCase) startProxy(t *testing.T, target string) string {
	listener := testutil.MustReturn(net.Listen("tcp", "127.0.0.1:0"))(t)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", target)
			if err != nil {
				_ = near.Close()
				continue
			}
			go c.copyWithDelay(near, far, c.requestDelay)
			go c.copyWithDelay(far, near, c.responseDelay)
		}
	}()
	return listener.Addr().String()
}

// copyWithDelay forwards each chunk after delay, without blocking the next.
func (c *timeCase) copyWithDelay(from, to net.Conn, delay time.Duration) {
	type chunk struct {
		octets []byte
		due    time.Time
	}
	queue := make(chan chunk, 1024)
	defer close(queue)
	go func() {
		for p := range queue {
			time.Sleep(time.Until(p.due))
			_, _ = to.Write(p.octets) // The other direction detects a broken connection.
		}
		_ = to.Close()
	}()
	buffer := make([]byte, 1<<16)
	for {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		p := chunk{octets: bytes.Clone(buffer[:n]), due: time.Now()}
		if c.delaysEnabled.Load() {
			p.due = p.due.Add(delay)
		}
		queue <- p
	}
}

// requestStateRepeatedly sends <get/> until ctx ends. It discards the replies.
func (c *timeCase) requestStateRepeatedly(ctx context.Context, config *ssh.ClientConfig) error {
	const end = "]]>]]>"
	client, err := ssh.Dial("tcp", c.agent.Addr, config)
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = client.Close() })
	channel, requests, err := client.OpenChannel("session", nil)
	if err != nil {
		return err
	}
	go ssh.DiscardRequests(requests)
	if _, err := channel.SendRequest("subsystem", true, ssh.Marshal(struct{ Name string }{"netconf"})); err != nil {
		return err
	}
	request := `<hello xmlns="` + baseNS + `"><capabilities><capability>urn:ietf:params:netconf:base:1.0</capability>` +
		`</capabilities></hello>`
	replies := bufio.NewReaderSize(channel, 1<<16)
	for helloReceived := false; ; helloReceived = true {
		if _, err := io.WriteString(channel, request+end); err != nil {
			return err
		}
		// A reply has a bracket only in its end-of-message marker, or in a path.
		for next := []byte(nil); string(next) != end[1:]; next, _ = replies.Peek(len(end) - 1) {
			if _, err := replies.ReadSlice(end[0]); err != nil && !errors.Is(err, bufio.ErrBufferFull) {
				return err
			}
		}
		_, _ = replies.Discard(len(end) - 1) // Peek has buffered these octets.
		if helloReceived {
			c.replies.Add(1)
		}
		request = string(encodeRPC("<get/>"))
	}
}

// readDelta returns the Δ that the pipeline applies, in the switch's 48 bits.
func (c *timeCase) readDelta(ctx context.Context) (uint64, error) {
	entries, err := c.observer.ReadEntries(ctx, []*table.Table{pipeline.DeltaSign})
	if err != nil || len(entries) != 1 {
		return 0, fmt.Errorf("%d entries hold Δ: %w", len(entries), err)
	}
	return entries[0].Args[1], nil
}

// monitorDelta starts the load, and reads Δ every 20 ms until ctx ends.
func (c *timeCase) monitorDelta(ctx context.Context, t *testing.T) {
	const unused = 64 - pipeline.TimestampBits
	report := func(err error) {
		if ctx.Err() == nil {
			t.Errorf("%s: %v", c.name, err)
		}
	}
	before, err := c.readDelta(ctx)
	c.delaysEnabled.Store(true)
	var readers sync.WaitGroup
	defer readers.Wait()
	config := c.agent.SSHConfig()
	for i := range c.readers {
		readers.Go(func() {
			// The server limits the number of concurrent logins.
			time.Sleep(time.Duration(i) * 20 * time.Millisecond)
			report(c.requestStateRepeatedly(ctx, config))
		})
	}
	for err == nil {
		time.Sleep(20 * time.Millisecond)
		var now uint64
		if now, err = c.readDelta(ctx); err == nil {
			c.maxDeviation = max(c.maxDeviation, time.Duration(int64(now-before)<<unused>>unused).Abs())
		}
	}
	report(err)
}

func (c *timeCase) evaluateTarget() benchtest.Result {
	return benchtest.Result{
		Name: "Change of Δ: " + c.name, Target: "at most " + deviationLimit.String(),
		Measured: c.maxDeviation.String(), Verdict: benchtest.Evaluate(c.maxDeviation <= deviationLimit),
	}
}

// runTimeCases runs cases concurrently for length, after a warm-up of warmUp, and returns their table.
func runTimeCases(t *testing.T, cases []*timeCase, warmUp, length time.Duration) string {
	for _, c := range cases {
		c.start(t)
	}
	time.Sleep(warmUp)
	ctx, cancel := context.WithCancel(t.Context())
	defer time.AfterFunc(length, cancel).Stop()
	var all sync.WaitGroup
	for _, c := range cases {
		all.Go(func() { c.monitorDelta(ctx, t) })
	}
	all.Wait()
	rows := [][]string{{
		"For " + formatDuration(length), "Δ moved by up to", "Within 100 µs", "Uncertainty at the end", "Steps", "Longest gap", "Replies",
	}}
	for _, c := range cases {
		rows = append(rows, []string{
			c.name, c.maxDeviation.Round(time.Microsecond).String(), string(c.evaluateTarget().Verdict),
			time.Duration(c.session.readTimeLeaf("uncertainty")).Round(time.Microsecond).String(),
			fmt.Sprint(c.session.readTimeLeaf("steps")), formatDuration(time.Duration(c.session.readTimeLeaf("longest-gap"))),
			fmt.Sprint(c.replies.Load()),
		})
	}
	return benchtest.FormatTable(rows)
}

// TestTimeUnderLoad is `make bench-time`. It fails if a target is missed.
func TestTimeUnderLoad(t *testing.T) {
	if *loadDuration == 0 {
		t.Skip("needs -time-under-load; `make bench-time` runs it")
	}
	cases := []*timeCase{
		{name: "100 readers of 35,840 streams", streams: fullSize, readers: 100},
		{name: "Requests delayed by 20 ms", streams: 100, requestDelay: 20 * time.Millisecond},
		{name: "Replies delayed by 20 ms", streams: 100, responseDelay: 20 * time.Millisecond},
		{name: "Replies delayed by 1 ms", streams: 100, responseDelay: time.Millisecond},
	}
	fmt.Printf("\n%s\n", runTimeCases(t, cases, time.Minute, *loadDuration))
	for _, c := range cases {
		benchtest.ExpectTargetsMet(t, c.evaluateTarget())
	}
}

// TestTimeMeasurement is a smoke test of that benchmark.
func TestTimeMeasurement(t *testing.T) {
	c := &timeCase{name: "both", streams: 10, readers: 2, responseDelay: time.Millisecond}
	c.start(t)
	ctx, cancel := context.WithCancel(t.Context())
	var monitoring sync.WaitGroup
	defer monitoring.Wait()
	defer cancel()
	monitoring.Go(func() { c.monitorDelta(ctx, t) })
	testutil.WaitUntil(t, "replies to the readers", func() bool { return c.replies.Load() > 20 || t.Failed() })
}
