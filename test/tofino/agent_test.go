package tofino

import (
	"encoding/json"
	"encoding/xml"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/Juniper/go-netconf/netconf"

	"github.com/psfpd/psfpd/internal/cli/client"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/agenttest"
)

const (
	// tick is long, because the simulator takes milliseconds over each packet.
	tick = 100 * time.Millisecond
	// profileTimeout bounds the waits for a whole profile to be written or read.
	profileTimeout = 10 * time.Minute
)

// listPortFlags gives the ports to a command of psfpd.
func listPortFlags() (flags []string) {
	for i, number := range listDevicePorts() {
		flags = append(flags, fmt.Sprintf("--port=eth%d=%d", i, number))
	}
	return flags
}

// listTickFlags leaves time for frames between the ticks.
func listTickFlags() []string { return []string{"--tick", tick.String(), "--timers", "1"} }

func (s *simulator) listServeFlags() []string {
	return slices.Concat(listPortFlags(), listTickFlags(),
		[]string{"--target", p4runtimeAddress, "--pipeline", s.compiled, "--write-timeout", profileTimeout.String()})
}

// waitUntil polls seldom, since a poll takes time from the simulator.
func (s *simulator) waitUntil(what string, done func() bool) {
	s.t.Helper()
	for deadline := time.Now().Add(profileTimeout); !done(); time.Sleep(200 * time.Millisecond) {
		if s.model.Exited() || s.driver.Exited() {
			s.t.Fatalf("the simulator or its driver crashed during the wait for %s", what)
		}
		if time.Now().After(deadline) {
			s.t.Fatalf("timed out waiting for %s", what)
		}
	}
}

// runCommand runs a command that must succeed, and returns its standard output.
func runCommand(t *testing.T, args ...string) []byte {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.Command(testutil.BuildBinary(t), args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("psfpd %v: %v\n%s", args, err, &stderr)
	}
	return out
}

// A controller is `psfpd serve` on a simulator, with a NETCONF session.
type controller struct {
	*simulator
	*testutil.Session
	agent *testutil.Agent
	// factory is the configuration of a new agent.
	factory string
}

func (s *simulator) startAgent(flags ...string) *controller {
	s.t.Helper()
	c := &controller{simulator: s}
	c.agent = testutil.StartAgent(s.t, slices.Concat(s.listServeFlags(), flags)...)
	c.waitForReconcile(1)
	c.Session = c.agent.Dial()
	c.Commit(`<time xmlns="urn:psfpd:yang:psfpd">` + formatLeaf("max-uncertainty", int64(margin)) + "</time>")
	c.factory = regexp.MustCompile(`(?s)<data[^>]*>(.*)</data>`).FindStringSubmatch(c.GetRunning())[1]
	c.waitForTimeSync()
	return c
}

// waitForLogLine waits for the nth line of the agent that matches, and returns its submatch.
func (c *controller) waitForLogLine(n int, pattern string) string {
	c.t.Helper()
	re := regexp.MustCompile(pattern)
	var lines [][]string
	c.waitUntil(pattern, func() bool {
		if c.agent.Exited() {
			c.t.Fatal("the agent has ended")
		}
		lines = re.FindAllStringSubmatch(c.agent.Output(), n)
		return len(lines) == n
	})
	return lines[n-1][1]
}

// waitForReconcile waits for the agent's nth connection, and returns the updates that it took.
func (c *controller) waitForReconcile(n int) string {
	c.t.Helper()
	return c.waitForLogLine(n, `reconciled" updates=(\d+)\n`)
}

// restart returns the updates that the new agent wrote.
func (c *controller) restart() string {
	c.t.Helper()
	c.agent = c.agent.Restart()
	updates := c.waitForReconcile(1)
	c.Session = c.agent.Dial()
	return updates
}

func (c *controller) waitForTimeSync() {
	c.t.Helper()
	testutil.WaitUntil(c.t, "time sync", func() bool {
		time.Sleep(100 * time.Millisecond)
		return strings.Contains(c.Get(`<time xmlns="urn:psfpd:yang:psfpd"/>`), "<in-sync>true<")
	})
}

// waitForSchedules returns once the schedules that were committed run.
func (c *controller) waitForSchedules() {
	c.t.Helper()
	pending := agenttest.WrapInComponent(agenttest.WrapInTable("stream-gates",
		"<stream-gate-instance-table><config-pending/></stream-gate-instance-table>"))
	c.waitUntil("the schedules to begin", func() bool { return !strings.Contains(c.Get(pending), ">true<") })
	c.waitForTimeSync()
}

// tryEdit edits the running configuration, and returns the error.
func (c *controller) tryEdit(config string) error {
	_, err := c.Exec(netconf.RawMethod(
		"<edit-config><target><running/></target><config>" + config + "</config></edit-config>"))
	return err
}

// restoreFactoryConfig goes back to the configuration of a new agent.
func (c *controller) restoreFactoryConfig() {
	c.t.Helper()
	c.CallRPC("<copy-config><target><candidate/></target><source><config>" + c.factory + "</config></source></copy-config>")
	c.CallRPC("<commit/>")
}

// getStatus retries if the simulator took longer over its counters than the agent waits.
func (c *controller) getStatus() (status client.Status) {
	c.t.Helper()
	for range 5 {
		status = client.Status{}
		testutil.Must(c.t, json.Unmarshal(runCommand(c.t, "status", "--json", "--state-dir", c.agent.StateDir), &status))
		if !status.LatchesUnknown && status.Streams[0].Frames != nil {
			return status
		}
		c.t.Logf("status lacks the counters: %s", status.Switch.Error)
	}
	c.t.Fatal("the switch's counters can't be read")
	return status
}

// getTableUsage returns how full the switch is. Unlike getStatus, it reads no counter.
func (c *controller) getTableUsage() []client.Table {
	c.t.Helper()
	var reply struct {
		Tables []client.Table `xml:"switch>table"`
	}
	testutil.Must(c.t, xml.Unmarshal([]byte(c.Get(`<switch xmlns="urn:psfpd:yang:psfpd"/>`)), &reply))
	return reply.Tables
}
