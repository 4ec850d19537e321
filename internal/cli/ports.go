package cli

import (
	"github.com/spf13/cobra"

	"github.com/psfpd/psfpd/internal/cli/settings"
)

// addPortFlag adds the --port flag to cmd. Once the flags are parsed, List of the
// result holds the ports.
func addPortFlag(cmd *cobra.Command) *settings.Ports {
	ports := new(settings.Ports)
	cmd.Flags().Var(ports, "port", "a port of the switch; repeat for each (default eth0=0 ... eth7=7)")
	return ports
}
