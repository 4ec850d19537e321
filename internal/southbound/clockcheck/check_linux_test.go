package clockcheck

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	ptp "github.com/facebook/time/ptp/protocol"
	"golang.org/x/sys/unix"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/model/clock"
	"github.com/psfpd/psfpd/internal/southbound/hostclock"
	"github.com/psfpd/psfpd/internal/testutil/ptp4ltest"
)

const (
	utc       = model.NetworkTime(1_800_000_000e9)
	utcOffset = 37 * time.Second
	ms        = time.Millisecond
)

// fixture is a host on PTP time, whose ptp4l is a gPTP slave in domain 24 with hardware
// timestamps. All its clocks are manual.
type fixture struct {
	*Checker
	realtime, phc *clock.Manual
	taiOffset     time.Duration
	phcError      error
	usesSoftware  bool
	ptp4l         ptp4ltest.State
}

// Now is the fixture's CLOCK_TAI.
func (f *fixture) Now() model.NetworkTime { return f.realtime.Now() + model.NetworkTime(f.taiOffset) }

func newFixture(t *testing.T) *fixture {
	f := &fixture{realtime: clock.NewManual(utc), taiOffset: utcOffset}
	f.phc = clock.NewManual(f.Now())
	f.ptp4l = ptp4ltest.State{
		SdoID: sdoIDGPTP, Domain: 24, PortState: ptp.PortStateSlave, Grandmaster: ptp4ltest.Grandmaster,
		PTPTimescale: true, UTCOffset: utcOffset, Clock: f.phc, SyncAge: 100 * ms,
	}
	directory := t.TempDir()
	f.Checker = &Checker{
		clock: namedClock{Clock: f, name: "CLOCK_TAI"}, realtime: f.realtime,
		getTAIOffset: func() time.Duration { return f.taiOffset },
		socketPaths:  []string{filepath.Join(directory, "ro"), filepath.Join(directory, "rw")},
		openPHC: func(address net.HardwareAddr) (*namedClock, error) {
			if address.String() != "02:00:00:00:fe:02" {
				t.Errorf("the PHC of %s was opened, expected that of the second port", address)
			}
			if f.usesSoftware || f.phcError != nil {
				return nil, f.phcError
			}
			return &namedClock{Clock: f.phc, name: "/dev/ptp0", close: func() error { return nil }}, nil
		},
	}
	return f
}

func (f *fixture) startPTP4L(t *testing.T) *ptp4ltest.Server {
	return ptp4ltest.Listen(t, f.socketPaths[1], f.ptp4l)
}

func (f *fixture) useSoftwareTimestamps() { f.usesSoftware, f.ptp4l.Clock = true, f.realtime }

func (f *fixture) usePHC(phc clock.Clock, name string) {
	f.clock, f.isPHC = namedClock{Clock: phc, name: name}, true
}

// expectReason checks with a limit of 1 ms. With expected empty, the check must pass.
func (f *fixture) expectReason(t *testing.T, expected string) Result {
	t.Helper()
	got := f.Check(t.Context(), ms)
	if (got.Reason == "") != (expected == "") || !strings.Contains(got.Reason, expected) {
		t.Errorf("the reason is %q, expected %q", got.Reason, expected)
	}
	return got
}

