package attach_test

import (
	"net"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
	"github.com/psfpd/psfpd/internal/testutil/sample"
)

func (f *fixture) readLink(t *testing.T, port uint16) device.Link {
	t.Helper()
	links, err := f.client.ReadLinks(t.Context(), []uint16{port})
	testutil.Must(t, err)
	return links[0]
}

func TestLinkStatusTracksInterface(t *testing.T) {
	runOnBothPaths(t, func(t *testing.T, f *fixture) {
		defer f.bridge.Close()
		netnstest.RunIP(t, "link set p0 address 02:00:00:00:00:07")
		first := f.readLink(t, 0)
		want := device.Link{
			Status: device.LinkUp, Speed: 10e9, Address: net.HardwareAddr{2, 0, 0, 0, 0, 7}, Losses: first.Losses,
			Timestamps: device.Timestamps{Source: device.SoftwareTimestamps, Reason: first.Timestamps.Reason},
		}
		if diff := cmp.Diff(want, first); diff != "" {
			t.Errorf("(-want +got)\n%s", diff)
		}
		if got := f.readLink(t, 5); got.Status != device.LinkAbsent {
			t.Errorf("a port with no interface is %v", got.Status)
		}

		netnstest.RunIP(t, "link set p0-far down")
		netnstest.RunIP(t, "link set p0-far up")
		if got := f.readLink(t, 0); got.Status != device.LinkUp || got.Losses != first.Losses+1 {
			t.Errorf("after a flap between two readings: %+v, and before %+v", got, first)
		}
		for _, step := range []struct {
			command string
			want    device.LinkStatus
		}{
			{"link set p0-far down", device.LinkDown},
			{"link del p0", device.LinkAbsent},
			{"link add name p0 up type veth peer name p0-far", device.LinkDown},
			{"link set p0-far up", device.LinkUp},
		} {
			netnstest.RunIP(t, step.command)
			if got := f.readLink(t, 0).Status; got != step.want {
				t.Errorf("after %q the link is %v, want %v", step.command, got, step.want)
			}
		}
	})
}

func TestTrafficIsCountedByDestination(t *testing.T) {
	runOnBothPaths(t, func(t *testing.T, f *fixture) {
		f.startBridge(t)
		netnstest.RunIP(t, "link set p1 mtu 100")
		testutil.Must(t, f.bridge.RefreshInterfaces())
		frames := [][]byte{
			append(sample.BuildFrame(1, 2, 3), make([]byte, 200)...),
			sample.BuildFrame(1, 2, 3), sample.BuildFrame(1, 0x01005E000001, 3), sample.BuildFrame(1, 0xFFFFFFFFFFFF, 3),
		}
		var octets uint64
		for _, frame := range frames {
			testutil.Must(t, f.in.Send(frame, 0))
			octets += uint64(len(frame)) + 4
		}
		var sent uint64
		for range frames[1:] {
			frame, err := receiveFrame(t, f.out)
			testutil.Must(t, err)
			sent += uint64(len(frame.Octets)) + 4
		}
		var got []device.Traffic
		testutil.WaitUntil(t, "the last frame to be counted", func() bool {
			var err error
			got, err = f.client.ReadTraffic(t.Context(), []uint16{0, 1, 5})
			testutil.Must(t, err)
			return got[1][device.OutBroadcast] == 1
		})
		for _, traffic := range got {
			for statistic, count := range traffic {
				if count == 0 {
					delete(traffic, statistic)
				}
			}
		}
		want := []device.Traffic{
			{
				device.InFrames: 4, device.InOctets: octets,
				device.InUnicast: 2, device.InMulticast: 1, device.InBroadcast: 1,
			},
			{
				device.OutFrames: 3, device.OutOctets: sent, device.OutDiscards: 1,
				device.OutUnicast: 1, device.OutMulticast: 1, device.OutBroadcast: 1,
			},
			nil,
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("(-want +got)\n%s", diff)
		}
	})
}
