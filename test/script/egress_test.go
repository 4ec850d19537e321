package script

import (
	"testing"

	"github.com/psfpd/psfpd/internal/testutil"
)

func TestManualEgressPlotIsCurrent(t *testing.T) {
	const commands = "e=examples/experiments && { sed '$d' $e/schedule.xml; sed 1,2d $e/schedule-psfp.xml; } " +
		"> schedule.xml && psfpd plot schedule.xml"
	plot, err := newPageRunner(t).newShellCommand(t.Context(), commands).Output()
	testutil.Must(t, err)
	if string(plot) != testutil.ReadFile(t, testutil.ResolvePath(t, "docs", "plots", "egress.svg")) {
		t.Error("docs/plots/egress.svg is out of date; run make plots")
	}
}
