package cli

import (
	"time"

	"github.com/psfpd/psfpd/agent/driver"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/psfpd/psfpd/agent/engine"
	"github.com/psfpd/psfpd/internal/cli/settings"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/softswitch/attach"
	"github.com/psfpd/psfpd/internal/southbound/p4rt"
)

const embeddedAddress = driver.Embedded

// switchFlags select the switch that serve drives, and configure its driver.
type switchFlags struct {
	address, pipelineDir        string
	given                       *settings.Ports
	attach                      *settings.Pairs
	dataPath                    *attach.DataPath
	shaper                      *shaperFlags
	tofino                      *tofinoFlags
	deviceID, electionID        uint64
	tls                         p4rt.TLSFiles
	writeTimeout, auditInterval time.Duration

	ports   []model.Port
	links   []attach.Link
	shaping attach.Shaping
	// interpreterReason is set if another flag rules out the kernel's data path.
	interpreterReason string
	// keepAttached is as in attach.Options.
	keepAttached func(inherited bool) bool
}

func newSwitchFlags(cmd *cobra.Command) *switchFlags {
	f := &switchFlags{
		address: embeddedAddress, writeTimeout: engine.DefaultWriteTimeout, auditInterval: engine.DefaultAuditInterval,
	}
	f.attach = &settings.Pairs{Form: "PORT=INTERFACE"}
	flags := cmd.Flags()
	flags.Var(settings.Address(&f.address, embeddedAddress), "target",
		"the switch's P4Runtime server: psfpd switch, BMv2 or, with --pipeline, a Tofino")
	f.given = addPortFlag(cmd)
	flags.Var(f.attach, "attach",
		"join a port of the embedded switch, by number or name, to a Linux interface; repeat for each")
	f.dataPath = addDataPathFlag(flags)
	f.shaper = newShaperFlags(flags)
	flags.StringVar(&f.pipelineDir, "pipeline", "", "the `DIR` with the compiler's output for one Tofino profile")
	f.tofino = newTofinoFlags(cmd)
	flags.Uint64Var(&f.deviceID, "device-id", 0, "the switch's P4Runtime device `ID`")
	flags.Uint64Var(&f.electionID, "election-id", 1, "this controller's `ID`; the one with the highest is primary")
	flags.StringVar(&f.tls.CA, "tls-ca", "", "use TLS to the switch, and trust the certificates in this PEM `FILE`")
	flags.StringVar(&f.tls.Cert, "tls-cert", "", "the PEM `FILE` of a client certificate for the switch")
	flags.StringVar(&f.tls.Key, "tls-key", "", "the PEM `FILE` of that certificate's key")
	flags.StringVar(&f.tls.ServerName, "tls-server-name", "",
		"the `NAME` in the switch's certificate (default the host of --target)")
	flags.Var(settings.Duration(&f.writeTimeout), "write-timeout",
		"how long the switch may take to respond to a small request")
	flags.Var(settings.Duration(&f.auditInterval), "audit-every", "how often to read the switch back and repair it")
	settings.MarkPaths(flags, "pipeline", "tls-ca", "tls-cert", "tls-key")
	return f
}

// resolve rejects a flag that the selected switch would ignore.
func (f *switchFlags) resolve(flags *pflag.FlagSet) (err error) {
	for _, name := range []string{
		"pipeline", "device-id", "election-id", "tls-ca", "tls-cert", "tls-key", "tls-server-name",
	} {
		if f.address == embeddedAddress && flags.Changed(name) {
			return usagef("--%s is for a switch in another process; give --target HOST:PORT", name)
		}
	}
	for _, name := range []string{"bfrt", "cpu-port", "link", "recirculate", "tick", "timers"} {
		if f.pipelineDir == "" && flags.Changed(name) {
			return usagef("--%s is for a Tofino; give --pipeline DIR", name)
		}
	}
	for _, name := range []string{"attach", "data-path", "shaper", "link-rate"} {
		if f.address != embeddedAddress && flags.Changed(name) {
			return usagef(`--%s is for the embedded switch; with --target, give it to "psfpd switch"`, name)
		}
	}
	if f.electionID == 0 {
		return usagef("--election-id must be 1 or more")
	}
	if f.ports = f.given.List(); f.pipelineDir != "" {
		err = f.tofino.resolve(flags.Changed, f.ports)
		f.ports = f.tofino.setup.Ports
	} else {
		f.links, err = parseAttachLinks(f.attach, f.ports)
	}
	if err == nil {
		f.shaping, err = f.shaper.resolve(f.links)
	}
	if err != nil {
		return err
	}
	return checkDataPath(*f.dataPath, f.links)
}

// buildDriverConfig converts the flags, and reads the certificates.
func (f *switchFlags) buildDriverConfig() (driver.Config, error) {
	tls, err := f.tls.Load()
	return driver.Config{
		Address: f.address, Ports: f.ports, Links: f.links, DataPath: *f.dataPath,
		InterpreterReason: f.interpreterReason, Shaping: f.shaping,
		DeviceID: f.deviceID, ElectionID: f.electionID, TLS: tls, KeepAttached: f.keepAttached,
		Tofino: driver.Tofino{
			PipelineDir: f.pipelineDir, BFRuntime: f.tofino.bfrt, CPUPort: f.tofino.cpuPort, Setup: f.tofino.setup,
		},
	}, err
}
