package bridge

import (
	"iter"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
)

// addTrafficClasses adds the entries that map priorities to queues.
func (b *relayBuilder) addTrafficClasses() {
	var first *model.Interface
	for _, port := range b.enabledPorts {
		config := b.interfaces[port]
		switch {
		case b.target.PerPortTrafficClasses:
			for priority, class := range listRemappings(config.TrafficClasses) {
				b.addEntry(pipeline.NewEntry(pipeline.PortQueues, pipeline.Exact(uint64(port), priority), pipeline.QueueOnPort, class))
			}
		case first == nil:
			first = &config
			for priority, class := range listRemappings(config.TrafficClasses) {
				match := pipeline.Exact(priority)
				b.addEntry(pipeline.NewEntry(pipeline.PriorityQueues, match, pipeline.QueuePriority, class))
				b.addEntry(pipeline.NewEntry(pipeline.IPVQueues, match, pipeline.QueueIPV, class))
			}
		case config.TrafficClasses != first.TrafficClasses:
			b.rejectTrafficClasses(config, *first)
			return
		}
	}
}

// rejectTrafficClasses rejects port, or other if only that has a traffic class table.
func (b *relayBuilder) rejectTrafficClasses(port, other model.Interface) {
	if port.TrafficClasses == (model.PriorityMap{}) {
		port, other = other, port
	}
	b.tx.Subject = model.Object{Kind: model.InterfaceObject, Name: port.Name}
	b.tx.Rejectf("bridge-port/traffic-class", "its traffic classes differ from those of %s, and this switch takes one "+
		"queue for all copies of a frame; give every enabled port the same traffic-class table", other.Name)
}

// listRemappings yields each priority that m changes, with its result.
func listRemappings(m model.PriorityMap) iter.Seq2[uint64, uint64] {
	return func(yield func(priority, result uint64) bool) {
		for priority := range uint8(model.Priorities) {
			if m.Get(priority) != priority && !yield(uint64(priority), uint64(m.Get(priority))) {
				return
			}
		}
	}
}
