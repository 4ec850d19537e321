package lab

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/bridgetest"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
)

// runOnDataPath runs test in new namespaces, with a private /run.
func runOnDataPath(t *testing.T, dataPath string, test func(t *testing.T, args []string)) {
	bridgetest.RunOnDataPath(t, dataPath, func(t *testing.T, flags []string) {
		netnstest.MountTmpfs(t, "/run")
		test(t, slices.Concat(listPortFlags(), listAttachFlags(), flags))
	})
}

// runOnBothDataPaths passes the flags that attach p0 and p1 as eth0 and eth1.
func runOnBothDataPaths(t *testing.T, test func(t *testing.T, args []string)) {
	for _, dataPath := range []string{"kernel", "interpreter"} {
		t.Run(dataPath, func(t *testing.T) { runOnDataPath(t, dataPath, test) })
	}
}

func listPortFlags() []string   { return []string{"--port", "eth0=0", "--port", "eth1=1"} }
func listAttachFlags() []string { return []string{"--attach", "0=p0", "--attach", "1=p1"} }

// addHosts connects p0 to the namespace talker and p1 to listener, with default offloads.
// Their addresses end in 1 and 2.
func addHosts(t *testing.T) {
	for i, name := range []string{"talker", "listener"} {
		for _, command := range []string{
			"netns add psfpd-%[1]s",
			"link add name p%[2]d type veth peer name eth0 address 02:00:00:00:00:0%[3]d netns psfpd-%[1]s",
			"link set p%[2]d up",
			"-n psfpd-%[1]s link set eth0 addrgenmode none",
			"-n psfpd-%[1]s link set eth0 up",
			"-n psfpd-%[1]s address add 192.0.2.%[3]d/24 dev eth0",
			"-n psfpd-%[1]s address add 2001:db8::%[3]d/64 dev eth0 nodad",
			"-n psfpd-%[1]s neighbour add 192.0.2.%[4]d lladdr 02:00:00:00:00:0%[4]d dev eth0",
		} {
			netnstest.RunIP(t, fmt.Sprintf(command, name, i, i+1, 2-i))
		}
	}
}

// dropCapabilities removes capabilities, in the syntax of setpriv, from each psfpd that the test starts afterwards.
func dropCapabilities(t *testing.T, capabilities string) {
	wrapper := filepath.Join(t.TempDir(), "psfpd")
	script := fmt.Sprintf("#!/bin/sh\nexec '%s' --bounding-set=%s '%s' \"$@\"\n",
		testutil.RequireProgram(t, "setpriv"), capabilities, testutil.BuildBinary(t))
	testutil.Must(t, os.WriteFile(wrapper, []byte(script), 0o700))
	t.Setenv("PSFPD_BINARY", wrapper)
}

// openInNamespace calls open in the network namespace of the host name, and closes the socket when the test ends.
func openInNamespace[T io.Closer](t *testing.T, name string, open func() (T, error)) T {
	t.Helper()
	namespace, err := os.Open("/run/netns/psfpd-" + name)
	testutil.Must(t, err)
	defer namespace.Close()
	var socket T
	done := make(chan error)
	go func() {
		// The thread terminates with this goroutine.
		runtime.LockOSThread()
		err := unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET)
		if err == nil {
			socket, err = open()
		}
		done <- err
	}()
	testutil.Must(t, <-done)
	t.Cleanup(func() { _ = socket.Close() })
	return socket
}
