package bmv2

import (
	"strings"
	"testing"
)

func TestTooFewQueuesAreReported(t *testing.T) {
	runOnEachSwitch(t, func(t *testing.T, s *switchProcess) {
		const expectedHint = "--priority-queues 8"
		c := s.startAgent(s.address)
		c.WaitForReconcile()
		if strings.Contains(c.Output(), expectedHint) {
			t.Fatalf("with all queues, the agent logs\n%s", c.Output())
		}
		if s.kind == bmv2 {
			s.process.Kill()
			s.start("--priority-queues", "1")
			c.WaitForOutput(expectedHint)
		}
	})
}
