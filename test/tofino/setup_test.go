package tofino

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/pkitest"
)

// runShell runs Python in the driver's runShell, and returns what that prints.
func (s *simulator) runShell(script string) string {
	s.t.Helper()
	cmd := s.newCommand("bfshell", "-b", s.writeFile("script.py", script))
	// The shell ends at once when its standard input does.
	_, err := cmd.StdinPipe()
	testutil.Must(s.t, err)
	shell := testutil.StartProcess(s.t, cmd)
	shell.Wait()
	out := shell.Output()
	if strings.Contains(out, "Traceback") || strings.Contains(out, "Error") {
		s.t.Fatalf("the driver's shell printed:\n%s", out)
	}
	return out
}

// checkPort queries the driver for the speed of eth1, and the priorities of its first queues.
func (s *simulator) checkPort(speed string) {
	s.t.Helper()
	out := s.runShell(`
port = bfrt.port.port.get(DEV_PORT=4, print_ents=False).data
print("port", port[b"$SPEED"], port[b"$PORT_ENABLE"])
group = bfrt.tf1.tm.port.cfg.get(dev_port=4, print_ents=False).data
for queue in group[b"egress_qid_queues"][:8]:
    found = bfrt.tf1.tm.queue.sched_cfg.get(pipe=0, pg_id=group[b"pg_id"], pg_queue=queue, print_ents=False)
    print(found.data[b"max_priority"], end=" ")
print()
`)
	for _, want := range []string{"port BF_SPEED_" + speed + " True", "LOW 1 2 3 4 5 6 7"} {
		if !strings.Contains(out, want) {
			s.t.Errorf("no %q in:\n%s", want, out)
		}
	}
}

func TestAgentSetsLinksAndQueues(t *testing.T) {
	runOnProfile(t, "source-mac", func(t *testing.T, s *simulator) {
		r := s.newTester()
		for _, speed := range []string{"100G", "25G"} {
			c := s.startAgent("--link", "eth1="+speed)
			s.checkPort(speed)
			c.Commit(buildCyclicConfig().encodeXML())
			c.waitForSchedules()
			r.checkCyclicConfig()
			c.agent.Stop()
		}
	})
}

func TestScriptSetsLinksAndQueues(t *testing.T) {
	runOnProfile(t, "source-mac", func(t *testing.T, s *simulator) {
		c := s.startAgent("--bfrt", "off", "--cpu-port", "320")
		for _, speed := range []string{"100G", "25G"} {
			args := slices.Concat([]string{"bfrt-script", "--link", "eth1=" + speed}, listPortFlags(), listTickFlags())
			s.runShell(string(runCommand(t, args...)))
			s.checkPort(speed)
		}
		testutil.WaitUntil(t, "the agent to see the ticks", func() bool {
			return c.tryEdit(buildCyclicConfig().encodeXML()) == nil
		})
		c.waitForSchedules()
		s.newTester().checkCyclicConfig()
	})
}

func TestAgentReportsSetupErrors(t *testing.T) {
	runOnProfile(t, "source-mac", func(t *testing.T, s *simulator) {
		complains := func(want string, flags ...string) {
			args := slices.Concat([]string{"serve", "--listen", "127.0.0.1:0", "--state-dir", t.TempDir()},
				s.listServeFlags(), flags)
			agent := testutil.StartProcess(t, exec.Command(testutil.BuildBinary(t), args...))
			agent.WaitForOutput(want)
			agent.Kill()
		}
		complains("this chip has it at 320, not at 192", "--cpu-port", "192")
		complains("can't bring up ports or start ticks", "--bfrt", "127.0.0.1:50053")
		complains("speaks no TLS", "--tls-ca", pkitest.NewSelfSigned(t, "switch").CertFile)

		s.halt()
		s.startModel()
		s.startDriver()
		complains("serves no P4Runtime")
	})
}
