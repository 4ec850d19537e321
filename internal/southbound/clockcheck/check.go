// Package clockcheck verifies that the clock from which psfpd reads network time is on
// PTP time. It compares that clock with the state of ptp4l, and where none runs it
// checks the kernel's TAI offset. It never adjusts a clock.
package clockcheck

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net"
	"time"

	ptp "github.com/facebook/time/ptp/protocol"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/model/clock"
	"github.com/psfpd/psfpd/internal/southbound/hostclock"
)

const (
	// A Sync message is stale after minSyncTimeout, or syncTimeoutIntervals of the port's
	// own interval if that is longer. The master's interval may differ from the port's.
	minSyncTimeout, syncTimeoutIntervals = 10 * time.Second, 4

	declareHint = "or give --clock host if the host's clock is network time"
)

// Result is the outcome of one check.
type Result struct {
	// Reason is empty if the clock is on PTP time. Otherwise it has the cause and the remedy.
	Reason string
	// Grandmaster is a clock identity as linuxptp prints it, or empty if ptp4l reports none.
	Grandmaster string
	// Offset is psfpd's clock minus the grandmaster's time, where that was measured.
	Offset model.Optional[time.Duration]
}

// A Checker checks one clock. It is not safe for concurrent use.
type Checker struct {
	clock namedClock
	// isPHC is false for CLOCK_TAI.
	isPHC bool
	// These read the host, and are replaced in tests.
	realtime     clock.Clock
	getTAIOffset func() time.Duration
	openPHC      func(portAddress net.HardwareAddr) (*namedClock, error)

	socketPaths []string
	// requiresPTP4L is set once ptp4l has responded, or if its socket was configured.
	requiresPTP4L bool
	// instance is valid while isDiscovered is set.
	instance     instanceID
	isDiscovered bool
	// exceededLimit is the limit that the last offset exceeded, or 0.
	exceededLimit time.Duration
}

type namedClock struct {
	clock.Clock
	name string
	// close is nil for a clock that the Checker did not open.
	close func() error
}

type realtimeClock struct{}

func (realtimeClock) Now() model.NetworkTime { return model.NetworkTime(time.Now().UnixNano()) }

// New returns a Checker of host. With an empty socketPath it looks for ptp4l at
// linuxptp's default paths, the read-only sockets first.
func New(host *hostclock.Host, socketPath string) *Checker {
	c := &Checker{
		clock: namedClock{Clock: host, name: host.Name()}, isPHC: host.IsPHC(),
		realtime: realtimeClock{}, getTAIOffset: host.TAIOffset, openPHC: openPortPHC,
		socketPaths: []string{"/var/run/ptp/ptp4lro", "/var/run/ptp4lro", "/var/run/ptp/ptp4l", ptp.PTP4lSock},
	}
	if socketPath != "" {
		c.socketPaths, c.requiresPTP4L = []string{socketPath}, true
	}
	return c
}

// Check reports whether the clock is within limit of PTP time. It blocks for up to 2 s
// if ptp4l does not respond.
func (c *Checker) Check(ctx context.Context, limit time.Duration) (result Result) {
	state, err := c.pollPTP4L(ctx)
	switch {
	case errors.Is(err, errNoPTP4L):
		err = c.checkWithoutPTP4L(limit)
	case err == nil:
		result, err = c.checkGrandmaster(state, limit)
	}
	if err != nil {
		result.Reason = err.Error()
	}
	return result
}

var errNoPTP4L = errors.New("no ptp4l runs")

func (c *Checker) pollPTP4L(ctx context.Context) (ptp4lState, error) {
	session, path, err := c.connect()
	if err != nil {
		return ptp4lState{}, err
	}
	defer func() { _ = session.conn.Close() }() // A datagram socket has nothing to flush.
	ctx, cancel := context.WithTimeout(ctx, responseTimeout)
	defer cancel()
	session.instance = c.instance
	state, err := session.readState(ctx, !c.isDiscovered)
	c.instance, c.isDiscovered = session.instance, err == nil
	switch {
	case err != nil && ctx.Err() != nil:
		return state, fmt.Errorf("ptp4l does not respond on %s within %v; "+
			"check that it runs, and in the agent's network namespace", path, responseTimeout)
	case err != nil:
		return state, fmt.Errorf("read the state of ptp4l from %s: %w", path, err)
	}
	c.requiresPTP4L = true
	return state, nil
}

// connect opens the first socket that accepts. If none does, the error is that of the
// first that exists.
func (c *Checker) connect() (_ *session, path string, failure error) {
	for _, path := range c.socketPaths {
		session, err := dialSession(path)
		switch {
		case err == nil:
			return session, path, nil
		case failure != nil, errors.Is(err, fs.ErrNotExist):
		case errors.Is(err, fs.ErrPermission):
			failure = fmt.Errorf("permission to read the state of ptp4l from %s is denied; "+
				"add the agent to that socket's group, or use linuxptp 4, which has a read-only socket", path)
		default:
			failure = fmt.Errorf("no ptp4l listens on %s; start ptp4l, or remove that file", path)
		}
	}
	switch {
	case failure != nil:
		return nil, "", failure
	case c.requiresPTP4L && len(c.socketPaths) == 1:
		return nil, "", fmt.Errorf("the socket %s does not exist; start ptp4l with that uds_address", c.socketPaths[0])
	case c.requiresPTP4L:
		return nil, "", errors.New("ptp4l has stopped, so the clock is free-running; start ptp4l again")
	}
	return nil, "", errNoPTP4L
}

