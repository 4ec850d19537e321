package p4rt_test

import (
	"errors"
	"os"
	"os/exec"
	"testing"

	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/pipeline/table"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/testutil/sample"
)

func TestPerUpdateErrorsExceedTheDefaultHeaderListSize(t *testing.T) {
	// grpc-go reads this variable when the process starts.
	const smallDefault = "GRPC_GO_EXPERIMENTAL_ENABLE_8KB_DEFAULT_HEADER_LIST_SIZE"
	if os.Getenv(smallDefault) == "" {
		cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), smallDefault+"=true")
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		return
	}
	address, _ := startServer(t, softswitch.New(softswitch.Options{}), nil)
	client, tables := connectWithPipeline(t, p4rt.Options{Address: address}), sample.NewTables()
	deletions := make([]table.Update, 2048)
	for i := range deletions {
		deletions[i].Old = tables.NewForwardEntry(1, 2, 0)
	}
	err := client.Write(t.Context(), deletions)
	if failure, ok := errors.AsType[*device.WriteError](err); !ok || len(failure.Failed) != len(deletions) {
		t.Errorf("got %v, expected an error for each of %d absent entries", err, len(deletions))
	}
}
