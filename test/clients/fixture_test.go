package clients

import (
	"context"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/testutil"
)

// A user is the environment of a client program: an agent, and a home directory whose known_hosts has its keys.
type user struct {
	t     *testing.T
	agent *testutil.Agent
	home  string
	env   []string
}

func newUser(t *testing.T, flags ...string) *user {
	t.Helper()
	// Ansible puts a socket here, whose path must be shorter than t.TempDir's.
	home, err := os.MkdirTemp("", "home")
	testutil.Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(home) })
	u := &user{t: t, agent: testutil.StartAgent(t, flags...), home: home}
	u.env = []string{"HOME=" + home, "PATH=" + os.Getenv("PATH"), "LC_ALL=C.UTF-8"}
	u.writeFile(".ssh/known_hosts", testutil.ReadFile(t, u.agent.KnownHosts()))
	return u
}

// writeFile creates the file name in the home directory, and returns its path.
func (u *user) writeFile(name, content string) string {
	u.t.Helper()
	return testutil.WriteFile(u.t, u.home, name, content)
}

func findExample(t *testing.T, name string) string {
	t.Helper()
	return testutil.ResolvePath(t, "examples", "clients", name)
}

// writeVariant writes a copy of add-stream.xml with the first from replaced by to, and returns its path.
func (u *user) writeVariant(from, to string) string {
	u.t.Helper()
	text := testutil.ReadFile(u.t, findExample(u.t, "add-stream.xml"))
	testutil.ExpectContains(u.t, text, from)
	return u.writeFile("variant.xml", strings.Replace(text, from, to, 1))
}

// writeDanglingReference returns the path of a file that the agent rejects, since it refers to the missing
// gate 4711.
func (u *user) writeDanglingReference() string {
	u.t.Helper()
	return u.writeVariant("<stream-gate-ref>100<", "<stream-gate-ref>4711<")
}

func (u *user) tryCommand(command ...string) (string, error) {
	ctx, cancel := context.WithTimeout(u.t.Context(), 2*testutil.Timeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Dir, cmd.Env, cmd.WaitDelay = u.home, u.env, time.Second
	out, err := cmd.CombinedOutput()
	return string(out), err
}

func (u *user) runCommand(command ...string) string {
	u.t.Helper()
	out, err := u.tryCommand(command...)
	if err != nil {
		u.t.Fatalf("%v: %v\n%s", command, err, out)
	}
	return out
}

// buildCommand appends the arguments that every script takes.
func (u *user) buildCommand(config string, script ...string) []string {
	return append(script, "127.0.0.1", u.agent.Port(), u.agent.KeyFile(), config)
}

// expectStream checks, in a new session, whether running has the examples' stream.
func (u *user) expectStream(want bool) {
	u.t.Helper()
	running := u.agent.Dial().GetRunning()
	for _, part := range []string{"02-00-00-00-01-00", "<max-sdu-size>512<", ":set-gate-and-ipv<"} {
		if strings.Contains(running, part) != want {
			u.t.Fatalf("want the stream: %v; running is\n%s", want, running)
		}
	}
}
