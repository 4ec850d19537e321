// Package metric declares metric samples independently of an exposition format.
package metric

import "context"

// Kind is the type of a metric.
type Kind uint8

// A Gauge may rise and fall, and a Counter only rises.
const (
	Gauge Kind = iota
	Counter
)

// Family describes the samples that share a name.
type Family struct {
	// Name lacks the program's prefix.
	Name, Help string
	Kind       Kind
	Labels     []string
}

// NewGauge returns a family of gauges with the given label names.
func NewGauge(name, help string, labels ...string) *Family {
	return &Family{Name: name, Help: help, Kind: Gauge, Labels: labels}
}

// NewCounter returns a family of counters with the given label names. It appends "_total" to name.
func NewCounter(name, help string, labels ...string) *Family {
	return &Family{Name: name + "_total", Help: help, Kind: Counter, Labels: labels}
}

// Sink receives one sample, with a value for each of family.Labels. It does not retain labelValues.
type Sink func(family *Family, value float64, labelValues ...string)

// Collector passes samples to a Sink, from one goroutine.
type Collector func(context.Context, Sink)

// FromBool returns 1 for true and 0 for false.
func FromBool(value bool) float64 {
	if value {
		return 1
	}
	return 0
}