func TestClockIsComparedWithTheGrandmaster(t *testing.T) {
	unmeasured, measured := model.Optional[time.Duration]{}, model.Some[time.Duration]
	for name, test := range map[string]struct {
		configure func(*fixture)
		offset    model.Optional[time.Duration]
		reason    string
	}{
		"synchronized":  {func(f *fixture) { f.ptp4l.MasterOffset = -40 }, measured(-40), ""},
		"no TAI offset": {func(f *fixture) { f.taiOffset = 0 }, measured(-utcOffset), "37s behind grandmaster 020000.fffe.000001"},
		"old TAI offset": {
			func(f *fixture) { f.taiOffset -= time.Second }, measured(-time.Second), "TAI offset is 36s and the grandmaster's is 37s",
		},
		"system clock on TAI, no offset": {func(f *fixture) { f.realtime.Add(utcOffset); f.taiOffset = 0 }, measured(0), ""},
		"system clock on TAI, and offset": {
			func(f *fixture) { f.realtime.Add(utcOffset) }, measured(utcOffset), "37s ahead of",
		},
		"no phc2sys":    {func(f *fixture) { f.realtime.Add(3 * ms) }, measured(3 * ms), "run phc2sys, or give --clock /dev/ptp0"},
		"not converged": {func(f *fixture) { f.phc.Add(2 * ms); f.realtime.Add(2 * ms); f.ptp4l.MasterOffset = 2 * ms }, measured(2 * ms), "not converged"},
		"own PHC":       {func(f *fixture) { f.usePHC(f.phc, "/dev/ptp0"); f.taiOffset = 0 }, measured(0), ""},
		"other PHC": {
			func(f *fixture) { f.usePHC(clock.NewManual(f.Now()+5e6), "/dev/ptp1") }, measured(5 * ms), "give --clock /dev/ptp0",
		},
		"virtual PHC": {
			func(f *fixture) { f.ptp4l.Clock = clock.NewManual(utc + 1e12); f.usePHC(f.ptp4l.Clock, "/dev/ptp1") }, measured(0), "",
		},
		"unreadable PHC":      {func(f *fixture) { f.phcError = errors.New("no access") }, unmeasured, "no access"},
		"software timestamps": {(*fixture).useSoftwareTimestamps, measured(0), ""},
		"software timestamps, no TAI offset": {
			func(f *fixture) { f.useSoftwareTimestamps(); f.taiOffset = 0 }, measured(-utcOffset), "TAI offset is 0s",
		},
		"software timestamps, PHC": {
			func(f *fixture) { f.useSoftwareTimestamps(); f.usePHC(clock.NewManual(utc), "/dev/ptp0") },
			measured(-utcOffset), "give --clock tai",
		},
		"arbitrary timescale": {
			func(f *fixture) { f.useSoftwareTimestamps(); f.ptp4l.PTPTimescale = false }, measured(utcOffset), "timescale is not PTP",
		},
		"own grandmaster": {func(f *fixture) {
			f.ptp4l.Grandmaster, f.ptp4l.PortState = ptp4ltest.LocalIdentity, ptp.PortStateMaster
			f.ptp4l.MasterOffset, f.ptp4l.SyncAge = time.Hour, time.Hour
		}, measured(0), ""},
		"elected for lack of a grandmaster": {func(f *fixture) {
			f.ptp4l.Grandmaster, f.ptp4l.PortState, f.ptp4l.GrandmasterPriority1 = ptp4ltest.LocalIdentity, ptp.PortStateMaster, 255
		}, unmeasured, "no grandmaster"},
		"lost its master": {func(f *fixture) { f.ptp4l.PortState = ptp.PortStateListening }, unmeasured, "no grandmaster"},
		"stale Sync":      {func(f *fixture) { f.ptp4l.SyncAge = time.Minute }, unmeasured, "no recent measurement"},
		"uncalibrated":    {func(f *fixture) { f.ptp4l.PortState = ptp.PortStateUncalibrated }, unmeasured, "no recent measurement"},
	} {
		t.Run(strings.ReplaceAll(name, ",", ""), func(t *testing.T) {
			f := newFixture(t)
			test.configure(f)
			f.startPTP4L(t)
			got := f.expectReason(t, test.reason)
			if got.Offset != test.offset {
				t.Errorf("the offset is %v, expected %v", got.Offset, test.offset)
			}
			if (got.Grandmaster == f.ptp4l.Grandmaster.String()) == (test.reason == "no grandmaster") {
				t.Errorf("the grandmaster is %q", got.Grandmaster)
			}
		})
	}
}

func TestTAIOffsetDecidesWithoutPTP4L(t *testing.T) {
	f := newFixture(t)
	f.expectReason(t, "")
	f.taiOffset = 0
	f.expectReason(t, "the kernel has no TAI offset")

	// A driver starts its PHC at UTC.
	f.usePHC(clock.NewManual(utc), "/dev/ptp0")
	f.expectReason(t, "no ptp4l was found that synchronizes /dev/ptp0")
	f.taiOffset = utcOffset
	f.expectReason(t, "no ptp4l was found")
	f.usePHC(f.phc, "/dev/ptp0")
	f.expectReason(t, "")
}

func TestCheckFailsAfterLossOfPTP4L(t *testing.T) {
	f := newFixture(t)
	server := f.startPTP4L(t)
	f.expectReason(t, "")
	server.Update(func(s *ptp4ltest.State) { s.IsUnresponsive = true })
	f.expectReason(t, "does not respond")
	server.Crash()
	f.expectReason(t, "no ptp4l listens on")
	server.Close()
	f.expectReason(t, "ptp4l has stopped")
	f.ptp4l.SdoID, f.ptp4l.Domain = 0, 255
	f.startPTP4L(t)
	f.expectReason(t, "")
}

func TestUnprivilegedAgentNeedsAWritableSocket(t *testing.T) {
	const nobody = 65534
	f := newFixture(t)
	f.startPTP4L(t)
	readOnly, directory := f.socketPaths[0], filepath.Dir(f.socketPaths[0])
	err := errors.Join(os.Chmod(f.socketPaths[1], 0), os.Chmod(directory, 0o755), os.Chmod(filepath.Dir(directory), 0o755))
	if err != nil {
		t.Fatal(err)
	}
	expectReason := func(expected string) {
		var check sync.WaitGroup
		defer check.Wait()
		check.Go(func() {
			// This takes root's rights to files from one thread, which ends with the goroutine.
			runtime.LockOSThread()
			_ = unix.Setfsuid(nobody)
			f.expectReason(t, expected)
		})
	}
	expectReason("add the agent to that socket's group")
	ptp4ltest.Listen(t, readOnly, f.ptp4l)
	if err := os.Chmod(readOnly, 0o666); err != nil {
		t.Fatal(err)
	}
	expectReason("")
}

func TestConfiguredSocketMustExist(t *testing.T) {
	host, err := hostclock.Open(hostclock.TAI)
	if err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(t.TempDir(), "absent")
	(&fixture{Checker: New(host, path)}).expectReason(t, path+" does not exist")
}

func TestOffsetNearTheLimitIsReportedOnce(t *testing.T) {
	f := newFixture(t)
	server := f.startPTP4L(t)
	for _, step := range []struct {
		offset time.Duration
		reason string
	}{{ms, ""}, {ms + 1, "not converged"}, {ms - 1, "not converged"}, {ms * 7 / 8, ""}, {ms - 1, ""}} {
		server.Update(func(s *ptp4ltest.State) { s.MasterOffset = step.offset })
		f.expectReason(t, step.reason)
	}
}
