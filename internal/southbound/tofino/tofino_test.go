package tofino_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/proto"

	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/p4v1"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/wire"
	"github.com/psfpd/psfpd/internal/southbound/tofino"
	"github.com/psfpd/psfpd/internal/testutil"
	"github.com/psfpd/psfpd/p4"
)

func assertError(t *testing.T, err error, substring string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), substring) {
		t.Errorf("got %v, want %q", err, substring)
	}
}

const p4info = `{"pkgInfo": {"arch": "tna"}, "tables": [{"preamble": {"name": "t"}}], "counters": [{"preamble": {"name": "c"}}]}`

// writeOutput writes a directory as the compiler does. File name has text, or is omitted if text is "-".
func writeOutput(t *testing.T, name, text string) string {
	files := map[string]string{"p4info.json": p4info, "bf-rt.json": "[]", "pipe/context.json": "{ }",
		"pipe/tofino.bin": strings.Repeat("\x00", 258)}
	if name != "" {
		files[name] = text
	}
	dir := t.TempDir()
	testutil.Must(t, os.Mkdir(filepath.Join(dir, "pipe"), 0o700))
	for name, text := range files {
		if text != "-" {
			testutil.Must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		}
	}
	return dir
}

// recorder records the pipeline that is pushed.
type recorder struct {
	wire.Service
	push p4v1.SetForwardingPipelineConfigRequest
}

func (r *recorder) Call(ctx context.Context, method string, request []byte) ([]byte, error) {
	if method == wire.SetPipeline {
		return nil, proto.Unmarshal(request, &r.push)
	}
	return r.Service.Call(ctx, method, request)
}

func TestDeviceConfigHasFiveChunks(t *testing.T) {
	pipeline, err := tofino.Load(writeOutput(t, "", ""))
	testutil.Must(t, err)
	server := &recorder{Service: softswitch.New(softswitch.Options{})}
	client, err := p4rt.Connect(t.Context(), pipeline, p4rt.Options{Service: server})
	testutil.Must(t, err)
	_, err = client.EnsurePipeline(t.Context())
	testutil.Must(t, err)
	want := "\x04\x00\x00\x00psfp" + "\x02\x01\x00\x00" + strings.Repeat("\x00", 258) + "\x03\x00\x00\x00{ }" +
		"\x04\x00\x00\x00pipe" + "\x02\x00\x00\x00[]"
	if got := server.push.GetConfig(); string(got.GetP4DeviceConfig()) != want ||
		got.GetCookie().GetCookie() != pipeline.Cookie() {
		t.Errorf("got %v", got)
	}
	other, err := tofino.Load(writeOutput(t, "pipe/tofino.bin", "1"))
	if testutil.Must(t, err); other.Cookie() == pipeline.Cookie() {
		t.Error("another binary has the same cookie")
	}
}

func TestLoadAcceptsEachProfile(t *testing.T) {
	for _, profile := range p4.Profiles() {
		info, _ := p4.Tofino(profile)
		if _, err := tofino.Load(writeOutput(t, "p4info.json", string(info))); err != nil {
			t.Errorf("%s: %v", profile, err)
		}
	}
}

func TestLoadRejectsInvalidOutput(t *testing.T) {
	for _, c := range []struct{ name, text, substring string }{
		{"p4info.json", "-", "p4info.json is missing; --pipeline takes a directory that `make p4-tofino` writes"},
		{"pipe/tofino.bin", "-", "tofino.bin is missing"},
		{"pipe/tofino.bin", "", "tofino.bin is empty"},
		{"pipe/context.json", `{"tables": [`, "context.json is not JSON"},
		{"p4info.json", strings.Replace(p4info, "tna", "v1model", 1), `for the architecture "v1model"`},
		{"p4info.json", strings.Replace(p4info, "counters", "externs", 1), "--p4runtime-force-std-externs"},
	} {
		_, err := tofino.Load(writeOutput(t, c.name, c.text))
		if assertError(t, err, c.substring); strings.Contains(c.text, "pkgInfo") && !errors.Is(err, device.ErrWrongPipeline) {
			t.Errorf("%v is not ErrWrongPipeline", err)
		}
	}
}

func newPorts(numbers ...uint16) []model.Port {
	var list []model.Port
	for i, n := range numbers {
		list = append(list, model.Port{Name: string(rune('a' + i)), Number: n})
	}
	return list
}

