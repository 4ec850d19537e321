package derive_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/offline/derive"
	"github.com/psfpd/psfpd/internal/offline/dryrun"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/southbound/tofino"
	"github.com/psfpd/psfpd/internal/testutil"
)

func TestFullListFitsEmbeddedSwitchAndTofino(t *testing.T) {
	t.Parallel()
	const rowCount = 35_840
	rows := []string{"in,destination,vlan,priority,period,size,earliest,latest"}
	for i := range rowCount {
		// One multicast row makes the list take both wrong-port filters.
		rows = append(rows, fmt.Sprintf("eth%d,%02X000000%04X,100,%d,1ms,128,%dus,%dus",
			i%8, 3-min(i, 1), i, 1+i%7, i%900, i%900+50))
	}
	ports, err := pipeline.AssignRecirculationPorts(model.DefaultPorts(), nil)
	testutil.Must(t, err)
	config := loadConfig(t, deriveFiles(t, strings.Join(rows, "\n"), derive.Options{})[0], model.DefaultPorts())
	checkFit := func(t *testing.T, target dryrun.Target, err error) {
		t.Helper()
		testutil.Must(t, err)
		if _, err := config.CheckFit(target, 1); err != nil {
			t.Errorf("%.300v", err)
		}
	}
	t.Run("embedded", func(t *testing.T) {
		target, err := dryrun.Embedded(model.DefaultPorts())
		checkFit(t, target, err)
	})
	t.Run("tofino", func(t *testing.T) {
		target, err := dryrun.Tofino("null", tofino.Setup{Ports: ports})
		checkFit(t, target, err)
	})
}
