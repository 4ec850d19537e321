package client

import (
	"encoding/hex"
	"net/netip"
	"strings"

	"github.com/psfpd/psfpd/internal/model"
)

// neighborsFilter selects what a neighborsReply holds.
const neighborsFilter = `<lldp xmlns="urn:ieee:std:802.1AB:yang:ieee802-dot1ab-lldp"><port><remote-systems-data>` +
	`<chassis-id/><port-id/><port-desc/><system-name/><management-address/></remote-systems-data></port></lldp>`

// A Neighbor is a system that a port has discovered by LLDP.
type Neighbor struct {
	// Interface is the local port, and Port the remote one.
	Interface       string   `json:"interface"`
	Chassis         string   `json:"chassis"`
	Port            string   `json:"port"`
	PortDescription string   `json:"port_description,omitempty"`
	Name            string   `json:"name,omitempty"`
	Addresses       []string `json:"addresses,omitempty"`
}

// neighborsReply is the list "port" of LLDP.
type neighborsReply []struct {
	Name    string `xml:"name"`
	Remotes []struct {
		Chassis         string   `xml:"chassis-id"`
		Port            string   `xml:"port-id"`
		PortDescription string   `xml:"port-desc"`
		Name            string   `xml:"system-name"`
		Addresses       []string `xml:"management-address>address"`
	} `xml:"remote-systems-data"`
}

func (r neighborsReply) toNeighbors() []Neighbor {
	all := []Neighbor{}
	for _, port := range r {
		for _, remote := range port.Remotes {
			n := Neighbor{port.Name, remote.Chassis, remote.Port, remote.PortDescription, remote.Name, nil}
			for _, digits := range remote.Addresses {
				n.Addresses = append(n.Addresses, formatAddress(digits))
			}
			all = append(all, n)
		}
	}
	return all
}

// formatAddress formats the model's hexadecimal digits as an IP address, if they encode one.
func formatAddress(digits string) string {
	octets, err := hex.DecodeString(digits)
	if address, ok := netip.AddrFromSlice(octets); err == nil && ok {
		return address.String()
	}
	return digits
}

// formatNeighbors returns a table after a blank line, or "" if neighbors is empty.
func formatNeighbors(neighbors []Neighbor) string {
	if len(neighbors) == 0 {
		return ""
	}
	rows := [][]string{{"PORT", "NEIGHBOR", "CHASSIS", "ITS PORT", "ADDRESS"}}
	for _, n := range neighbors {
		row := []string{n.Interface, n.Name, n.Chassis, n.Port, strings.Join(n.Addresses, ",")}
		for i, cell := range row {
			row[i] = model.QuoteUnprintable(cell)
			if cell == "" {
				row[i] = "-"
			}
		}
		rows = append(rows, row)
	}
	return "\n" + FormatTable(rows)
}
