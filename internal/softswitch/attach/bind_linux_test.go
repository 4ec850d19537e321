package attach_test

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/softswitch/attach"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
	"github.com/psfpd/psfpd/internal/testutil/sample"
)

// A second switch would forward what the first drops, or remove its taprio.
func TestOpenRejectsLockedInterface(t *testing.T) {
	runOnBothPaths(t, func(t *testing.T, f *fixture) {
		netnstest.OpenVethPeer(t, "p2")
		open := func(names ...string) error {
			var links []attach.Link
			for i, name := range names {
				links = append(links, attach.Link{Port: uint16(i), Interface: name})
			}
			b, err := attach.Open(softswitch.New(softswitch.Options{}), links, attach.Options{})
			if err == nil {
				b.Close()
			}
			return err
		}
		want := fmt.Sprintf("attach port 1: p1 is attached to the switch in process %d", os.Getpid())
		expectError(t, open("p2", "p1"), want)
		testutil.Must(t, open("p2"))
		f.bridge.Close()
		testutil.Must(t, open("p0", "p1"))
	})
}

func isPromiscuous(t *testing.T, name string) bool {
	t.Helper()
	out, err := exec.Command("ip", "-details", "link", "show", name).Output()
	testutil.Must(t, err)
	return !strings.Contains(string(out), "promiscuity 0")
}

func renameInterface(t *testing.T, from, to string) {
	t.Helper()
	netnstest.RunIP(t, "link set "+from+" down")
	netnstest.RunIP(t, "link set "+from+" name "+to)
	netnstest.RunIP(t, "link set "+to+" up")
}

func TestPortBindsByInterfaceName(t *testing.T) {
	for _, name := range []string{"p0", "p1"} {
		t.Run(name, func(t *testing.T) {
			runOnBothPaths(t, func(t *testing.T, f *fixture) {
				lost, frame := sample.BuildFrame(sample.Lookup, 0, 1), sample.BuildFrame(sample.Lookup, 0, 2)
				f.startBridge(t)
				renameInterface(t, name, "other")
				testutil.WaitUntil(t, "the switch to release the interface", func() bool { return !isPromiscuous(t, "other") })
				if name == "p0" {
					testutil.Must(t, f.in.Send(lost, 0))
				} else {
					f.bridge.Send(softswitch.Output{Port: 1, Frame: lost})
				}

				renameInterface(t, "other", name)
				testutil.WaitUntil(t, "the switch to bind the interface", func() bool { return isPromiscuous(t, name) })
				testutil.Must(t, f.bridge.RefreshInterfaces())
				testutil.Must(t, f.in.Send(frame, 0))
				expectFrame(t, f.out, frame)
			})
		})
	}
}

// The interface keeps its index, but loses its filters and its socket binding.
func TestPortRebindsAfterNamespaceMove(t *testing.T) {
	runOnBothPaths(t, func(t *testing.T, f *fixture) {
		// This hides the name of the namespace from the host.
		testutil.Must(t, unix.Mount("none", "/run", "tmpfs", 0, ""))
		netnstest.RunIP(t, "netns add away")
		netnstest.RunIP(t, "link set p1 netns away")
		netnstest.RunIP(t, fmt.Sprint("-netns away link set p1 netns ", os.Getpid()))
		netnstest.RunIP(t, "link set p1 up")
		testutil.Must(t, f.bridge.RefreshInterfaces())
		f.startBridge(t)
		testutil.WaitUntil(t, "the switch to bind the interface", func() bool { return isPromiscuous(t, "p1") })
		frame := sample.BuildFrame(sample.Lookup, 0, 0)
		f.bridge.Send(softswitch.Output{Port: 1, Frame: frame})
		expectFrame(t, f.out, frame)
		f.insertEntries(t, sample.NewTables().NewForwardEntry(0, 0, 0))
		testutil.Must(t, f.out.Send(frame, 0))
		expectFrame(t, f.in, frame)
	})
}
