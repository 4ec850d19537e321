package engine

import (
	"fmt"
	"math/rand/v2"
	"strconv"

	"github.com/psfpd/psfpd/internal/data/record"
	"github.com/psfpd/psfpd/internal/data/store"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/translate/plan/bind"
)

// bridgeAddressKey holds the address of the factory configuration's bridge, in hex.
const bridgeAddressKey = "bridge-address"

// assignBridgeAddress gives a new store a random address. A store with a running configuration
// but no address record predates that record, and keeps bind.CommonAddress.
func (s *storage) assignBridgeAddress(hasRunning bool) error {
	if s.bridgeAddress != 0 {
		return nil
	}
	s.bridgeAddress = bind.DefaultBridgeAddress
	if s.store == nil || hasRunning {
		return nil
	}
	// The first octet marks a locally administered unicast address.
	s.bridgeAddress = 0x02<<40 | model.MAC(rand.Uint64N(1<<40))
	addressRecord := record.Record{Key: []byte(bridgeAddressKey), Value: strconv.AppendUint(nil, uint64(s.bridgeAddress), 16)}
	if err := s.store.Commit(&store.Batch{store.Metadata: {Records: []record.Record{addressRecord}}}); err != nil {
		return fmt.Errorf("store the bridge's address: %w", err)
	}
	return nil
}

func parseBridgeAddress(value []byte) (model.MAC, error) {
	address, err := strconv.ParseUint(string(value), 16, 48)
	return model.MAC(address), err
}
