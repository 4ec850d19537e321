package lldp

import (
	"cmp"
	"fmt"
	"net"

	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/translate/plan"
	"github.com/psfpd/psfpd/translate/plan/bind"
)

type (
	portListKey    = gen.Ieee802Dot1AbLldp_Lldp_Port_Key
	addressListKey = gen.Ieee802Dot1AbLldp_Lldp_Port_ManagementAddressTxPort_Key
)

// DecodeChange implements plan.Feature. It only rejects unsupported values, since LLDP has no
// table entries of its own.
func (Feature) DecodeChange(d *plan.Decoder) {
	if d.After.Lldp == nil {
		return
	}
	comparePorts := func(a, b portListKey) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.DestMacAddress, b.DestMacAddress))
	}
	compareAddresses := func(a, b addressListKey) int {
		return cmp.Or(cmp.Compare(a.AddressSubtype, b.AddressSubtype), cmp.Compare(a.ManAddress, b.ManAddress))
	}
	for key, port := range bind.IterateSortedFunc(d.After.Lldp.Port, comparePorts) {
		if key.DestMacAddress != model.NearestBridge.String() {
			d.Rejectf(model.Object{}, "lldp/port/dest-mac-address",
				"LLDP port %s has the destination %s, but LLDP runs towards the nearest bridge only: %s",
				key.Name, key.DestMacAddress, model.NearestBridge.String())
		}
		for address := range bind.IterateSortedFunc(port.ManagementAddressTxPort, compareAddresses) {
			if err := validateAddressKey(address); err != nil {
				d.Rejectf(model.Object{}, "lldp/port/management-address-tx-port", "LLDP port %s: %v", key.Name, err)
			}
		}
	}
}

func validateAddressKey(key addressListKey) error {
	digits, example := 2*net.IPv6len, "2001:db8::1 is 20010DB8000000000000000000000001"
	if key.AddressSubtype == gen.IETFRouting_AddressFamily_ipv4 {
		digits, example = 2*net.IPv4len, "192.0.2.1 is C0000201"
	}
	if len(key.ManAddress) == digits {
		return nil
	}
	return fmt.Errorf("the %s address %s must have %d hexadecimal digits: %s",
		key.AddressSubtype, key.ManAddress, digits, example)
}
