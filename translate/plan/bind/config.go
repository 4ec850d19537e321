package bind

import (
	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/data/datastore"
)

// NewEdit returns d as an edit. It converts through XML, so it rejects exactly what a
// NETCONF server does: state data, and two cases of one choice.
func NewEdit(d *gen.Device) (*datastore.Edit, error) {
	xml, err := gen.EncodeXML(d)
	if err != nil {
		return nil, err
	}
	return datastore.ParseXML(xml)
}

// NewConfig returns d as a configuration that is not yet validated.
func NewConfig(d *gen.Device) (datastore.Tree, error) {
	edit, err := NewEdit(d)
	if err != nil {
		return datastore.Tree{}, err
	}
	return datastore.Tree{}.Apply(edit, datastore.Merge)
}
