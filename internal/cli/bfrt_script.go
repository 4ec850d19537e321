package cli

import (
	"github.com/spf13/cobra"

	"github.com/psfpd/psfpd/internal/cli/settings"
)

func newBFRTScriptCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bfrt-script --port NAME=NUMBER...",
		Short: "Print the script that brings up a Tofino's ports and starts its packet generator",
		Long: `Print the BF Runtime script for what P4Runtime can't set on a Tofino. "psfpd serve"
sets all of it by itself, unless it has --bfrt off. Then give both commands the same
--port, --recirculate, --tick and --timers, and run the script in bfshell after each
push of the pipeline: until its ticks arrive, the agent rejects cyclic gates.`,
		Example: "  psfpd bfrt-script --port eth0=128 --port eth1=136 --link eth1=10G > /tmp/psfpd.py\n" +
			"  $SDE/run_bfshell.sh -b /tmp/psfpd.py",
		Args: requireArgs(0, 0),
	}
	ports := new(settings.Ports)
	cmd.Flags().Var(ports, "port", "a port and its device port; repeat for each")
	flags := newSetupFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if !cmd.Flags().Changed("port") {
			return usagef("give each port with --port NAME=NUMBER")
		}
		if err := flags.resolve(ports.List()); err != nil {
			return err
		}
		return flags.setup.WriteScript(cmd.OutOrStdout())
	}
	return cmd
}
