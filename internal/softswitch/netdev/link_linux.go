package netdev

import (
	"errors"
	"fmt"

	"github.com/jsimonetti/rtnetlink/v2"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// A Link is a snapshot of an interface.
type Link struct {
	Index int
	// Flags has the IFF_ constants.
	Flags uint32
	rtnetlink.LinkAttributes
}

// IsVirtual reports whether the interface has a kind, such as veth. A NIC has none.
func (l *Link) IsVirtual() bool { return l.Info != nil && l.Info.Kind != "" }

// A Conn reads interfaces through one netlink socket.
type Conn struct{ conn *rtnetlink.Conn }

// Dial opens a Conn in the network namespace of the calling thread.
func Dial() (*Conn, error) {
	conn, err := rtnetlink.Dial(nil)
	if err != nil {
		return nil, err
	}
	return &Conn{conn}, nil
}

// Close closes the socket.
func (c *Conn) Close() { _ = c.conn.Close() } // No request is in progress.

// FindLink returns the interface that has name as its primary name, or nil.
func (c *Conn) FindLink(name string) (*Link, error) {
	if name == "" || len(name) >= unix.IFNAMSIZ {
		return nil, nil
	}
	link, err := c.getLink(&rtnetlink.LinkMessage{Attributes: &rtnetlink.LinkAttributes{Name: name}})
	if errors.Is(err, unix.ENODEV) || err == nil && link.Name != name {
		return nil, nil
	}
	return link, err
}

// getLink does not use LinkService.Get, whose error hides ENODEV.
func (c *Conn) getLink(query *rtnetlink.LinkMessage) (*Link, error) {
	responses, err := c.conn.Execute(query, unix.RTM_GETLINK, netlink.Request)
	if err != nil {
		return nil, simplifyError(err)
	}
	for _, response := range responses {
		if m, ok := response.(*rtnetlink.LinkMessage); ok && m.Attributes != nil {
			return &Link{Index: int(m.Index), Flags: m.Flags, LinkAttributes: *m.Attributes}, nil
		}
	}
	return nil, errors.New("the response to RTM_GETLINK has no interface")
}

func callWithConn[T any](call func(*Conn) (T, error)) (result T, err error) {
	conn, err := Dial()
	if err != nil {
		return result, err
	}
	defer conn.Close()
	return call(conn)
}

// FindLink is Conn.FindLink on a temporary socket.
func FindLink(name string) (*Link, error) {
	return callWithConn(func(c *Conn) (*Link, error) { return c.FindLink(name) })
}

// getLinkByName reports a missing interface as ENODEV.
func getLinkByName(name string) (*Link, error) {
	link, err := FindLink(name)
	if link == nil && err == nil {
		return nil, unix.ENODEV
	}
	return link, err
}

// getLinkByIndex reports a missing interface as ENODEV.
func getLinkByIndex(index int) (*Link, error) {
	return callWithConn(func(c *Conn) (*Link, error) { return c.getLink(&rtnetlink.LinkMessage{Index: uint32(index)}) })
}

// ReadTxQueueCount returns the number of transmit queues that an interface has allocated.
func ReadTxQueueCount(index int) (int, error) {
	return callWithConn(func(c *Conn) (int, error) {
		query := &rtnetlink.LinkMessage{Index: uint32(index)}
		if _, err := c.conn.Send(query, unix.RTM_GETLINK, netlink.Request); err != nil {
			return 0, simplifyError(err)
		}
		// LinkAttributes has no field for IFLA_NUM_TX_QUEUES.
		_, responses, err := c.conn.Receive()
		for _, response := range responses {
			decoder, err := netlink.NewAttributeDecoder(response.Data[min(unix.SizeofIfInfomsg, len(response.Data)):])
			for err == nil && decoder.Next() {
				if decoder.Type() == unix.IFLA_NUM_TX_QUEUES {
					return int(decoder.Uint32()), nil
				}
			}
		}
		return 0, simplifyError(err)
	})
}

// A linkRequest adds attributes that rtnetlink.LinkAttributes can't encode.
type linkRequest struct {
	rtnetlink.LinkMessage
	// encodeExtra may be nil.
	encodeExtra func(*netlink.AttributeEncoder)
}

// MarshalBinary implements rtnetlink.Message.
func (r *linkRequest) MarshalBinary() ([]byte, error) {
	message, err := r.LinkMessage.MarshalBinary()
	if err != nil || r.encodeExtra == nil {
		return message, err
	}
	attributes := netlink.NewAttributeEncoder()
	r.encodeExtra(attributes)
	extra, err := attributes.Encode()
	return append(message, extra...), err
}

func (r *linkRequest) send(messageType uint16, flags netlink.HeaderFlags) error {
	_, err := callWithConn(func(c *Conn) ([]rtnetlink.Message, error) {
		return c.conn.Execute(r, messageType, netlink.Request|netlink.Acknowledge|flags)
	})
	return simplifyError(err)
}

// setFlag sets or clears one IFF_ flag of an interface.
func setFlag(index int, flag uint32, isSet bool) error {
	request := linkRequest{Index: uint32(index), Change: flag}
	if isSet {
		request.Flags = flag
	}
	return request.send(unix.RTM_SETLINK, 0)
}

// changeAltName takes RTM_NEWLINKPROP or RTM_DELLINKPROP as messageType.
func changeAltName(messageType uint16, index int, name string) error {
	request := linkRequest{Index: uint32(index), encodeExtra: func(attributes *netlink.AttributeEncoder) {
		attributes.Nested(unix.IFLA_PROP_LIST, func(properties *netlink.AttributeEncoder) error {
			properties.String(unix.IFLA_ALT_IFNAME, name)
			return nil
		})
	}}
	return request.send(messageType, 0)
}

// simplifyError reduces a *netlink.OpError to its errno and the kernel's message.
func simplifyError(err error) error {
	failure, ok := errors.AsType[*netlink.OpError](err)
	switch {
	case !ok:
		return err
	case failure.Message == "":
		return failure.Err
	}
	return fmt.Errorf("%s (%w)", failure.Message, failure.Err)
}

// CheckMaster rejects an interface that is a port of a Linux bridge, a bond or the like.
func CheckMaster(link *Link) error {
	if link.Master == nil || *link.Master == 0 {
		return nil
	}
	name := fmt.Sprint("interface ", *link.Master)
	if master, err := getLinkByIndex(int(*link.Master)); err == nil {
		name = master.Name
	}
	return fmt.Errorf("%s has the master %s, which would forward its frames unpoliced; "+
		"release it with `ip link set %[1]s nomaster`", link.Name, name)
}
