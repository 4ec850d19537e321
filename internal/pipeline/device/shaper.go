package device

import "strconv"

// Shaper identifies what enforces a port's transmission gates. It is zero if the port has no
// shaping configuration, or no interface.
type Shaper struct {
	Kind ShaperKind `json:",omitempty"`
	// Reason says why it is not taprio.
	Reason string `json:",omitempty"`
}

// ShaperKind has the names of psfpd's YANG module.
type ShaperKind string

// The shapers of the embedded switch.
const (
	BuiltIn         ShaperKind = "built-in"
	Taprio          ShaperKind = "taprio"
	TaprioOffloaded ShaperKind = "taprio-offloaded"
)

// QueueEvent is what the embedded switch counts for each queue of a port.
type QueueEvent string

// The first three are discards. An overrun is a frame whose gate had closed by the
// time that the interface took it.
const (
	TooLarge  QueueEvent = "too-large"
	NoWindow  QueueEvent = "no-window"
	QueueFull QueueEvent = "queue-full"
	Overrun   QueueEvent = "overrun"
)

// ForQueue returns the name of the counter of e for queue.
func (e QueueEvent) ForQueue(queue uint8) Statistic {
	return Statistic("queue-" + strconv.Itoa(int(queue)) + "-" + string(e))
}
