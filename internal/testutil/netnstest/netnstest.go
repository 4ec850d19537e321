// Package netnstest runs a test in its own network namespace, where it can create interfaces and send
// frames without root and without affecting the host.
package netnstest

import (
	"errors"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/softswitch/attach"
	"github.com/psfpd/psfpd/internal/testutil"
)

// testNameVariable holds the name of the test for which a process was started.
const testNameVariable = "PSFPD_TEST_NETNS"

// Run runs test in a new process with new network and mount namespaces, which have only the loopback
// interface. That process repeats all that the test did before the call, so a test should do its work
// within Run. Each of env is NAME=VALUE.
func Run(t *testing.T, test func(*testing.T), env ...string) {
	t.Helper()
	if os.Getenv(testNameVariable) == t.Name() {
		configureNamespace(t)
		test(t)
		return
	}
	// An unprivileged user's PATH may lack the directory of ip.
	env = append(env, testNameVariable+"="+t.Name(), "PATH="+os.Getenv("PATH")+":/usr/sbin:/sbin")
	probe := exec.Command("sh", "-c", "mount -t tmpfs none /run && ip link add name a type veth peer name b")
	probe.Env = append(os.Environ(), env...)
	if out, err := runIsolated(probe); err != nil {
		cause := strings.TrimSpace(string(out) + " " + err.Error())
		testutil.SkipMissing(t, "network namespaces with veth pairs, and iproute2 ("+cause+")")
	}

	// The go command expects that log to come from one process.
	args := slices.DeleteFunc(slices.Clone(os.Args[1:]), func(arg string) bool {
		return strings.HasPrefix(arg, "-test.testlogfile=")
	})
	runPattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^") + "$"
	cmd := exec.Command(os.Args[0], append(args, "-test.run="+runPattern, "-test.count=1", "-test.v=true")...)
	cmd.Env = probe.Env
	out, err := runIsolated(cmd)
	t.Logf("in the network namespace:\n%s", out)
	hasResult := func(result string) bool { return strings.Contains(string(out), "--- "+result+": "+t.Name()+" ") }
	if err == nil && hasResult("SKIP") {
		t.Skip("the test was skipped in the network namespace")
	}
	if err != nil || !hasResult("PASS") {
		t.Errorf("the test did not pass in the network namespace: %v", err)
	}
}

func configureNamespace(t *testing.T) {
	// With IPv6 the kernel would originate frames on each new interface.
	err := os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("1"), 0)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		t.Fatal(err)
	}
	RunIP(t, "link set lo up")
}

// RunIP runs the command ip with args, which are separated by spaces.
func RunIP(t testing.TB, args string) {
	t.Helper()
	if out, err := exec.Command("ip", strings.Fields(args)...).CombinedOutput(); err != nil {
		t.Fatalf("ip %s: %v: %s", args, err, out)
	}
}

// OpenVethPeer creates the veth pair name and name-far, and returns a socket on name-far.
func OpenVethPeer(t testing.TB, name string) *attach.Socket {
	t.Helper()
	AddVethPair(t, name, name+"-far")
	far, err := attach.Listen(name + "-far")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(far.Close)
	return far
}

// AddVethPair creates the veth pair name and peer, and sets both up.
func AddVethPair(t testing.TB, name, peer string) {
	t.Helper()
	RunIP(t, "link add name "+name+" type veth peer name "+peer)
	RunIP(t, "link set "+name+" up")
	RunIP(t, "link set "+peer+" up")
}
