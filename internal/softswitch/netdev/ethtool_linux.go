package netdev

import (
	"fmt"
	"math"

	"github.com/safchain/ethtool"
)

// FeatureGRO is the offload by which the kernel merges frames after the driver has counted them.
const FeatureGRO = "rx-gro"

// DisableReceiveOffloads turns off GRO, LRO and hardware GRO, since the frames that they
// merge share one timestamp. It returns those that are still active, also after an error.
func DisableReceiveOffloads(link *Link) (active []string, err error) {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return nil, fmt.Errorf("read the offloads: %w", err)
	}
	defer tool.Close()
	name := link.Name
	states, err := tool.FeaturesWithState(name)
	if err != nil {
		return nil, fmt.Errorf("read the offloads: %w", err)
	}
	changes := map[string]bool{}
	for _, feature := range []string{FeatureGRO, "rx-lro", "rx-gro-hw"} {
		switch state := states[feature]; {
		case !state.Active:
		case err != nil || !state.Available || !state.Requested:
			active = append(active, feature)
		default:
			if err = addRecord(link, feature); err != nil {
				active = append(active, feature)
			} else {
				changes[feature] = false
			}
		}
	}
	if len(changes) == 0 {
		return active, err
	}
	if err := tool.Change(name, changes); err != nil {
		for feature := range changes {
			active = append(active, feature)
		}
		return active, fmt.Errorf("change the offloads: %w", err)
	}
	return active, err
}

func enableFeature(link *Link, feature string) error {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return err
	}
	defer tool.Close()
	return tool.Change(link.Name, map[string]bool{feature: true})
}

// ReadSpeed returns the speed of an interface in bit/s, or 0 if its driver does not report it.
func ReadSpeed(name string) uint64 {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return 0
	}
	defer tool.Close()
	megabits, err := tool.CmdGet(new(ethtool.EthtoolCmd), name)
	if err != nil || megabits == math.MaxUint32 {
		return 0
	}
	return uint64(megabits) * 1e6
}
