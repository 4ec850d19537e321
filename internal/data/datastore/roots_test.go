package datastore_test

import (
	"testing"

	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/testutil/datatest"
)

func TestReplaceMergesDuplicateRoots(t *testing.T) {
	edit, err := datastore.ParseXML([]byte(datatest.WrapInInterface("eth0") + datatest.WrapInInterface("eth1")))
	if err != nil {
		t.Fatal(err)
	}
	tree, err := datastore.Tree{}.Apply(edit, datastore.Replace)
	if err != nil || tree.Root().Child("interfaces").Len("interface") != 2 {
		t.Errorf("got %v and\n%s", err, tree)
	}
}
