package bridge

import (
	"fmt"
	"testing"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/testutil"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/bridgetest"
	"github.com/psfpd/psfpd/internal/testutil/daemontest"
)

// formatEntryFilter returns the subtree filter for the filtering entry of station.
func formatEntryFilter(station model.MAC) string {
	return WrapInComponent("<filtering-database><filtering-entry><address>" + station.String() +
		"</address></filtering-entry></filtering-database>")
}

func waitUntilLearned(bridge *daemontest.Daemon, station model.MAC, port int) {
	bridge.WaitForState(formatEntryFilter(station), fmt.Sprintf("<port-ref>%d<", port+1))
}

func expectStatus(t *testing.T, bridge *daemontest.Daemon, patterns ...string) {
	t.Helper()
	testutil.ExpectMatches(t, bridge.RunClient("status"), patterns...)
}

func makeHostAddress(host int) model.MAC { return 0x0A0000000000 + model.MAC(host) }

// runOnEachDataPath runs test in a network namespace, with args that select the data path.
func runOnEachDataPath(t *testing.T, test func(t *testing.T, args []string)) {
	bridgetest.RunOnDataPaths(t, []string{"auto", "interpreter"}, test)
}
