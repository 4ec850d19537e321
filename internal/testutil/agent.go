package testutil

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"
)

// listeningPattern matches the line that serve and switch print when they are ready.
const listeningPattern = `listening on (\S+)\n`

// An Agent is a running "psfpd serve".
type Agent struct {
	*Process
	// Addr is the address of its NETCONF server.
	Addr     string
	StateDir string
	args     []string
}

// StartAgent starts "psfpd serve" on a free loopback port with a new state directory, and waits until it listens.
func StartAgent(t testing.TB, args ...string) *Agent {
	t.Helper()
	return StartAgentIn(t, CreateStateDir(t), args...)
}

// CreateStateDir creates a state directory that holds only an RSA host key.
func CreateStateDir(t testing.TB) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "state")
	key, err := sharedRSAKey()
	if err := errors.Join(err, os.Mkdir(dir, 0o700), os.WriteFile(filepath.Join(dir, "ssh_host_rsa_key"), key, 0o600)); err != nil {
		t.Fatal(err)
	}
	return dir
}

// WaitForAddressFile waits until an agent that another program embeds has written address to stateDir. The
// result has no process, and only supports dialing.
func WaitForAddressFile(t testing.TB, stateDir, address string) *Agent {
	t.Helper()
	WaitUntil(t, "the agent's address file", func() bool {
		text, err := os.ReadFile(filepath.Join(stateDir, "address"))
		return err == nil && string(text) == address+"\n"
	})
	return &Agent{Process: &Process{t: t}, Addr: address, StateDir: stateDir}
}

// sharedRSAKey is generated once, since key generation would dominate each agent's start-up time.
var sharedRSAKey = sync.OnceValues(func() ([]byte, error) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		return nil, err
	}
	return pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)}), nil
})

// StartAgentIn is StartAgent with the state directory stateDir.
func StartAgentIn(t testing.TB, stateDir string, args ...string) *Agent {
	t.Helper()
	flags := []string{"serve", "--listen", "127.0.0.1:0", "--state-dir", stateDir}
	if !slices.Contains(args, "--clock") {
		// Otherwise the agent would query the machine's own ptp4l.
		flags = append(flags, "--clock", "host")
	}
	p := StartProcess(t, exec.Command(BuildBinary(t), append(flags, args...)...))
	return &Agent{Process: p, Addr: p.WaitForOutput(listeningPattern)[1], StateDir: stateDir, args: args}
}

// Restart kills the agent if it still runs, and starts another with the same state directory and flags.
// The new one listens on another port.
func (a *Agent) Restart() *Agent {
	a.t.Helper()
	a.Kill()
	return StartAgentIn(a.t, a.StateDir, a.args...)
}

// WaitForReconcile waits for the agent's first reconciliation, and returns its number of updates. The
// agent may listen earlier, since the switch can still regard the stream of a terminated agent as primary.
func (a *Agent) WaitForReconcile() int {
	a.t.Helper()
	updates, err := strconv.Atoi(a.WaitForOutput(`reconciled" updates=(\d+)\n`)[1])
	if err != nil {
		a.t.Fatal(err)
	}
	return updates
}

// Port returns the port of Addr.
func (a *Agent) Port() string {
	_, port, _ := net.SplitHostPort(a.Addr)
	return port
}

// KeyFile returns the path of the private key of "admin", which an agent with no configured user generates.
func (a *Agent) KeyFile() string { return filepath.Join(a.StateDir, "admin_key") }

// KnownHosts returns the path of the agent's host keys, in OpenSSH's format.
func (a *Agent) KnownHosts() string { return filepath.Join(a.StateDir, "known_hosts") }

// SSHConfig returns a configuration that logs in as "admin" and verifies the host key.
func (a *Agent) SSHConfig() *ssh.ClientConfig {
	a.t.Helper()
	text, err := os.ReadFile(a.KeyFile())
	if err != nil {
		a.t.Fatal(err)
	}
	key, err := ssh.ParsePrivateKey(text)
	if err != nil {
		a.t.Fatal(err)
	}
	hosts, err := knownhosts.New(a.KnownHosts())
	if err != nil {
		a.t.Fatal(err)
	}
	return &ssh.ClientConfig{User: "admin", Auth: []ssh.AuthMethod{ssh.PublicKeys(key)}, HostKeyCallback: hosts, Timeout: Timeout}
}

// RunClient runs a psfpd command with the agent's state directory. It must exit with 0. RunClient
// returns its combined output.
func (a *Agent) RunClient(args ...string) string {
	a.t.Helper()
	return RunCommand(a.t, BuildBinary(a.t), append(args, "--state-dir", a.StateDir)...)
}
