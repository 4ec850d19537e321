package gen

import (
	"bytes"
	"slices"

	"github.com/psfpd/psfpd/internal/data/configfile"
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/schema"
)

// EncodeXML returns the top-level nodes of d as the content of <config> or <data>. It checks
// each value against its type, but accepts a partial configuration: the agent validates
// mandatory leaves and references.
func EncodeXML(d *Device) ([]byte, error) {
	if d == nil {
		return nil, nil
	}
	tree, err := datastore.Build(d.ΛEncode)
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	err = tree.WriteXML(&out, datastore.Format{})
	return out.Bytes(), err
}

// DecodeXML reads configuration and state in any form that psfpd's commands accept: bare
// top-level nodes, or inside <config>, <data>, an <rpc> or an <rpc-reply>. It reports each
// error with its line number.
//
// The modules that describe NETCONF itself, such as ietf-yang-library and ietf-netconf-acm,
// have no structs, and their data is omitted.
func DecodeXML(data []byte) (*Device, error) {
	d := new(Device)
	if len(bytes.TrimSpace(data)) == 0 {
		return d, nil
	}
	tree, err := configfile.ParseData("XML", data, hasStruct)
	if err != nil {
		return nil, err
	}
	d.ΛDecode(tree.Root())
	return d, nil
}

func hasStruct(s *schema.Node) bool {
	// The reader does not call this for the descendants of an omitted node.
	return s.Depth > 1 || slices.Contains(topLevel, s.Name)
}
