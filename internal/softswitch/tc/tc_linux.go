package tc

import (
	"encoding/binary"
	"fmt"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// The attribute types of linux/rtnetlink.h.
const (
	attributeKind, attributeStats        = 1, 3
	AttributeOptions, AttributeSizeTable = 2, 8
)

// dumpBufferSize exceeds the largest datagram of a dump. The kernel sizes each datagram
// by the reader's buffer, and ends a dump at an object that does not fit, such as a
// taprio with a long gate control list.
const dumpBufferSize = 64 << 10

// Header is a struct tcmsg.
type Header struct {
	_                    uint32
	Index                int32
	Handle, Parent, Info uint32
}

// Stats is the start of a struct tc_stats.
type Stats struct {
	Bytes                                             uint64
	Packets, Drops, Overlimits, BPS, PPS, QueueLength uint32
}

// An Object is a qdisc, a class or a filter in a dump.
type Object struct {
	Header
	Kind    string
	Options []byte
	// Stats is nil if the kernel reports none.
	Stats *Stats
}

// A Request creates, changes or deletes an object.
type Request struct {
	Type  netlink.HeaderType
	Flags netlink.HeaderFlags
	Header
	Kind string
	// EncodeAttributes adds the attributes other than Kind. It may be nil.
	EncodeAttributes func(*netlink.AttributeEncoder)
}

// EncodeStruct returns the C representation of value, which must have a fixed size and
// explicit padding.
func EncodeStruct(value any) []byte {
	encoded, _ := binary.Append(nil, binary.NativeEndian, value)
	return encoded
}

// Encode returns the message that Send sends.
func (r Request) Encode() (netlink.Message, error) {
	attributes := netlink.NewAttributeEncoder()
	if r.EncodeAttributes != nil {
		r.EncodeAttributes(attributes)
	}
	attributes.String(attributeKind, r.Kind)
	encoded, err := attributes.Encode()
	if err != nil {
		return netlink.Message{}, fmt.Errorf("encode the request: %w", err)
	}
	return netlink.Message{
		Header: netlink.Header{Type: r.Type, Flags: netlink.Request | netlink.Acknowledge | r.Flags},
		Data:   append(EncodeStruct(r.Header), encoded...),
	}, nil
}

// Send returns the kernel's extended acknowledgement: as warning if the request has been
// applied, and otherwise as the Message of a *netlink.OpError.
func (r Request) Send() (warning string, err error) {
	message, err := r.Encode()
	if err != nil {
		return "", err
	}
	acks, err := executeMessage(message, nil)
	for _, ack := range acks {
		decoder, err := netlink.NewAttributeDecoder(ack.Data[min(unix.SizeofNlMsgerr, len(ack.Data)):])
		for err == nil && decoder.Next() {
			if decoder.Type() == unix.NLMSGERR_ATTR_MSG {
				warning = decoder.String()
			}
		}
	}
	return warning, err
}

// ListObjects returns the objects of the interface query.Index. messageType is
// RTM_GETQDISC, RTM_GETTCLASS or RTM_GETTFILTER.
func ListObjects(messageType netlink.HeaderType, query Header) ([]Object, error) {
	responses, err := executeMessage(netlink.Message{
		Header: netlink.Header{Type: messageType, Flags: netlink.Request | netlink.Dump}, Data: EncodeStruct(query),
	}, &netlink.Config{MessageBufferSize: dumpBufferSize})
	if err != nil {
		return nil, err
	}
	var objects []Object
	for _, response := range responses {
		object, err := decodeObject(response.Data)
		if err != nil {
			return nil, err
		}
		// A dump of qdiscs covers all interfaces.
		if object.Index == query.Index {
			objects = append(objects, object)
		}
	}
	return objects, nil
}

func decodeObject(data []byte) (object Object, err error) {
	headerSize, err := binary.Decode(data, binary.NativeEndian, &object.Header)
	if err != nil {
		return object, err
	}
	decoder, err := netlink.NewAttributeDecoder(data[headerSize:])
	if err != nil {
		return object, err
	}
	for decoder.Next() {
		switch decoder.Type() {
		case attributeKind:
			object.Kind = decoder.String()
		case AttributeOptions:
			object.Options = decoder.Bytes()
		case attributeStats:
			var stats Stats
			if _, err := binary.Decode(decoder.Bytes(), binary.NativeEndian, &stats); err == nil {
				object.Stats = &stats
			}
		}
	}
	return object, decoder.Err()
}

func executeMessage(message netlink.Message, config *netlink.Config) ([]netlink.Message, error) {
	conn, err := netlink.Dial(unix.NETLINK_ROUTE, config)
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }() // The response has been read.
	if err := conn.SetOption(netlink.ExtendedAcknowledge, true); err != nil {
		return nil, err
	}
	return conn.Execute(message)
}
