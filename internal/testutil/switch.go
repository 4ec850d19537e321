package testutil

import (
	"os/exec"
	"testing"
)

// A Switch is a running "psfpd switch".
type Switch struct {
	*Process
	// Addr is the address of its P4Runtime server.
	Addr string
}

// StartSwitch starts "psfpd switch" on a free port of the loopback interface,
// unless args has its own --listen, and waits until it listens.
func StartSwitch(t testing.TB, args ...string) *Switch {
	t.Helper()
	p := StartProcess(t, exec.Command(BuildBinary(t), append([]string{"switch", "--listen", "127.0.0.1:0"}, args...)...))
	return &Switch{Process: p, Addr: p.WaitForOutput(listeningPattern)[1]}
}