// checkWithoutPTP4L trusts CLOCK_TAI if some daemon has set the TAI offset, and a PHC
// that agrees with such a CLOCK_TAI.
func (c *Checker) checkWithoutPTP4L(limit time.Duration) error {
	taiOffset := c.getTAIOffset()
	if !c.isPHC {
		if taiOffset == 0 {
			return errors.New("the kernel has no TAI offset, so CLOCK_TAI reads UTC, 37 s behind PTP time; " +
				"run ptp4l and phc2sys, " + declareHint)
		}
		return nil
	}
	offset, uncertainty := compareClocks(c.clock, c.realtime)
	if taiOffset == 0 || c.exceedsLimit(offset-taiOffset, uncertainty, limit) {
		return fmt.Errorf("no ptp4l was found that synchronizes %s; "+
			"run ptp4l on its interface, or give its socket with --ptp4l-socket", c.clock.name)
	}
	return nil
}

// checkGrandmaster adds two offsets: from psfpd's clock to ptp4l's, and from that to the grandmaster.
func (c *Checker) checkGrandmaster(state ptp4lState, limit time.Duration) (result Result, err error) {
	isSlave := receivesTime(state.portState)
	if !state.grandmasterCapable || !isSlave && (!state.isGrandmaster || state.portState != ptp.PortStateMaster) {
		return result, fmt.Errorf("ptp4l has no grandmaster, and its port is %s; "+
			"check the link to the grandmaster, and that both use one profile and domain", state.portState)
	}
	result.Grandmaster = state.grandmaster.String()

	phc, err := c.openPHC(state.portAddress)
	if err != nil {
		return result, err
	}
	// With software timestamps ptp4l keeps CLOCK_REALTIME, on UTC if the timescale is PTP.
	reference, timescaleOffset := namedClock{Clock: c.realtime, name: "CLOCK_REALTIME"}, time.Duration(0)
	if phc != nil {
		defer func() { _ = phc.close() }() // It was only read.
		reference = *phc
		if isSlave && c.isPHC && !state.hasRecentSync(reference) && state.hasRecentSync(c.clock) {
			// ptp4l keeps a virtual clock on top of the interface's.
			reference = c.clock
		}
	} else if state.ptpTimescale {
		timescaleOffset = state.utcOffset
	}

	if !isSlave {
		// ptp4l retains the offset from its last master.
		state.masterOffset = 0
	} else if !state.hasRecentSync(reference) || state.portState == ptp.PortStateUncalibrated && state.masterOffset == 0 {
		return result, fmt.Errorf("ptp4l has no recent measurement against grandmaster %s; "+
			"check that Sync messages arrive, in the log of ptp4l", result.Grandmaster)
	}
	localOffset, uncertainty := compareClocks(c.clock, reference)
	localOffset -= timescaleOffset
	offset := localOffset + state.masterOffset
	result.Offset = model.Some(offset)
	if !c.exceedsLimit(offset, uncertainty, limit) {
		return result, nil
	}
	return result, fmt.Errorf("%s is %s grandmaster %s, and /time/max-uncertainty is %v: %s", c.clock.name,
		describeOffset(offset), result.Grandmaster, limit, c.describeCause(state, localOffset, reference.name, phc != nil))
}

func (s ptp4lState) hasRecentSync(on clock.Clock) bool {
	age := time.Duration(int64(on.Now()) - s.ingressTime)
	return age.Abs() < max(minSyncTimeout, syncTimeoutIntervals*s.syncInterval)
}

// exceedsLimit has a hysteresis of an eighth, so that an offset near limit is reported once.
func (c *Checker) exceedsLimit(offset, uncertainty, limit time.Duration) bool {
	threshold := limit
	if c.exceededLimit == limit {
		threshold -= limit / 8
	}
	c.exceededLimit = 0
	if offset.Abs()-uncertainty > threshold {
		c.exceededLimit = limit
	}
	return c.exceededLimit != 0
}

func describeOffset(offset time.Duration) string {
	if offset < 0 {
		return fmt.Sprintf("%v behind", offset.Abs().Round(time.Microsecond))
	}
	return fmt.Sprintf("%v ahead of", offset.Round(time.Microsecond))
}

// describeCause reports the larger of the two offsets. localOffset is psfpd's clock minus ptp4l's.
func (c *Checker) describeCause(state ptp4lState, localOffset time.Duration, reference string, usesPHC bool) string {
	taiOffset, expectedTAIOffset := c.getTAIOffset(), time.Duration(0)
	if state.ptpTimescale {
		expectedTAIOffset = state.utcOffset
	}
	switch {
	case state.masterOffset.Abs() >= localOffset.Abs():
		return "ptp4l has not converged; see its log"
	case !c.isPHC && taiOffset != expectedTAIOffset && !state.ptpTimescale:
		return fmt.Sprintf("the grandmaster's timescale is not PTP, and the kernel's TAI offset is %v; "+
			"set that to 0, %s", taiOffset, declareHint)
	case !c.isPHC && taiOffset != expectedTAIOffset:
		return fmt.Sprintf("the kernel's TAI offset is %v and the grandmaster's is %v; linuxptp sets it only if "+
			"the grandmaster announces currentUtcOffsetValid and timeTraceable, so set those there",
			taiOffset, expectedTAIOffset)
	case usesPHC:
		return fmt.Sprintf("ptp4l synchronizes %s; run phc2sys, or give --clock %[1]s", reference)
	}
	return "ptp4l uses software timestamps and synchronizes only the system clock; give --clock tai"
}

// compareClocks returns a minus b, from the fastest of a few readings, and its uncertainty.
func compareClocks(a, b clock.Clock) (offset, uncertainty time.Duration) {
	const readingCount = 5
	uncertainty = math.MaxInt64
	for range readingCount {
		before, reading, after := a.Now(), b.Now(), a.Now()
		if half := time.Duration(after-before).Abs() / 2; half < uncertainty {
			offset, uncertainty = time.Duration(before-reading)+half, half
		}
	}
	return offset, uncertainty
}
