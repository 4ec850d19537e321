package netdev_test

import (
	"errors"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/softswitch/netdev"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
)

// fakeNIC implements netdev.TimestampDriver.
type fakeNIC struct{ unix.HwTstampConfig }

func (c *fakeNIC) GetConfig(string) (*unix.HwTstampConfig, error) { return new(c.HwTstampConfig), nil }

func (c *fakeNIC) SetConfig(_ string, config *unix.HwTstampConfig) error {
	c.HwTstampConfig = *config
	return nil
}

func findLink(t *testing.T) *netdev.Link {
	link, err := netdev.FindLink("p0")
	testutil.Must(t, err)
	return link
}

func TestTimestampFilterIsWidenedAndRestored(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		netnstest.OpenVethPeer(t, "p0")
		nic := new(fakeNIC)
		if err := netdev.WidenTimestampFilter(nic, "p0"); !errors.Is(err, netdev.ErrTimestampsOff) || *nic != (fakeNIC{}) {
			t.Errorf("a NIC with no timestamps gives %v, and has %+v", err, nic)
		}
		var narrow unix.HwTstampConfig
		for _, filter := range []int32{unix.HWTSTAMP_FILTER_PTP_V2_EVENT, unix.HWTSTAMP_FILTER_PTP_V2_L2_EVENT} {
			narrow = unix.HwTstampConfig{Tx_type: unix.HWTSTAMP_TX_ON, Rx_filter: filter}
			nic.HwTstampConfig = narrow
			testutil.Must(t, netdev.WidenTimestampFilter(nic, "p0"))
			if nic.Rx_filter != unix.HWTSTAMP_FILTER_ALL || nic.Tx_type != unix.HWTSTAMP_TX_ON {
				t.Errorf("the NIC has %+v", nic)
			}
		}
		testutil.Must(t, netdev.RestoreWith(findLink(t).Index, nic))
		if nic.HwTstampConfig != narrow || netdev.IsModified(findLink(t)) {
			t.Errorf("the NIC has %+v, expected %+v; the interface has the names %v", nic, narrow, findLink(t).AltNames)
		}
	})
}

func TestRestoreKeepsForeignSettings(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		netnstest.OpenVethPeer(t, "p0")
		runTC := func(args ...string) string {
			out, err := exec.Command("tc", args...).CombinedOutput()
			if err != nil {
				t.Fatalf("tc %v: %v: %s", args, err, out)
			}
			return string(out)
		}
		netnstest.RunIP(t, "link set p0 promisc on")
		index := findLink(t).Index
		testutil.Must(t, netdev.KeepPromiscuous(findLink(t)))
		testutil.Must(t, netdev.SetBlocked(index, true))
		runTC("filter", "add", "dev", "p0", "ingress", "pref", "100", "bpf", "bytecode", "1,6 0 0 0")
		testutil.Must(t, netdev.Restore(index))
		filters := runTC("filter", "show", "dev", "p0", "ingress") + runTC("filter", "show", "dev", "p0", "egress")
		if strings.Count(filters, "handle") != 1 || !strings.Contains(filters, "pref 100") || findLink(t).Flags&unix.IFF_PROMISC == 0 {
			t.Errorf("the flags are %#x, and the filters\n%s", findLink(t).Flags, filters)
		}
	})
}
