// Package bridge is the VLAN bridge: its ports, VLANs, static entries and learning.
package bridge

// Feature is the registration value of this feature.
type Feature struct{}

// Name implements plan.Feature.
func (Feature) Name() string { return "bridge" }
