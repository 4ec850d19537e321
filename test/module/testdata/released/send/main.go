// Command send builds a stream with psfpd's structs, commits it with Juniper's
// go-netconf, and reads the counters of all stream filters back into structs.
//
//	go run ./examples/go/send 127.0.0.1:8830 ~/.local/state/psfpd
//
// It logs in with the key and the known_hosts of the agent's state folder.
package main

import (
	"fmt"
	"log"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/Juniper/go-netconf/netconf"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/psfpd/psfpd/gen"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 3 {
		log.Fatal("usage: send HOST:PORT STATE_DIR")
	}
	if err := run(os.Args[1], os.Args[2]); err != nil {
		log.Fatal(err)
	}
}

// stream returns one stream in VLAN 20, with a size limit and a gate that is open
// for the first 2 ms of every 5.
func stream(id uint32) *gen.Device {
	device := new(gen.Device)
	identity := device.GetOrCreateStreamIdentity(id)
	identity.Handle = &id
	identity.NullStreamIdentification = &gen.NullIdentification{
		DestinationMac: new("02-00-00-00-01-00"), Tagged: gen.TaggingTagged, Vlan: new(uint16(20)),
	}

	component := device.GetOrCreateBridges().GetOrCreateBridge("br0").GetOrCreateComponent("c0")
	filter := component.GetOrCreateStreamFilters().GetOrCreateStreamFilterInstanceTable(id)
	filter.StreamHandle = &id
	filter.PrioritySpec = gen.PriorityWildcard
	filter.MaxSduSize = new(uint32(512))
	filter.StreamGateRef = &id

	gate := component.GetOrCreateStreamGates().GetOrCreateStreamGateInstanceTable(id)
	gate.GateEnable = new(true)
	add := func(index uint32, state gen.GateState, nanoseconds uint32) {
		entry := gate.GetOrCreateAdminControlList().GetOrCreateGateControlEntry(index)
		entry.OperationName = gen.OperationSetGateAndIPV
		entry.GateStateValue = state
		entry.IpvSpec = gen.IPVNull
		entry.TimeIntervalValue = &nanoseconds
	}
	add(0, gen.GateStateOpen, 2_000_000)
	add(1, gen.GateStateClosed, 3_000_000)
	return device
}

func run(address, stateDir string) error {
	session, err := dial(address, stateDir)
	if err != nil {
		return err
	}
	defer func() { _ = session.Close() }()

	config, err := gen.EncodeXML(stream(100))
	if err != nil {
		return err
	}
	edit := "<edit-config><target><running/></target><config>" + string(config) + "</config></edit-config>"
	if _, err := session.Exec(netconf.RawMethod(edit)); err != nil {
		return err
	}

	const get = `<get><filter type="xpath" select="/bridges/bridge/component/stream-filters"/></get>`
	reply, err := session.Exec(netconf.RawMethod(get))
	if err != nil {
		return err
	}
	state, err := gen.DecodeXML([]byte(reply.Data))
	if err != nil {
		return err
	}
	filters := state.GetBridges().GetBridge("br0").GetComponent("c0").GetStreamFilters().StreamFilterInstanceTable
	for _, id := range slices.Sorted(maps.Keys(filters)) {
		f := filters[id]
		// passing-frames-count is of the gate, which comes before the meter.
		passed := f.GetPassingFramesCount() - f.GetRedFramesCount()
		fmt.Printf("filter %d: %d matched, %d passed\n", id, f.GetMatchingFramesCount(), passed)
	}
	_, err = session.Exec(netconf.RawMethod("<close-session/>"))
	return err
}

func dial(address, stateDir string) (*netconf.Session, error) {
	config, err := netconf.SSHConfigPubKeyFile("admin", filepath.Join(stateDir, "admin_key"), "")
	if err != nil {
		return nil, err
	}
	config.HostKeyCallback, err = knownhosts.New(filepath.Join(stateDir, "known_hosts"))
	if err != nil {
		return nil, err
	}
	return netconf.DialSSH(address, config)
}
