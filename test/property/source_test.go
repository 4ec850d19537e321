package property

import (
	"bytes"
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/testutil"
)

// The embedded switch has no policing logic of its own, so a changed line of P4
// changes its verdict.
func TestP4SourceDeterminesVerdict(t *testing.T) {
	compiler, err := exec.LookPath(cmp.Or(os.Getenv("P4C"), "p4c-bm2-ss"))
	if err != nil {
		t.Skip("needs p4c-bm2-ss on PATH or in P4C")
	}
	dir := t.TempDir()
	testutil.Must(t, os.CopyFS(filepath.Join(dir, "p4"), os.DirFS(testutil.ResolvePath(t, "p4"))))
	read := func(name string) []byte {
		data, err := os.ReadFile(filepath.Join(dir, "p4", name))
		testutil.Must(t, err)
		return data
	}
	changed := bytes.Replace(read("core/filter.p4"), []byte("if (excess != 0)"), []byte("if (excess > 1)"), 1)
	testutil.Must(t, os.WriteFile(filepath.Join(dir, "p4/core/filter.p4"), changed, 0o600))
	if out, err := exec.Command("make", "-C", dir, "-f", testutil.ResolvePath(t, "mk", "p4.mk"), "p4", "P4C="+compiler).CombinedOutput(); err != nil {
		t.Fatalf("make p4: %v\n%s", err, out)
	}
	lenient, err := p4rt.NewPipeline(read("compiled/v1model.p4info.json"), read("compiled/v1model.json"))
	testutil.Must(t, err)

	for want, pipeline := range map[string]*p4rt.Pipeline{"drop-sdu": loadSoftwarePipeline(t), "pass": lenient} {
		r := newHarness(t, pipeline, newGenerator(1).ports, false, 0)
		ref := model.Ref{Component: model.Component{Bridge: "br", Name: "x"}}
		r.commit(&model.Change{
			Topology: &model.Topology{Components: []model.Component{ref.Component}},
			Gates:    []*model.Gate{{Ref: ref, Admin: model.GateState{Open: true}}},
			Filters:  []*model.Filter{{Ref: ref, MaxSDU: 100}},
		})
		if got, _ := r.sendFrame(frame{rest: 101}); got.Verdict != want {
			t.Errorf("a frame of one octet too many: %s, want %s", got.Verdict, want)
		}
	}
}
