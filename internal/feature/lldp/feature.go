package lldp

// Feature is the registration value of this feature.
type Feature struct{}

// Name implements plan.Feature.
func (Feature) Name() string { return "lldp" }
