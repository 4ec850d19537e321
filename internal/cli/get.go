package cli

import (
	"github.com/spf13/cobra"
)

func newGetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "get",
		Short:   "Print the running configuration of an agent",
		Long:    `Print the running configuration as a file that "psfpd apply --replace" restores.`,
		Example: "  psfpd get > backup.xml",
		Args:    requireArgs(0, 0),
	}
	agent := newConnectionFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		session, err := agent.dial(cmd)
		if err != nil {
			return err
		}
		defer session.Close()
		return session.WriteRunning(cmd.OutOrStdout())
	}
	return cmd
}
