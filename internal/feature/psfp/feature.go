// Package psfp is per-stream filtering and policing (IEEE 802.1Qci), with stream identification (IEEE 802.1CB).
package psfp

// Feature is the registration value of this feature.
type Feature struct{}

// Name implements plan.Feature.
func (Feature) Name() string { return "psfp" }
