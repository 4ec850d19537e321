package netdev

import (
	"errors"
	"fmt"

	"github.com/jsimonetti/rtnetlink/v2"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// A Segmenter makes the kernel split the GSO packets of one interface into their frames,
// which eBPF has no helper for. It is two more interfaces, given by their indices.
//
// Input is a macvlan that accepts no GSO packet, so the kernel segments each one that is
// redirected to it, and transmits the segments on its lower device, Output. They reach the
// egress hook of Output in order, before the redirection returns.
//
// Output is a VXLAN device that stays down, so it has no socket and sends nothing. It is
// of that kind because the kernel deletes it with its lower device, the interface itself,
// and because it installs no receive handler there.
type Segmenter struct{ Input, Output int }

// SegmenterPrefix starts the names of both interfaces of a Segmenter.
const SegmenterPrefix = "psfpd-"

// minGSOSize is a gso_max_size that every kernel accepts. It covers the packets of a tap,
// whose segment count is 0. One of those that is shorter may reach Output unsegmented.
const minGSOSize = 385

func formatInputName(index int) string  { return fmt.Sprint(SegmenterPrefix+"i", index) }
func formatOutputName(index int) string { return fmt.Sprint(SegmenterPrefix+"o", index) }

// FindSegmenter returns the segmenter of an interface, or the zero value.
func FindSegmenter(index int) Segmenter {
	input, _ := FindLink(formatInputName(index))
	if input == nil {
		return Segmenter{}
	}
	// rtnetlink calls IFLA_LINK, the index of the lower device, Type.
	return Segmenter{Input: input.Index, Output: int(input.Type)}
}

// EnsureSegmenter creates the segmenter of an interface, or the part of it that is missing.
func EnsureSegmenter(index int) error {
	output, err := ensureOutput(index)
	if err != nil {
		return fmt.Errorf("add a VXLAN device (CONFIG_VXLAN): %w", err)
	}
	input, err := ensureInput(index, output)
	if err != nil {
		return fmt.Errorf("add a macvlan device (CONFIG_MACVLAN): %w", err)
	}
	if input.Flags&unix.IFF_UP != 0 {
		return nil
	}
	// It fails in a kernel without IPv6.
	_ = disableLinkLocalAddress(input.Index)
	return setFlag(input.Index, unix.IFF_UP, true)
}

func ensureOutput(index int) (*Link, error) {
	const maxVNI = 1<<24 - 1
	options := netlink.NewAttributeEncoder()
	// The VNI need only differ from that of every other VXLAN device.
	options.Uint32(unix.IFLA_VXLAN_ID, uint32(maxVNI-index%maxVNI))
	options.Uint32(unix.IFLA_VXLAN_LINK, uint32(index))
	options.Uint8(unix.IFLA_VXLAN_LEARNING, 0)
	return ensureLink("vxlan", options, linkRequest{Attributes: &rtnetlink.LinkAttributes{Name: formatOutputName(index)}})
}

func ensureInput(index int, output *Link) (*Link, error) {
	const modePrivate = 1
	options := netlink.NewAttributeEncoder()
	options.Uint32(unix.IFLA_MACVLAN_MODE, modePrivate)
	return ensureLink("macvlan", options, linkRequest{
		Attributes: &rtnetlink.LinkAttributes{Name: formatInputName(index), Type: uint32(output.Index)},
		encodeExtra: func(attributes *netlink.AttributeEncoder) {
			attributes.Uint32(unix.IFLA_GSO_MAX_SEGS, 1)
			attributes.Uint32(unix.IFLA_GSO_MAX_SIZE, minGSOSize)
			attributes.Uint32(unix.IFLA_GSO_IPV4_MAX_SIZE, minGSOSize)
		},
	})
}

// ensureLink creates the interface that request names, unless it exists.
//
// It avoids package rtnetlink/driver, whose import registers a decoder for each kind of
// interface. An error in one of those silently drops the later attributes of a Link.
func ensureLink(kind string, options *netlink.AttributeEncoder, request linkRequest) (*Link, error) {
	existing, err := FindLink(request.Attributes.Name)
	if existing != nil || err != nil {
		return existing, err
	}
	encoded, err := options.Encode()
	if err != nil {
		return nil, err
	}
	request.Attributes.Info = &rtnetlink.LinkInfo{Kind: kind, Data: &rtnetlink.LinkData{Name: kind, Data: encoded}}
	if err := request.send(unix.RTM_NEWLINK, netlink.Create|netlink.Excl); err != nil {
		return nil, err
	}
	return getLinkByName(request.Attributes.Name)
}

func disableLinkLocalAddress(index int) error {
	const addressGenerationNone = 1
	request := linkRequest{Index: uint32(index), encodeExtra: func(attributes *netlink.AttributeEncoder) {
		attributes.Nested(unix.IFLA_AF_SPEC, func(families *netlink.AttributeEncoder) error {
			families.Nested(unix.AF_INET6, func(settings *netlink.AttributeEncoder) error {
				settings.Uint8(unix.IFLA_INET6_ADDR_GEN_MODE, addressGenerationNone)
				return nil
			})
			return nil
		})
	}}
	return request.send(unix.RTM_SETLINK, 0)
}

func removeSegmenter(index int) error {
	output, err := FindLink(formatOutputName(index))
	if output == nil {
		return err
	}
	request := linkRequest{Index: uint32(output.Index)}
	if err := request.send(unix.RTM_DELLINK, 0); !errors.Is(err, unix.ENODEV) {
		return err
	}
	return nil
}
