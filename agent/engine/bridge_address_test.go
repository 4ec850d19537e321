package engine_test

import (
	"regexp"
	"testing"

	"github.com/psfpd/psfpd/internal/data/backend"
	"github.com/psfpd/psfpd/internal/data/record"
	"github.com/psfpd/psfpd/internal/data/store"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/enginetest"
	"github.com/psfpd/psfpd/translate/plan/bind"
)

func getBridgeAddress(f *enginetest.Fixture) string {
	return regexp.MustCompile(`<address>(.*?)<`).FindStringSubmatch(f.Running().String())[1]
}

func TestNewStoreGetsUniqueBridgeAddress(t *testing.T) {
	f := enginetest.New(t)
	first := getBridgeAddress(f)
	if f.Restart(); getBridgeAddress(f) != first || first == getBridgeAddress(enginetest.New(t)) || first[:3] != "02-" {
		t.Errorf("the address was %s, and is %s", first, getBridgeAddress(f))
	}

	// This is how a store from before such addresses looks.
	_, err := f.Commit(t.Context(), backend.Commit{Config: bind.NewFactoryConfig(f.Config.Target.Ports)})
	testutil.Must(t, err)
	deletion := []record.Record{{Key: []byte("bridge-address")}}
	testutil.Must(t, f.Config.Store.Commit(&store.Batch{store.Metadata: {Records: deletion}}))
	if f.Restart(); getBridgeAddress(f) != bind.DefaultBridgeAddress.String() || !f.Factory().Equal(f.Running()) {
		t.Errorf("the stored address has become %s", getBridgeAddress(f))
	}
}
