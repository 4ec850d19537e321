package gen_test

import (
	"reflect"
	"testing"

	"github.com/openconfig/ygot/ygot"

	"github.com/psfpd/psfpd/gen"
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/data/schema"
	"github.com/psfpd/psfpd/internal/testutil/datatest"
)

// goyang and the generator expand the modules independently, and must produce the same tree.
func TestStructsMatchSchema(t *testing.T) {
	var compare func(reflect.Type, *schema.Node)
	compare = func(goType reflect.Type, s *schema.Node) {
		for goType.Kind() != reflect.Struct {
			goType = goType.Elem()
		}
		if s.Parent != nil && goType.NumField() != len(s.Children) {
			t.Errorf("%s has %d fields, and %s has %d children", goType, goType.NumField(), s.Path(), len(s.Children))
		}
		for field := range goType.Fields() {
			switch child := s.Child(field.Tag.Get("path")); {
			case child == nil || child.ModuleName != field.Tag.Get("module"):
				t.Errorf("the schema lacks %s.%s `%s`", goType, field.Name, field.Tag)
			case child.Type == nil:
				compare(field.Type, child)
			}
		}
	}
	compare(reflect.TypeFor[gen.Device](), schema.Root())
}

func TestStructsMarshalToConfiguration(t *testing.T) {
	device := &gen.Device{Time: &gen.Psfpd_Time{Offset: new(int64(-5))}}
	identity, err := device.NewStreamIdentity(1)
	if err != nil {
		t.Fatal(err)
	}
	identity.Handle = new(uint32(7))
	identity.IpStreamIdentification = &gen.Ieee802Dot1CbStreamIdentification_StreamIdentity_IpStreamIdentification{IpSource: new("10.0.0.1")}
	json, err := ygot.Marshal7951(device, &ygot.RFC7951JSONConfig{AppendModuleName: true})
	if err != nil {
		t.Fatal(err)
	}
	if err := gen.Unmarshal(json, new(gen.Device)); err != nil {
		t.Errorf("ygot cannot read %s back: %v", json, err)
	}
	tree := func(edit *datastore.Edit, err error) (tree datastore.Tree) {
		if err == nil {
			tree, err = tree.Apply(edit, datastore.Merge)
		}
		if err != nil {
			t.Fatal(err)
		}
		return tree
	}
	in, leaves := datatest.WrapInElement, datatest.FormatLeaves
	xml := in("time"+datatest.PsfpdNS, leaves("offset", "-5")) + in("stream-identity"+datatest.IdentityNS,
		leaves("index", "1", "handle", "7"), in("ip-stream-identification", leaves("ip-source", "10.0.0.1")))
	if got := tree(datastore.ParseJSON(json, nil)); !got.Equal(tree(datastore.ParseXML([]byte(xml)))) {
		t.Errorf("%s gives\n%s", json, got)
	}
}