func TestRecirculationPorts(t *testing.T) {
	got, err := pipeline.AssignRecirculationPorts(newPorts(128, 0, 8), map[string]uint16{"c": 16})
	if testutil.Must(t, err); got[0].Recirculation != 196 || got[1].Recirculation != 196 || got[2].Recirculation != 16 {
		t.Errorf("got %v", got)
	}
	for substring, via := range map[string]uint16{"which is port b": 8, "through 69": 69, "is a CPU port": 320,
		"through 448": 448, "through 580": 580} {
		_, err = pipeline.AssignRecirculationPorts(newPorts(0, 8), map[string]uint16{"a": via})
		assertError(t, err, substring)
	}
	_, err = pipeline.AssignRecirculationPorts(newPorts(68), nil)
	assertError(t, err, "no front port 68")
}

// shell is a fake bfshell. It prints each write, and keeps the script's globals
// from its functions. Its ports 128 and 136 have four lanes, and 146 has one. Like
// the driver it accepts a port that exists, and does nothing.
const shell = `
import sys
from types import SimpleNamespace

lanes = {128: 4, 136: 4, 146: 1}

class Node:
    def __init__(self, path: str) -> None:
        self.path = path

    def __getattr__(self, name: str) -> "Node":
        return Node(self.path + "." + name)

    def __call__(self, **fields: object) -> object:
        port = fields.get("DEV_PORT")
        if self.path == "bfrt.port.port.get":
            return SimpleNamespace(data={b"$SPEED": "", b"$N_LANES": lanes[port]}) if port in lanes else -1
        if self.path == "bfrt.tf1.tm.port.cfg.get":
            port = fields["dev_port"]
            queues = [port % 4 * 8 + i % 8 for i in range(32)]
            return SimpleNamespace(data={b"pg_id": port % 128 // 4, b"egress_qid_queues": queues})
        if self.path.endswith("add") and port in lanes:
            return
        if self.path.endswith("delete"):
            del lanes[port]
        print(self.path, *(f"{k}={bytes(v).rstrip(bytes(1)).hex() if k == 'buffer' else v}" for k, v in fields.items()))

exec(sys.stdin.read(), {}, {"bfrt": Node("bfrt")})
`

func TestScriptMakesExpectedCalls(t *testing.T) {
	cmd := exec.Command(testutil.RequireProgram(t, "python3"), "-c", shell)
	all, err := pipeline.AssignRecirculationPorts(newPorts(128, 137), map[string]uint16{"b": 144})
	testutil.Must(t, err)
	var script strings.Builder
	setup := tofino.Setup{Ports: all, Links: parseLinks(t, "b", "25g/FC/an"), Tick: 5 * time.Microsecond}
	testutil.Must(t, setup.WriteScript(&script))
	cmd.Stdin = strings.NewReader(script.String())
	out, err := cmd.CombinedOutput()

	var queues strings.Builder
	for i := range 16 {
		fmt.Fprintf(&queues, "bfrt.tf1.tm.queue.sched_cfg.mod pipe=1 pg_id=%d pg_queue=%d max_priority=%d\n", i/8*2, i,
			i%8)
	}
	const fast = " SPEED=BF_SPEED_100G FEC=BF_FEC_TYP_REED_SOLOMON AUTO_NEGOTIATION=PM_AN_FORCE_DISABLE"
	const slow = " SPEED=BF_SPEED_25G FEC=BF_FEC_TYP_FIRECODE AUTO_NEGOTIATION=PM_AN_FORCE_ENABLE"
	const app = " pipe=1 app_id=0 timer_nanosec=5000 pkt_len=58 pkt_buffer_offset=0 pipe_local_source_port=68" +
		" increment_source_port=False batch_count_cfg=0 packets_per_batch_cfg=63 ibg=0 ibg_jitter=0 ipg=0 ipg_jitter=0"
	want := `bfrt.port.port.delete DEV_PORT=128
bfrt.port.port.add DEV_PORT=128` + fast + ` LOOPBACK_MODE=BF_LPBK_NONE PORT_ENABLE=True
bfrt.port.port.delete DEV_PORT=136
bfrt.port.port.add DEV_PORT=137` + slow + ` LOOPBACK_MODE=BF_LPBK_NONE PORT_ENABLE=True
bfrt.port.port.delete DEV_PORT=146
bfrt.port.port.add DEV_PORT=144` + fast + ` LOOPBACK_MODE=BF_LPBK_MAC_NEAR PORT_ENABLE=True
` + queues.String() + `bfrt.tf1.pktgen.port_cfg.mod dev_port=196 pktgen_enable=True
bfrt.tf1.pktgen.pkt_buffer.mod pipe=1 pkt_buffer_offset=0 pkt_buffer_size=58 buffer=00000000000088b5
bfrt.tf1.pktgen.app_cfg.mod_with_trigger_timer_periodic app_enable=False` + app + `
bfrt.tf1.pktgen.app_cfg.mod_with_trigger_timer_periodic app_enable=True` + app + `
bfrt.complete_operations
`
	if diff := cmp.Diff(want, string(out)); diff != "" || err != nil {
		t.Errorf("%v (-want +got)\n%s", err, diff)
	}

	sizes, err := os.ReadFile(testutil.ResolvePath(t, "p4", "tna", "sizes.p4"))
	testutil.Must(t, err)
	if !regexp.MustCompile(fmt.Sprintf(`#define TIMERS +%d\n`, tofino.MaxTimers)).Match(sizes) {
		t.Error("the program does not have as many timers as a tick has packets")
	}
}

