package netdev_test

import (
	"errors"
	"fmt"
	"os"
	"testing"

	"github.com/psfpd/psfpd/internal/softswitch/netdev"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
)

func TestFindLinkMatchesOnlyPrimaryName(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		netnstest.RunIP(t, "link add name p0 numtxqueues 5 type veth peer name p1")
		netnstest.RunIP(t, "link property add dev p0 altname alias")
		for _, name := range []string{"alias", "absent", "", "longer-than-any-interface-name"} {
			if link, err := netdev.FindLink(name); link != nil || err != nil {
				t.Errorf("FindLink(%q) returns %+v and %v", name, link, err)
			}
		}
		link := findLink(t)
		queueCount, err := netdev.ReadTxQueueCount(link.Index)
		if queueCount != 5 || err != nil || !link.IsVirtual() {
			t.Errorf("%+v has %d transmit queues (%v), want a virtual interface with 5", link, queueCount, err)
		}
	})
}

func TestSegmenterIsCreatedAndRemoved(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		netnstest.RunIP(t, "link add name p0 type veth peer name p1")
		index := findLink(t).Index
		// The second call finds both interfaces.
		for range 2 {
			testutil.Must(t, netdev.EnsureSegmenter(index))
		}
		segmenter := netdev.FindSegmenter(index)
		showLink := func(role string) string {
			return testutil.RunCommand(t, "ip", "-details", "link", "show", fmt.Sprint(netdev.SegmenterPrefix, role, index))
		}
		testutil.ExpectContains(t, showLink("i"), fmt.Sprint(segmenter.Input, ": psfpd-i"), ",UP", "macvlan mode private",
			"gso_max_size 385", "gso_max_segs 1")
		testutil.ExpectContains(t, showLink("o"), fmt.Sprint(segmenter.Output, ": psfpd-o"), "state DOWN", "dev p0", "nolearning")
		testutil.Must(t, netdev.Restore(index))
		if got := netdev.FindSegmenter(index); got != (netdev.Segmenter{}) {
			t.Errorf("after Restore the segmenter is %+v", got)
		}
	})
}

func TestLinkWatcherReportsChangesUntilClosed(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		watcher, err := netdev.WatchLinks()
		testutil.Must(t, err)
		netnstest.RunIP(t, "link set lo mtu 9000")
		testutil.Must(t, watcher.Wait())
		go watcher.Close()
		for err == nil {
			err = watcher.Wait()
		}
		if !errors.Is(err, os.ErrClosed) {
			t.Errorf("a closed watcher returns %v", err)
		}
	})
}
