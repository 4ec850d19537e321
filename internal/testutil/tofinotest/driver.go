// Package tofinotest is a fake bf_switchd. The embedded switch processes the frames, behind a P4Runtime
// and a BF Runtime server that reproduce the driver's validation and its bugs.
package tofinotest

import (
	"context"
	"encoding/json"
	"net"
	"os"
	"sync"
	"testing"
	"testing/fstest"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/psfpd/psfpd/internal/pipeline/p4config"
	"github.com/psfpd/psfpd/internal/softswitch"
	"github.com/psfpd/psfpd/internal/southbound/p4rt/p4v1"
	"github.com/psfpd/psfpd/p4"
)

const (
	// CPUPort is that of a chip with four pipes.
	CPUPort = 320
	// ClockRate is the chip's clock frequency in Hz.
	ClockRate = 1_220_000_000
)

// Stats counts the operations of a Driver.
type Stats struct {
	// Syncs counts the waits for the chip's counters, and Settings the changes
	// made through BF Runtime.
	Crashes, Syncs, Settings int
	// Stalls counts the reads of a whole counter by P4Runtime, for which all writes wait.
	Stalls int
}

// Driver implements wire.Service. It is safe for concurrent use.
type Driver struct {
	*softswitch.Switch
	// BFRuntime is the address of that service.
	BFRuntime string

	mu    sync.Mutex
	stats Stats
	// kernelPackets is set if bf_kpkt is loaded.
	kernelPackets bool
	chipState
}

// chipState is the state that a pipeline push or a restart clears.
type chipState struct {
	// info is nil while there is no program.
	info *p4config.P4Info
	// entries has the entries, as they were written, of the tables that the embedded switch lacks and of
	// those with a meter or a counter. They are indexed by table id and key.
	entries map[uint32]map[string]*p4v1.TableEntry
	// synced has the direct counters as they were last fetched.
	synced map[*p4v1.TableEntry]int64
	// fixed has the entries of BF Runtime's own tables.
	fixed map[entryKey]fieldValues
}

// New starts a driver with no program. It ends with the test.
func New(t testing.TB, o softswitch.Options) *Driver {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	d := &Driver{Switch: softswitch.New(o), BFRuntime: listener.Addr().String()}
	d.resetChip(nil)
	d.SetHooks(softswitch.Hooks{DropPacket: func(out bool) bool { return out && !d.hasProbeEntries() }})
	server := grpc.NewServer(grpc.UnknownServiceHandler(d.serveBFRuntime))
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	return d
}

// resetChip requires d.mu.
func (d *Driver) resetChip(info *p4config.P4Info) {
	d.chipState = chipState{info: info, entries: map[uint32]map[string]*p4v1.TableEntry{}, fixed: map[entryKey]fieldValues{}}
	d.synced = map[*p4v1.TableEntry]int64{}
	d.SetGenerator(softswitch.Generator{})
}

// Restart reboots the whole switch, which then has no program.
func (d *Driver) Restart() {
	d.mu.Lock()
	d.resetChip(nil)
	d.mu.Unlock()
	d.Reboot()
}

// LoadKernelPackets loads bf_kpkt, with which each push crashes the driver.
func (d *Driver) LoadKernelPackets() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.kernelPackets = true
}

// DriverStats returns the counts so far.
func (d *Driver) DriverStats() Stats {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.stats
}

// WriteCompilerOutput creates a directory with the compiler's layout, and a program that a Driver runs:
// the software program, plus the tables that only Tofino has.
func WriteCompilerOutput(t testing.TB) string {
	t.Helper()
	info := parseSoftwareP4Info()
	info.PkgInfo = &p4config.PkgInfo{Arch: "tna"}
	info.Actions = append(info.Actions, &p4config.Action{
		Preamble: &p4config.Preamble{Id: trustAction, Name: "Ingress.mark_trusted"},
		Params:   []*p4config.Action_Param{{Id: 1, Name: "cpu", Bitwidth: 9}},
	})
	for i, name := range []string{"Ingress.probe_ports", "Ingress.recirculation_ports"} {
		info.Tables = append(info.Tables, &p4config.Table{
			Preamble: &p4config.Preamble{Id: probePorts + uint32(i), Name: name},
			MatchFields: []*p4config.MatchField{{Id: 1, Name: "port", Bitwidth: 9,
				MatchType: p4config.MatchField_EXACT}},
			ActionRefs: []*p4config.ActionRef{{Id: trustAction}},
			Size:       256,
		})
	}
	text, err := protojson.Marshal(info)
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	err = os.CopyFS(dir, fstest.MapFS{
		"p4info.json":       {Data: text},
		"bf-rt.json":        {Data: []byte("{}")},
		"pipe/context.json": {Data: encodeCompilerContext(info)},
		"pipe/tofino.bin":   {Data: []byte("binary")},
	})
	if err != nil {
		t.Fatal(err)
	}
	return dir
}

// The ids of the action and the tables that only Tofino has.
const (
	trustAction        = 0x01FFFF00
	probePorts         = 0x02FFFF00
	recirculationPorts = probePorts + 1
)

func parseSoftwareP4Info() *p4config.P4Info {
	text, _ := p4.Software()
	info := new(p4config.P4Info)
	if err := (protojson.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(text, info); err != nil {
		panic("the embedded P4Info can't be read: " + err.Error())
	}
	return info
}

// encodeCompilerContext returns a context.json that has the keys of info.
func encodeCompilerContext(info *p4config.P4Info) []byte {
	type key struct {
		Name      string `json:"name"`
		Position  int    `json:"position"`
		FullWidth int32  `json:"bit_width_full"`
	}
	type table struct {
		Name string `json:"name"`
		Type string `json:"table_type"`
		Keys []key  `json:"match_key_fields"`
	}
	var tables []table
	for _, t := range info.Tables {
		var keys []key
		for i, f := range t.MatchFields {
			keys = append(keys, key{f.Name, i, f.Bitwidth})
		}
		tables = append(tables, table{t.Preamble.Name, "match", keys})
	}
	text, _ := json.Marshal(map[string][]table{"tables": tables}) // Such values always encode.
	return text
}

// callSwitch calls the embedded switch.
func (d *Driver) callSwitch(ctx context.Context, method string, request, response proto.Message) error {
	encoded, err := proto.Marshal(request)
	if err == nil {
		encoded, err = d.Switch.Call(ctx, method, encoded)
	}
	if err != nil {
		return err
	}
	return proto.Unmarshal(encoded, response)
}
