// Package crash_test kills the agent's process during a sequence of commits, and suspends the switch's process.
package crash_test

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/Juniper/go-netconf/netconf"

	"github.com/psfpd/psfpd/internal/data/configfile"
	"github.com/psfpd/psfpd/internal/data/datastore"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/testutil"
	. "github.com/psfpd/psfpd/internal/testutil/agenttest"
)

var killCount = flag.Int("kills", 20, "the number of times that the agent is killed during commits")

// makeVersion returns the nth configuration. Each replaces one stream and changes all the others, so that
// a mixture of two equals neither.
func makeVersion(n uint32) Config {
	const streams = 12
	c := Config{Streams: map[uint32]Stream{}, Gates: map[uint32]Gate{
		1:         {Slices: []time.Duration{400 * time.Microsecond, 600 * time.Microsecond}},
		100 + n/2: {Slices: []time.Duration{time.Duration(1+n/2%7) * time.Millisecond, time.Millisecond}},
	}}
	for id := n; id < n+streams; id++ {
		c.Streams[id] = Stream{
			Port: uint16(id % 8), MaxSDU: 100 + n%1000, Latching: id%3 == 0,
			Gate: []uint32{1, 100 + n/2}[id%2], Burst: 2000 + n%1000, Rate: 1e8,
		}
	}
	return c
}

// commitHistory is a client's view of its commits.
type commitHistory struct {
	// acknowledged is the last version whose final commit was acknowledged, and sent the last whose final
	// commit was requested.
	acknowledged, sent uint32
	// unconfirmed is set while an acknowledged confirmed commit is pending.
	unconfirmed bool
	commitCount int
}

// commitUntilDisconnect commits successive versions until the session ends, every third as a confirmed
// commit. It returns an error only if the agent rejects a request.
func (history *commitHistory) commitUntilDisconnect(s *testutil.Session, formatVersion func(n uint32) string) error {
	var failure error
	call := func(operation string) bool {
		_, failure = s.Exec(netconf.RawMethod(operation))
		return failure == nil
	}
	for n := history.acknowledged + 1; call(`<copy-config><target><candidate/></target><source><config>` + formatVersion(n) + `</config></source></copy-config>`); n++ {
		if n%3 == 0 {
			if history.unconfirmed = call(`<commit><confirmed/><persist>p</persist></commit>`); !history.unconfirmed || !call(`<get-config><source><running/></source></get-config>`) {
				break
			}
		}
		commit := `<commit/>`
		if history.sent = n; history.unconfirmed {
			commit, history.unconfirmed = `<commit><persist-id>p</persist-id></commit>`, false
		}
		if !call(commit) {
			break
		}
		history.acknowledged = n
		history.commitCount++
	}
	if errors.As(failure, new(*netconf.RPCError)) {
		return failure
	}
	return nil
}

func readRunning(t *testing.T, s *testutil.Session) datastore.Tree {
	t.Helper()
	file, err := configfile.Parse("running", []byte(s.GetRunning()))
	testutil.Must(t, err)
	tree, err := file.ApplyTo(datastore.Tree{})
	testutil.Must(t, err)
	return tree
}

// newSwitchDiffer returns a function that describes how a switch differs from a fresh translation of a
// configuration. That function returns "" if there is no difference.
func newSwitchDiffer(t *testing.T) func(*testing.T, *testutil.Switch, datastore.Tree) string {
	pipeline, target := LoadSoftwarePipeline(t)
	return func(t *testing.T, sw *testutil.Switch, config datastore.Tree) string {
		entries := ReadEntries(t, pipeline, p4rt.Options{Address: sw.Addr})
		return DiffFreshTranslation(t, entries, target, config, model.NetworkTime(time.Now().UnixNano()))
	}
}

func TestKilledAgentPreservesAcknowledgedCommits(t *testing.T) {
	diffSwitch := newSwitchDiffer(t)
	var factory datastore.Tree
	buildTree := func(t *testing.T, n uint32) datastore.Tree { return MergeXML(t, factory, makeVersion(n).FormatXML()) }
	sw, dir := testutil.StartSwitch(t), t.TempDir()
	random := rand.New(rand.NewPCG(6, 3))
	var history commitHistory
	var indeterminateCount, storedCount, rollbackCount, repairCount, startupKillCount int

	for round := 0; round <= *killCount && !t.Failed(); round++ {
		t.Run(fmt.Sprint("start=", round), func(t *testing.T) {
			if round%4 == 3 {
				startupKillCount++
				early := testutil.StartProcess(t, exec.Command(testutil.BuildBinary(t),
					"serve", "--listen", "127.0.0.1:0", "--state-dir", dir, "--target", sw.Addr))
				time.Sleep(time.Duration(random.Int64N(int64(150 * time.Millisecond))))
				early.Kill()
			}
			a := testutil.StartAgentIn(t, dir, "--target", sw.Addr)
			if a.WaitForReconcile() > 0 && round > 0 {
				repairCount++
			}
			s := a.Dial()
			if round == 0 {
				factory = readRunning(t, s)
				s.Commit(makeVersion(0).FormatXML())
			}

			got := readRunning(t, s)
			if history.sent != history.acknowledged {
				indeterminateCount++
				if got.Equal(buildTree(t, history.sent)) {
					storedCount++
					history.acknowledged = history.sent
				}
			}
			if want := buildTree(t, history.acknowledged); !got.Equal(want) {
				t.Fatalf("after %+v, running is\n%s\nwant\n%s", history, got, want)
			}
			if strings.Contains(a.Output(), "rolling back") {
				rollbackCount++
			}
			history.sent, history.unconfirmed = history.acknowledged, false
			if diff := diffSwitch(t, sw, got); diff != "" {
				t.Fatalf("the switch differs from a fresh translation of version %d: %s", history.acknowledged, diff)
			}
			if round == *killCount {
				return
			}

			// The kill follows the first commit, however slow the machine is.
			first, started := history.acknowledged+2, make(chan struct{})
			rejection := make(chan error, 1)
			go func() {
				rejection <- history.commitUntilDisconnect(s, func(n uint32) string {
					if n == first {
						close(started)
					}
					return buildTree(t, n).String()
				})
			}()
			select {
			case <-started:
			case err := <-rejection:
				t.Fatalf("the first commit failed: %v", err)
			}
			time.Sleep(time.Duration(random.Int64N(int64(60 * time.Millisecond))))
			a.Kill()
			testutil.Must(t, <-rejection)
		})
	}
	t.Logf("%d kills during %d acknowledged commits, and %d during a start; %d interrupted a commit, of which %d had been stored; "+
		"%d starts rolled back, and %d wrote to the switch", *killCount, history.commitCount, startupKillCount, indeterminateCount, storedCount, rollbackCount, repairCount)
}