func TestScriptRejectsInvalidSetup(t *testing.T) {
	for _, text := range []string{"", "20G", "10G/an/rs", "10G/", "10G/rs", "100G/fc"} {
		if _, err := tofino.ParseLink(text); err == nil {
			t.Errorf("the link %q is accepted", text)
		}
	}
	for substring, setup := range map[string]tofino.Setup{
		"a tick of 999ns":       {Tick: tofino.MinTick - 1},
		"a tick of 1s":          {Tick: time.Second},
		"can't start at port 1": {Tick: tofino.MinTick, Ports: []model.Port{{Number: 1, Recirculation: 68}}},
		"a multiple of 4":       {Tick: tofino.MinTick, Ports: []model.Port{{Number: 0, Recirculation: 9}}},
		"share a lane": {Tick: tofino.MinTick, Ports: []model.Port{{Number: 0, Recirculation: 68}, {Name: "b",
			Number: 2, Recirculation: 68}}, Links: parseLinks(t, "b", "10G")},
	} {
		var script strings.Builder
		if assertError(t, setup.WriteScript(&script), substring); script.Len() > 0 {
			t.Errorf("a rejected setup prints %q", &script)
		}
	}
}

func parseLinks(t *testing.T, name, text string) map[string]tofino.Link {
	l, err := tofino.ParseLink(text)
	testutil.Must(t, err)
	return map[string]tofino.Link{name: l}
}

func TestLoadRejectsWidthMismatch(t *testing.T) {
	const info = `{"pkgInfo": {"arch": "tna"}, "counters": [{"preamble": {"name": "c"}}],
		"tables": [{"preamble": {"name": "E.slices"}, "matchFields": [{"name": "step", "bitwidth": 20}]}],
		"actions": [{"preamble": {"name": "E.open"}, "params": [{"name": "ipv", "bitwidth": 4}]}]}`
	const valid = `{"tables": [{"name": "E.slices", "table_type": "match",
		"match_key_fields": [{"name": "step", "position": 0, "bit_width": 20, "bit_width_full": 20}],
		"actions": [{"name": "E.open", "p4_parameters": [{"name": "ipv", "bit_width": 4}]}]}]}`
	load := func(old, new string) error {
		dir := writeOutput(t, "pipe/context.json", strings.Replace(valid, old, new, 1))
		testutil.Must(t, os.WriteFile(filepath.Join(dir, "p4info.json"), []byte(info), 0o600))
		_, err := tofino.Load(dir)
		return err
	}
	testutil.Must(t, load("", ""))
	for _, c := range []struct{ old, new, substring string }{
		{`_full": 20`, `_full": 32`, "context.json: wrong pipeline: table E.slices: key step has 32 bits here " +
			"and 20 in"},
		{`"position": 0`, `"position": 1`, "key step is only in the P4Info"},
		{`20}]`, `20}, {"name": "more", "position": 1}]`, "key more is not in the P4Info"},
		{`"bit_width": 4`, `"bit_width": 12`, "parameter ipv of action E.open has 12 bits here and 4 in"},
		{`4}]`, `4}, {}]`, "action E.open has 2 parameters here and 1 in"},
		{`"E.slices"`, `7`, "not as the compiler writes it"},
	} {
		assertError(t, load(c.old, c.new), c.substring)
	}
}

func TestLoadDetectsCompilerBugs(t *testing.T) {
	_, err := tofino.Load(writeOutput(t, "pipe/psfp.bfa", "match: [ half, byte0, byte1 ]\n0x0180c2fe:\n"))
	testutil.Must(t, err)
	dir := writeOutput(t, "pipe/psfp.bfa", "start:\n  *:\n")
	_, err = tofino.Load(dir)
	assertError(t, err, "dropped the parser's conditions, as 1.2.5.16 does, so the program would pass no frame; "+
		"compile with p4c 1.2.5.10")
	testutil.Must(t, os.Remove(filepath.Join(dir, "pipe", "tofino.bin")))
	_, err = tofino.Load(dir)
	assertError(t, err, "p4c has stopped before its assembler")
}
