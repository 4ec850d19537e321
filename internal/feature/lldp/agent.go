// Package lldp is the Link Layer Discovery Protocol (IEEE 802.1AB) for the ports
// of one switch, towards the nearest bridge. It does no I/O and reads no clock.
package lldp

import (
	"math"
	"net"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/psfpd/psfpd/internal/feature"
)

// maxNeighbors is the maximum number of neighbours of a port. Further ones are dropped.
const maxNeighbors = 16

// neighbor is a remote system.
type neighbor struct {
	systemInfo
	// Index identifies the neighbour for as long as it exists.
	Index uint32
	// ChangeTime is when it was inserted or last changed, and IsChanged is true if its
	// last LLDPDU caused that.
	ChangeTime time.Time
	IsChanged  bool

	expiryTime time.Time
}

// remoteStatistics counts the changes to the table of neighbours.
type remoteStatistics struct {
	Inserts, Deletes, Drops, Ageouts uint32
	// LastChange is zero before the first change.
	LastChange time.Time
}

// portStatistics counts a port's frames and TLVs.
type portStatistics struct {
	Sent, LengthErrors                       uint32
	Received, Discarded, Errors              uint32
	DiscardedTLVs, UnrecognizedTLVs, Ageouts uint32
}

// portStatus is the operational state of a port.
type portStatus struct {
	Counts    portStatistics
	Neighbors []neighbor
	// TooManyNeighbors is true if a neighbour was dropped, and would not yet have aged out.
	TooManyNeighbors bool
}

// agentStatus is a copy of an agent's operational state.
type agentStatus struct {
	remoteStatistics
	// Ports is in the order of agentConfig.Ports.
	Ports []portStatus
}

// linkStatus is the state of a port's link. The zero value is up.
type linkStatus struct {
	IsDown  bool
	Address net.HardwareAddr
}

// agent holds the LLDP state machines of all ports. It is safe for concurrent use, and
// its zero value has no ports.
type agent struct {
	mu         sync.Mutex
	chassis    identifier
	ports      []*portAgent
	statistics remoteStatistics
	lastIndex  uint32
}

// portAgent holds the state machines of one port.
type portAgent struct {
	*portConfig
	portStatus
	transmitter
	source       net.HardwareAddr
	tooManyUntil time.Time
	// hasPendingNotification is true for a change that is notified at nextNotificationTime.
	hasPendingNotification bool
	nextNotificationTime   time.Time
}

// configure applies config. Each configuration has the same ports, in the same order.
func (a *agent) configure(config agentConfig) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.chassis = config.Local.Chassis
	for i := range config.Ports {
		if i == len(a.ports) {
			a.ports = append(a.ports, new(portAgent))
		}
		a.ports[i].portConfig = &config.Ports[i]
	}
}

// receiveFrame processes a frame that has arrived on the port with the given number.
func (a *agent) receiveFrame(portNumber uint16, frame []byte, now time.Time) {
	pdu, err := parseFrame(frame)
	a.mu.Lock()
	defer a.mu.Unlock()
	index := slices.IndexFunc(a.ports, func(p *portAgent) bool { return p.Number == portNumber })
	if index < 0 || !a.ports[index].Receive {
		return
	}
	port := a.ports[index]
	port.Counts.Received++
	if err != nil {
		port.Counts.Discarded++
		port.Counts.Errors++
		return
	}
	port.Counts.Errors += min(pdu.malformedCount, 1)
	port.Counts.DiscardedTLVs += pdu.discardedCount
	port.Counts.UnrecognizedTLVs += pdu.unrecognizedCount
	a.updateNeighbor(port, pdu.systemInfo, now)
}

func (a *agent) updateNeighbor(port *portAgent, system systemInfo, now time.Time) {
	isSender := func(n neighbor) bool { return n.Chassis == system.Chassis && n.Port == system.Port }
	expiryTime := now.Add(system.TimeToLive)
	switch index := slices.IndexFunc(port.Neighbors, isSender); {
	case system.TimeToLive == 0:
		a.removeNeighbors(port, now, isSender)
	case index >= 0:
		n := &port.Neighbors[index]
		n.TimeToLive, n.expiryTime = system.TimeToLive, expiryTime
		n.IsChanged = !reflect.DeepEqual(n.systemInfo, system)
		if n.IsChanged {
			n.systemInfo, n.ChangeTime = system, now
			a.recordChange(port, now)
		}
	case len(port.Neighbors) == maxNeighbors:
		port.Counts.Discarded++
		a.statistics.Drops++
		if expiryTime.After(port.tooManyUntil) {
			port.tooManyUntil = expiryTime
		}
	default:
		a.lastIndex = a.lastIndex%math.MaxInt32 + 1
		port.Neighbors = append(port.Neighbors, neighbor{system, a.lastIndex, now, true, expiryTime})
		a.statistics.Inserts++
		a.recordChange(port, now)
		port.startFastTransmission(port.portConfig, now)
	}
}

