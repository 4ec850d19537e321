package taprio

import "time"

// kernel is the traffic control interface of Linux. Tests replace it.
type kernel interface {
	readDevice(Link) (device, error)
	// setSchedule also fails if the kernel applies the request with a warning.
	setSchedule(scheduleRequest) error
	// addPriorityQdisc keeps strict priority among the classes that share a transmit queue.
	addPriorityQdisc(index, queue int, classes classRange) error
	// readClassCounters returns the counters of each tc class of an interface, by its handle.
	readClassCounters(index int) (map[uint32]classCounters, error)
	// removeQdisc fails unless the root qdisc has rootHandle.
	removeQdisc(index int) error
}

type scheduleRequest struct {
	link   Link
	queues queueMap
	list   *gateList
	// base is on the PHC if isOffloaded, and otherwise on CLOCK_MONOTONIC.
	base                    time.Duration
	isCreation, isOffloaded bool
}

// classCounters counts frames. The first two wrap around.
type classCounters struct{ packets, drops, backlog uint32 }

// rootHandle distinguishes psfpd's qdisc from an operator's. tc prints it as "2b5:".
const rootHandle = 0x2b5 << 16

// getQueueHandle returns the handle of taprio's tc class for a transmit queue.
func getQueueHandle(queue int) uint32 { return rootHandle | uint32(queue+1) }

// getPriorityHandle returns the handle of the prio qdisc in a shared transmit queue.
func getPriorityHandle(queue int) uint32 { return rootHandle + uint32(queue+1)<<16 }

// getClassHandle returns the handle of the tc class that holds the frames of a traffic class.
func (m queueMap) getClassHandle(class int) uint32 {
	queue := m.findQueue(class)
	if classes := m[queue]; classes.low != classes.high {
		return getPriorityHandle(queue) | uint32(classes.high-class+1)
	}
	return getQueueHandle(queue)
}
