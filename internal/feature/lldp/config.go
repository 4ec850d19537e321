package lldp

import (
	"cmp"
	"encoding/hex"
	"maps"
	"math"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/feature"
	"github.com/psfpd/psfpd/internal/model"
)

type portNode = gen.Ieee802Dot1AbLldp_Lldp_Port

const (
	txOnly        = gen.Ieee802Dot1AbLldp_Lldp_Port_AdminStatus_tx_only
	rxOnly        = gen.Ieee802Dot1AbLldp_Lldp_Port_AdminStatus_rx_only
	txAndRx       = gen.Ieee802Dot1AbLldp_Lldp_Port_AdminStatus_tx_and_rx
	adminDisabled = gen.Ieee802Dot1AbLldp_Lldp_Port_AdminStatus_disabled
)

// systemDescription is the value of the System Description TLV.
const systemDescription = "psfpd, a TSN bridge with per-stream filtering and policing"

// agentConfig is the configuration of all ports.
type agentConfig struct {
	// Local holds the TLVs that are the same on each port.
	Local systemInfo
	Ports []portConfig
}

// portConfig is the configuration of one port, which inherits unset values from the bridge.
type portConfig struct {
	model.Port
	Transmit, Receive, Notify bool
	Description               string
	// Advertised is the content of the port's LLDPDU.
	Advertised systemInfo
	timerConfig
}

// timerConfig holds the leaves that the bridge and each port have. Times are in seconds.
type timerConfig struct {
	FastInterval, Interval, HoldMultiplier, ReinitDelay, MaxCredit, FastCount, NotifyInterval uint32
}

func toDuration(n uint32) time.Duration { return time.Duration(n) * time.Second }

// bridgeCapabilities are "bridge" and "cvlan-component".
const bridgeCapabilities = 1<<2 | 1<<8

// newAgentConfig reads the LLDP nodes, the interfaces and the bridges' addresses of a
// valid configuration.
func newAgentConfig(device *gen.Device, ports []model.Port, host feature.System) agentConfig {
	c := agentConfig{Local: systemInfo{
		Chassis:      selectChassisID(device, host),
		Name:         new(truncateText(host.Hostname)),
		Description:  new(systemDescription),
		Capabilities: &systemCapabilities{bridgeCapabilities, bridgeCapabilities},
	}}
	for _, port := range ports {
		c.Ports = append(c.Ports, newPortConfig(device, port, c.Local, host))
	}
	return c
}

// selectChassisID returns the address of the first bridge, or the host name if there is no bridge.
func selectChassisID(device *gen.Device, host feature.System) identifier {
	if device.Bridges == nil || len(device.Bridges.Bridge) == 0 {
		return identifier{chassisSubtypeLocal, cmp.Or(truncateText(host.Hostname), "psfpd")}
	}
	first := slices.Min(slices.Collect(maps.Keys(device.Bridges.Bridge)))
	address, _ := net.ParseMAC(device.Bridges.Bridge[first].GetAddress()) // The leaf is mandatory, and valid.
	return identifier{chassisSubtypeMAC, string(address)}
}

func newPortConfig(device *gen.Device, port model.Port, local systemInfo, host feature.System) portConfig {
	portSettings := cmp.Or(device.GetLldp().GetPort(port.Name, model.NearestBridge.String()), new(portNode))
	i := device.GetInterfaces().GetInterface(port.Name)
	status := portSettings.GetAdminStatus()
	if !i.GetEnabled() {
		status = adminDisabled
	}
	c := portConfig{
		Port:        port,
		Transmit:    status == txAndRx || status == txOnly,
		Receive:     status == txAndRx || status == rxOnly,
		Notify:      portSettings.GetNotificationEnable(),
		Description: truncateText(cmp.Or(i.GetDescription(), port.Name)),
		timerConfig: newTimerConfig(device.GetLldp(), portSettings),
	}
	c.Advertised = systemInfo{
		Chassis:    local.Chassis,
		Port:       identifier{portSubtypeName, truncateText(port.Name)},
		TimeToLive: toDuration(min(c.Interval*c.HoldMultiplier+1, math.MaxUint16)),
		Addresses:  listManagementAddresses(portSettings, port, host),
	}
	isTLVEnabled := func(tlv string) bool {
		return portSettings.TlvsTxEnable == nil || slices.Contains(strings.Fields(*portSettings.TlvsTxEnable), tlv)
	}
	if isTLVEnabled("port-desc") {
		c.Advertised.PortDescription = new(c.Description)
	}
	if isTLVEnabled("sys-name") {
		c.Advertised.Name = local.Name
	}
	if isTLVEnabled("sys-desc") {
		c.Advertised.Description = local.Description
	}
	if isTLVEnabled("sys-cap") {
		c.Advertised.Capabilities = local.Capabilities
	}
	return c
}

func newTimerConfig(global *gen.Ieee802Dot1AbLldp_Lldp, portSettings *portNode) timerConfig {
	inherit := func(value *uint32, fallback uint32) uint32 { return *cmp.Or(value, &fallback) }
	return timerConfig{
		FastInterval:   inherit(portSettings.MessageFastTx, global.GetMessageFastTx()),
		Interval:       inherit(portSettings.MessageTxInterval, global.GetMessageTxInterval()),
		HoldMultiplier: inherit(portSettings.MessageTxHoldMultiplier, global.GetMessageTxHoldMultiplier()),
		ReinitDelay:    inherit(portSettings.ReinitDelay, global.GetReinitDelay()),
		MaxCredit:      inherit(portSettings.TxCreditMax, global.GetTxCreditMax()),
		FastCount:      inherit(portSettings.TxFastInit, global.GetTxFastInit()),
		NotifyInterval: inherit(portSettings.NotificationInterval, global.GetNotificationInterval()),
	}
}

// listManagementAddresses returns the addresses that the port lists and enables, or the
// host's if it lists none.
func listManagementAddresses(portSettings *portNode, port model.Port, host feature.System) (result []managementAddress) {
	appendAddress := func(value []byte) {
		family := uint8(familyIPv6)
		if len(value) == net.IPv4len {
			family = familyIPv4
		}
		result = append(result, managementAddress{family, string(value), interfaceSubtypePortNumber, port.BridgePort()})
	}
	if len(portSettings.ManagementAddressTxPort) == 0 && host.ManagementAddress.IsValid() {
		appendAddress(host.ManagementAddress.Unmap().AsSlice())
	}
	for key, entry := range portSettings.ManagementAddressTxPort {
		if entry.GetTxEnable() {
			value, _ := hex.DecodeString(key.ManAddress) // Its type allows nothing else.
			appendAddress(value)
		}
	}
	slices.SortFunc(result, func(a, b managementAddress) int { return cmp.Compare(a.Value, b.Value) })
	return result
}

// truncateText shortens text to maxTextLength octets, at a character boundary.
func truncateText(text string) string {
	return strings.ToValidUTF8(text[:min(len(text), maxTextLength)], "")
}