// removeNeighbors removes the neighbours of port that match shouldRemove, and returns their number.
func (a *agent) removeNeighbors(port *portAgent, now time.Time, shouldRemove func(neighbor) bool) uint32 {
	previousCount := len(port.Neighbors)
	port.Neighbors = slices.DeleteFunc(port.Neighbors, shouldRemove)
	removedCount := uint32(previousCount - len(port.Neighbors))
	if removedCount > 0 {
		a.statistics.Deletes += removedCount
		a.recordChange(port, now)
	}
	return removedCount
}

func (a *agent) recordChange(port *portAgent, now time.Time) {
	a.statistics.LastChange = now
	port.hasPendingNotification = port.Notify
}

// timerResult is the output of runTimers.
type timerResult struct {
	frames []feature.Frame
	// notification is nil unless remote-table-change is due.
	notification *remoteStatistics
	// deadline is when the next timer expires, or zero if none runs.
	deadline time.Time
}

// addDeadline moves r.deadline forward to deadline, unless that is zero.
func (r *timerResult) addDeadline(deadline time.Time) {
	if !deadline.IsZero() && (r.deadline.IsZero() || deadline.Before(r.deadline)) {
		r.deadline = deadline
	}
}

// runTimers ages the neighbours, and returns the frames and the notification that are due.
// It must be called at the result's deadline, and after a frame or a change of configuration
// or link. getLink is nil while the switch can't transmit.
func (a *agent) runTimers(now time.Time, getLink func(port uint16) linkStatus) (result timerResult) {
	a.mu.Lock()
	defer a.mu.Unlock()
	shouldNotify := false
	for _, port := range a.ports {
		agedCount := a.removeNeighbors(port, now, func(n neighbor) bool { return !now.Before(n.expiryTime) })
		port.Counts.Ageouts += agedCount
		a.statistics.Ageouts += agedCount
		port.TooManyNeighbors = now.Before(port.tooManyUntil)

		var link linkStatus
		if getLink != nil {
			link = getLink(port.Number)
		}
		if link.IsDown || !port.Receive {
			a.removeNeighbors(port, now, func(neighbor) bool { return true })
		}
		if getLink == nil || link.IsDown {
			port.stopTransmission()
		} else {
			port.source = a.selectSourceAddress(link)
			frame, isComplete := port.takeDueFrame(port.portConfig, port.source, now)
			result.frames = port.appendFrame(result.frames, frame, isComplete)
			result.addDeadline(port.getTransmitDeadline(port.portConfig, now))
		}
		if port.hasPendingNotification && !now.Before(port.nextNotificationTime) {
			port.hasPendingNotification, shouldNotify = false, true
			port.nextNotificationTime = now.Add(toDuration(port.NotifyInterval))
		}

		for _, n := range port.Neighbors {
			result.addDeadline(n.expiryTime)
		}
		if port.TooManyNeighbors {
			result.addDeadline(port.tooManyUntil)
		}
		if port.hasPendingNotification {
			result.addDeadline(port.nextNotificationTime)
		}
	}
	if shouldNotify {
		result.notification = new(a.statistics)
	}
	return result
}

// selectSourceAddress returns the port's own address, or else the bridge's.
func (a *agent) selectSourceAddress(link linkStatus) net.HardwareAddr {
	const macLength = 6
	switch {
	case len(link.Address) == macLength:
		return link.Address
	case a.chassis.Subtype == chassisSubtypeMAC:
		return net.HardwareAddr(a.chassis.Value)
	}
	return net.HardwareAddr{0x02, 0, 0, 0, 0, 0}
}

// appendFrame counts frame as sent and appends it to frames, unless it is nil.
func (p *portAgent) appendFrame(frames []feature.Frame, frame []byte, isComplete bool) []feature.Frame {
	if frame == nil {
		return frames
	}
	p.Counts.Sent++
	if !isComplete {
		p.Counts.LengthErrors++
	}
	return append(frames, feature.Frame{Port: p.Number, Data: frame})
}

// shutDown returns the shutdown frames of the ports that have been transmitting.
func (a *agent) shutDown() (frames []feature.Frame) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, port := range a.ports {
		frames = port.appendFrame(frames, port.takeShutdownFrame(port.source), true)
	}
	return frames
}

// getStatus returns the neighbours and the statistics.
func (a *agent) getStatus() agentStatus {
	a.mu.Lock()
	defer a.mu.Unlock()
	status := agentStatus{remoteStatistics: a.statistics}
	for _, port := range a.ports {
		copied := port.portStatus
		copied.Neighbors = slices.Clone(copied.Neighbors)
		status.Ports = append(status.Ports, copied)
	}
	return status
}
