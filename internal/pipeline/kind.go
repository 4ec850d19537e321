package pipeline

import "time"

// Kind is a family of switches. Code that depends on what a switch can do reads
// Capabilities instead.
type Kind uint8

const (
	// Embedded is psfpd's own switch.
	Embedded Kind = iota
	// BMv2 is simple_switch_grpc.
	BMv2
	// Software is a remote switch, Embedded or BMv2, that has not reported its kind yet.
	Software
	// Tofino is the ASIC, or its simulator.
	Tofino
)

// String returns the name of the kind as messages show it.
func (k Kind) String() string {
	return [...]string{
		Embedded: "the embedded switch", BMv2: "BMv2", Software: "a software switch", Tofino: "Tofino 1",
	}[k]
}

// Capabilities returns what a switch of the kind declares. Software declares nothing.
func (k Kind) Capabilities() Capabilities {
	switch k {
	case Embedded:
		return Capabilities{Unit: time.Nanosecond, Shaping: true, PerPortTrafficClasses: true, FastWrites: true}
	case BMv2:
		return Capabilities{Unit: time.Microsecond, ConfigurableQueueCount: true}
	case Tofino:
		return Capabilities{
			Unit: time.Nanosecond, Recirculation: true, SeparateCPUGroup: true, QuantizedMeters: true,
			RangeExpansion: true, SlowCounterReads: true, DriverSetup: true,
		}
	case Software:
	}
	return Capabilities{}
}

// InferSoftwareKind returns the kind of the software switch for which a store was
// written. The store records only the timestamp unit, which is 0 in a new one.
func InferSoftwareKind(storedUnit time.Duration) Kind {
	if storedUnit == BMv2.Capabilities().Unit {
		return BMv2
	}
	return Embedded
}
