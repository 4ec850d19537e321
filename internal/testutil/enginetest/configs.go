package enginetest

import (
	"time"

	"github.com/psfpd/psfpd/internal/testutil/agenttest"
)

// NewStreamsConfig returns streamCount metered streams that share one open gate.
func NewStreamsConfig(streamCount, maxSDU uint32) agenttest.Config {
	config := agenttest.Config{Streams: map[uint32]agenttest.Stream{}, Gates: map[uint32]agenttest.Gate{0: {}}}
	for id := range streamCount {
		config.Streams[id] = agenttest.Stream{MaxSDU: maxSDU, Burst: 10_000, Rate: 1e9}
	}
	return config
}

// NewGatedConfig returns a stream for each gate. Both have the gate's index as their id.
func NewGatedConfig(gates ...agenttest.Gate) agenttest.Config {
	config := agenttest.Config{}.Clone()
	for id, gate := range gates {
		config.Streams[uint32(id)], config.Gates[uint32(id)] = agenttest.Stream{Gate: uint32(id)}, gate
	}
	return config
}

// NewHalfOpenGate returns a gate that is open for interval, and then closed for as long.
func NewHalfOpenGate(interval time.Duration) agenttest.Gate {
	return agenttest.Gate{Slices: []time.Duration{interval, interval}}
}
