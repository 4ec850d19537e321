package softswitch_test

import (
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/sample"
)

func expectCode(t *testing.T, err error, want codes.Code) {
	t.Helper()
	if status.Code(err) != want {
		t.Errorf("got %v, want %v", err, want)
	}
}

// A fixture is a switch that runs the sample program, with its primary.
type fixture struct {
	t testing.TB
	*softswitch.Switch
	sample.Tables
	client *p4rt.Client
	result softswitch.Result
}

func newFixture(t testing.TB, o softswitch.Options) *fixture {
	t.Helper()
	f := &fixture{t: t, Switch: softswitch.New(o), Tables: sample.NewTables()}
	pipeline, err := p4rt.NewPipeline(sample.LoadProgram())
	testutil.Must(t, err)
	f.client, err = p4rt.Connect(t.Context(), pipeline, p4rt.Options{Service: f.Switch})
	testutil.Must(t, err)
	_, err = f.client.EnsurePipeline(t.Context())
	testutil.Must(t, err)
	return f
}

func (f *fixture) insertEntries(entries ...*table.Entry) {
	f.t.Helper()
	for _, e := range entries {
		testutil.Must(f.t, f.client.Write(f.t.Context(), []table.Update{{New: e}}))
	}
}

func (f *fixture) sendFrame(frame []byte, at int64) []softswitch.Output {
	f.t.Helper()
	testutil.Must(f.t, f.Process(0, frame, at, &f.result))
	return f.result.Outputs
}

func (f *fixture) runOperation(operation uint8, x, y uint64) uint64 {
	f.t.Helper()
	return sample.ParseResult(f.sendFrame(sample.BuildFrame(operation, x, y), 0)[0].Frame)
}
