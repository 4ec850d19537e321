package bench

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/psfpd/psfpd/internal/cli/client"
)

// timedSession measures the latency of requests. A reply counts as received with its last octet, and is not parsed.
type timedSession struct {
	t *testing.T
	*client.Session
}

func dialSession(t *testing.T, address string, config *ssh.ClientConfig) timedSession {
	t.Helper()
	s, err := client.Dial(context.WithoutCancel(t.Context()), address, config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return timedSession{t, s}
}

func encodeRPC(operation ...string) []byte {
	parts := slices.Concat([]string{`<rpc xmlns="` + baseNS + `" xmlns:nc="` + baseNS + `" message-id="1">`}, operation, []string{"</rpc>"})
	// The spare capacity is for the framing.
	size := 16
	for _, part := range parts {
		size += len(part)
	}
	message := make([]byte, 0, size)
	for _, part := range parts {
		message = append(message, part...)
	}
	return message
}

func encodeEdit(config string) []byte {
	return encodeRPC("<edit-config><target><candidate/></target><config>", config, "</config></edit-config>")
}

// exchangeMessage returns the reply, which is valid until the next request, and its latency.
func (s timedSession) exchangeMessage(message []byte) ([]byte, time.Duration) {
	s.t.Helper()
	start := time.Now()
	reply, err := s.Exchange(message)
	elapsed := time.Since(start)
	if err != nil || bytes.Contains(reply[:min(len(reply), 1024)], []byte("rpc-error>")) {
		s.t.Fatalf("%.300s\ngot %.1000s, %v", message, reply, err)
	}
	return reply, elapsed
}

// measureCommit sends edit to the candidate and commits it.
func (s timedSession) measureCommit(edit []byte) time.Duration {
	s.t.Helper()
	_, editing := s.exchangeMessage(edit)
	_, committing := s.exchangeMessage(encodeRPC("<commit/>"))
	return editing + committing
}

// measureRead times operation, whose reply must have count elements with the name element.
func (s timedSession) measureRead(operation, element string, count int) time.Duration {
	s.t.Helper()
	reply, elapsed := s.exchangeMessage(encodeRPC(operation))
	if got := bytes.Count(reply, []byte("</"+element+">")); got != count {
		s.t.Fatalf("%s returned %d of %s, want %d", operation, got, element, count)
	}
	return elapsed
}

// readTimeLeaf returns the value of the leaf name in the agent's time state.
func (s timedSession) readTimeLeaf(name string) int64 {
	s.t.Helper()
	reply, _ := s.exchangeMessage(encodeRPC(`<get><filter><time xmlns="urn:psfpd:yang:psfpd"/></filter></get>`))
	return parseNumber(s.t, string(reply), "<"+name+`>(\d+)<`)
}

func parseNumber(t *testing.T, text, pattern string) int64 {
	t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(text)
	if match == nil {
		t.Fatalf("no %s in %s", pattern, text)
	}
	count, err := strconv.ParseInt(match[1], 10, 64)
	if err != nil {
		t.Fatal(err)
	}
	return count
}

// measureMedian calls measure up to samples times. It starts no sample after 10 s.
func measureMedian(samples int, measure func(round int) time.Duration) time.Duration {
	var all []time.Duration
	for start := time.Now(); len(all) < samples && time.Since(start) < 10*time.Second; {
		all = append(all, measure(len(all)))
	}
	return computeMedian(all)
}

func computeMedian(all []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(all))[len(all)/2]
}

// byteSize is an amount of memory.
type byteSize int64

// readPeakMemory returns the peak resident size of the process pid, or 0 if it has exited.
func readPeakMemory(pid int) byteSize {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, line, _ := bytes.Cut(status, []byte("VmHWM:"))
	var kibibytes byteSize
	_, _ = fmt.Sscan(string(line), &kibibytes)
	return kibibytes << 10
}
