package cli

import (
	"fmt"

	"github.com/psfpd/psfpd/agent/driver"

	"github.com/spf13/cobra"

	"github.com/psfpd/psfpd/internal/cli/settings"
	"github.com/psfpd/psfpd/internal/model"
	"github.com/psfpd/psfpd/internal/pipeline"
	"github.com/psfpd/psfpd/internal/pipeline/device"
	"github.com/psfpd/psfpd/internal/southbound/tofino"
	"github.com/psfpd/psfpd/internal/southbound/tofino/bfrt"
)

// setupFlags configure how a Tofino's ports and ticks are set, by the agent or by the script.
type setupFlags struct {
	recirculation, links *settings.Pairs
	setup                tofino.Setup
}

func newSetupFlags(cmd *cobra.Command) *setupFlags {
	f := &setupFlags{recirculation: addRecirculateFlag(cmd), links: &settings.Pairs{Form: "NAME=SPEED[/FEC][/an]"}}
	f.setup.Timers = tofino.MaxTimers
	flags := cmd.Flags()
	flags.Var(f.links, "link",
		"on Tofino, a port's speed, its FEC (none, fc or rs) and auto-negotiation (default "+tofino.DefaultLink+"/rs)")
	flags.Var(settings.Duration(&f.setup.Tick), "tick",
		"on Tofino, the generator's period, which must be shorter than every cycle (default 1us)")
	flags.Var(settings.Count(&f.setup.Timers), "timers",
		"on Tofino, the maximum number of distinct cycles; each uses one packet of every tick")
	return f
}

// resolve completes the setup for these ports.
func (f *setupFlags) resolve(ports []model.Port) (err error) {
	f.setup.Ports, err = assignRecirculationPorts(ports, f.recirculation)
	if err != nil {
		return err
	}
	f.setup.Links, err = parsePortValues("link", f.links, f.setup.Ports, tofino.ParseLink)
	return err
}

// tofinoFlags are the flags of serve that apply only to Tofino.
type tofinoFlags struct {
	*setupFlags
	bfrt    string
	cpuPort uint16
}

func newTofinoFlags(cmd *cobra.Command) *tofinoFlags {
	f, flags := &tofinoFlags{setupFlags: newSetupFlags(cmd)}, cmd.Flags()
	flags.Var(settings.Address(&f.bfrt, driver.Off), "bfrt",
		"on Tofino, the BF Runtime server for ports, queues and ticks (default port "+bfrt.DefaultPort+" of --target)")
	flags.Var(settings.Port(&f.cpuPort), "cpu-port",
		"on Tofino, the CPU port: 192 with two pipes, 320 with four (default what the driver reports, or else 192)")
	return f
}

// resolve rejects values that no Tofino supports, and flags that need BF Runtime if that is off.
func (f *tofinoFlags) resolve(changed func(flag string) bool, ports []model.Port) error {
	if f.bfrt == driver.Off && changed("link") {
		return usagef(`with --bfrt off the agent sets no port; give --link to "%s"`, device.SetupScriptCommand)
	}
	if err := pipeline.CheckTofinoCPUPort(f.cpuPort); err != nil && changed("cpu-port") {
		return usagef("--cpu-port: %w", err)
	}
	if err := f.setupFlags.resolve(ports); err != nil {
		return err
	}
	if err := f.setup.Check(); err != nil {
		return usageError{err}
	}
	return nil
}

// addRecirculateFlag adds the --recirculate flag to cmd, for assignRecirculationPorts.
func addRecirculateFlag(cmd *cobra.Command) *settings.Pairs {
	recirculation := &settings.Pairs{Form: "NAME=NUMBER"}
	cmd.Flags().Var(recirculation, "recirculate",
		"on Tofino, a port's recirculation port (default 68 of the first port's pipe)")
	return recirculation
}

// assignRecirculationPorts returns the ports of a Tofino, each with its recirculation port.
func assignRecirculationPorts(ports []model.Port, recirculation *settings.Pairs) ([]model.Port, error) {
	numbers, err := parsePortValues("recirculate", recirculation, ports, model.ParsePortNumber)
	if err != nil {
		return nil, err
	}
	if ports, err = pipeline.AssignRecirculationPorts(ports, numbers); err != nil {
		return nil, usageError{err}
	}
	return ports, nil
}

// parsePortValues parses the values of a flag whose keys are ports, and returns them by name.
func parsePortValues[T any](
	flag string, pairs *settings.Pairs, ports []model.Port, parse func(string) (T, error),
) (map[string]T, error) {
	values := map[string]T{}
	for _, pair := range pairs.List {
		port, err := model.FindPort(ports, pair.Key)
		if _, twice := values[port.Name]; twice {
			err = fmt.Errorf("port %s is already given", port.Name)
		}
		if err == nil {
			values[port.Name], err = parse(pair.Value)
		}
		if err != nil {
			return nil, usagef("--%s %s=%s: %w", flag, pair.Key, pair.Value, err)
		}
	}
	return values, nil
}
