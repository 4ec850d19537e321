package psfp

import "github.com/psfpd/psfpd/internal/feature/bridge"

// Only tests may import another feature.
var _ bridge.Policer = (*editor)(nil)

// MaxPreciseGuards exports maxPreciseGuards.
const MaxPreciseGuards = maxPreciseGuards
