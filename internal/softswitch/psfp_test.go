package softswitch_test

import (
	"testing"

	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/p4"
)

func TestCommittedPipelineLoads(t *testing.T) {
	pipeline, err := p4rt.NewPipeline(p4.Software())
	testutil.Must(t, err)
	client, err := p4rt.Connect(t.Context(), pipeline, p4rt.Options{Service: softswitch.New(softswitch.Options{})})
	testutil.Must(t, err)
	if pushed, err := client.EnsurePipeline(t.Context()); !pushed || err != nil {
		t.Errorf("pushed: %t, error: %v", pushed, err)
	}
}
