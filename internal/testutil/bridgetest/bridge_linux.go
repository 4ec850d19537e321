package bridgetest

import (
	"fmt"
	"slices"
	"testing"

	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/internal/testutil/daemontest"
	"github.com/psfpd/psfpd/internal/testutil/kerneltest"
	"github.com/psfpd/psfpd/internal/testutil/netnstest"
)

// Run runs test in a new network namespace, in which psfpd needs no further build. Each
// of env is NAME=VALUE.
func Run(t *testing.T, test func(*testing.T), env ...string) {
	t.Helper()
	netnstest.Run(t, test, append(env, "PSFPD_BINARY="+testutil.BuildBinary(t))...)
}

// RunOnDataPath is Run for one value of --data-path. It passes test the flags that select dataPath.
func RunOnDataPath(t *testing.T, dataPath string, test func(t *testing.T, flags []string)) {
	t.Helper()
	if dataPath == "kernel" {
		kerneltest.RequireEBPF(t)
	}
	Run(t, func(t *testing.T) { test(t, []string{"--data-path", dataPath}) })
}

// RunOnDataPaths calls RunOnDataPath in a subtest for each of dataPaths.
func RunOnDataPaths(t *testing.T, dataPaths []string, test func(t *testing.T, flags []string)) {
	for _, dataPath := range dataPaths {
		t.Run(dataPath, func(t *testing.T) { RunOnDataPath(t, dataPath, test) })
	}
}

// StartBridge starts "psfpd serve" with flags, attaches interfaces as eth0, eth1 and so on, and waits
// for the first reconciliation.
func StartBridge(t testing.TB, flags []string, interfaces ...string) *daemontest.Daemon {
	t.Helper()
	flags = slices.Clone(flags)
	for i, name := range interfaces {
		flags = append(flags, "--port", fmt.Sprintf("eth%d=%[1]d", i), "--attach", fmt.Sprintf("eth%d=%s", i, name))
	}
	bridge := daemontest.Start(t, flags...)
	bridge.WaitForReconcile()
	return bridge
}
