package engine

import (
	"sync"

	"github.com/psfpd/psfpd/internal/feature"
	"github.com/psfpd/psfpd/internal/pipeline"
)

// maxQueuedFrames is the number of frames of one type that wait for a protocol; further
// ones are dropped. So a flood of one type displaces no frame of another.
const maxQueuedFrames = 4096

// eventQueue is the FIFO of one protocol's events. It is safe for concurrent use, and no method blocks.
type eventQueue struct {
	// signal has a value after a push.
	signal chan struct{}

	mu     sync.Mutex
	events []feature.Event
	// frameCounts counts the frames since the last popAll, including the dropped ones.
	frameCounts map[pipeline.PacketInType]uint64
}

func newEventQueue() *eventQueue {
	return &eventQueue{signal: make(chan struct{}, 1), frameCounts: map[pipeline.PacketInType]uint64{}}
}

func (q *eventQueue) signalReader() {
	select {
	case q.signal <- struct{}{}:
	default:
	}
}

func (q *eventQueue) pushEvent(event feature.Event) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.events = append(q.events, event)
	q.signalReader()
}

func (q *eventQueue) pushFrame(frame pipeline.Copy) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.frameCounts[frame.Type]++; q.frameCounts[frame.Type] <= maxQueuedFrames {
		q.events = append(q.events, feature.FrameReceived{Copy: frame})
		q.signalReader()
	}
}

// popAll empties the queue. The result ends with a FramesDropped for each type that overflowed.
func (q *eventQueue) popAll() []feature.Event {
	q.mu.Lock()
	defer q.mu.Unlock()
	events := q.events
	if events == nil {
		return nil
	}
	for packetInType, count := range q.frameCounts {
		if count > maxQueuedFrames {
			events = append(events, feature.FramesDropped{Type: packetInType, Count: count - maxQueuedFrames})
		}
	}
	q.events = nil
	clear(q.frameCounts)
	return events
}

func (q *eventQueue) isEmpty() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.events) == 0
}
