package bridge

import (
	"context"
	"flag"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/testutil"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
	"github.com/psfpd/psfpd/internal/testutil/bridgetest"
	"github.com/psfpd/psfpd/internal/testutil/daemontest"
)

var stormFlag = flag.Bool("storm", false, "measure commits and Δ in a storm of new addresses")

const (
	stormPorts = 8
	// Each port receives stormBatch frames every stormInterval: five times its limit of learning reports.
	stormBatch    = 10
	stormInterval = 2 * time.Millisecond
	// The table is not yet full after this time, so the learner writes throughout.
	stormDuration = 1700 * time.Millisecond
)

// sendStorm sends frames into all ports until ctx ends. The frames are link-local, so their sources are
// learned and they are not flooded.
func sendStorm(ctx context.Context, t *testing.T, n *bridgetest.Network, source func(port int) model.MAC) {
	tick := time.NewTicker(stormInterval)
	defer tick.Stop()
	for ; ctx.Err() == nil; <-tick.C {
		for port, host := range n.Stations {
			for range stormBatch {
				if err := host.Enqueue(MakeStationFrame(model.LastReserved, source(port), 0), 0); err != nil {
					t.Error(err)
				}
			}
			if err := host.Flush(); err != nil {
				t.Error(err)
			}
		}
	}
}

func readCounter(t *testing.T, b *daemontest.Daemon, subtree, leaf string) int {
	t.Helper()
	found := regexp.MustCompile("<" + leaf + `>(\d+)<`).FindStringSubmatch(b.Get(subtree))
	if found == nil {
		t.Fatalf("state has no %s", leaf)
	}
	n, err := strconv.Atoi(found[1])
	testutil.Must(t, err)
	return n
}

// measureStorm returns a line of the report for frames with the addresses that source returns.
func measureStorm(t *testing.T, n *bridgetest.Network, interfaces []string, source func(port int) model.MAC) string {
	b := bridgetest.StartBridge(t, nil, interfaces...)
	defer b.Kill()
	ctx, stop := context.WithTimeout(t.Context(), stormDuration)
	defer stop()
	var sender sync.WaitGroup
	sender.Go(func() { sendStorm(ctx, t, n, source) })
	var commits []time.Duration
	for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		edit := WrapInBridgePort("eth0", fmt.Sprintf("<default-priority>%d</default-priority>", len(commits)%2+1))
		start := time.Now()
		b.Commit(edit)
		commits = append(commits, time.Since(start).Round(10*time.Microsecond))
	}
	sender.Wait()
	slices.Sort(commits)
	const clock = `<time xmlns="urn:psfpd:yang:psfpd"/>`
	return fmt.Sprintf("%d | %v | %v | %v | %d",
		readCounter(t, b, WrapInComponent("<filtering-database><dynamic-entries/></filtering-database>"), "dynamic-entries"),
		commits[len(commits)/2], commits[len(commits)-1],
		time.Duration(readCounter(t, b, clock, "longest-gap")).Round(100*time.Microsecond), readCounter(t, b, clock, "late-updates"))
}

func TestStorm(t *testing.T) {
	if !*stormFlag {
		t.Skip("a benchmark: make bench-storm")
	}
	bridgetest.Run(t, func(t *testing.T) {
		var interfaces []string
		for port := range stormPorts {
			interfaces = append(interfaces, fmt.Sprint("port", port))
		}
		n, next := bridgetest.NewNetwork(t, interfaces...), makeHostAddress(0)
		known := measureStorm(t, n, interfaces, makeHostAddress)
		unknown := measureStorm(t, n, interfaces, func(int) model.MAC {
			next++
			return next
		})
		t.Logf("\n| Sources of 40,000 frames a second | Learned | Median commit | Slowest "+
			"| Longest gap of Δ | Late updates |\n"+
			"|---|---|---|---|---|---|\n| one for each port | %s |\n| a new one each | %s |", known, unknown)
	})
}
