package pipeline

import "time"

// Capabilities declares the features and constraints of a target.
type Capabilities struct {
	// Unit is the resolution of the switch's timestamps.
	Unit time.Duration

	// Shaping is true if the traffic manager runs a gate control list for each port
	// (scheduled traffic), and so has the shaper's tables.
	Shaping bool
	// PerPortTrafficClasses is true if the queue is selected after the egress pipeline,
	// so that each port can have its own traffic class table.
	PerPortTrafficClasses bool
	// ConfigurableQueueCount is true if a start-up option sets the number of queues of
	// a port, which may be less than 8.
	ConfigurableQueueCount bool

	// Recirculation is true if policed frames pass through a recirculation port, whose
	// pipe has its own registers and meters. Otherwise the switch has one pipe, and
	// its ticks enter through a reserved port number.
	Recirculation bool
	// SeparateCPUGroup is true if a frame is copied to the agent through AgentGroup.
	// Otherwise the CPU port is a member of every multicast group.
	SeparateCPUGroup bool
	// QuantizedMeters is true if a meter's rates and burst sizes are rounded to
	// Tofino's mantissa and exponent.
	QuantizedMeters bool
	// RangeExpansion is true if a range match occupies a limited number of TCAM entries.
	RangeExpansion bool

	// FastWrites is true if table writes are fast enough for a short lead time
	// before a schedule change.
	FastWrites bool
	// SlowCounterReads is true if a read makes the driver fetch all counters from the ASIC.
	SlowCounterReads bool
	// DriverSetup is true if the ports, the queues and the packet generator are
	// configured outside P4Runtime, and the CPU port depends on the ASIC.
	DriverSetup bool
}
