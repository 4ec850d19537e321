package cli

import (
	"io"

	"github.com/spf13/cobra"

	"github.com/psfpd/psfpd/internal/offline/diff"
)

func newDiffCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "diff FILE",
		Short: `Show what "psfpd apply --replace" would change`,
		Long: `Compare the running configuration of an agent with a file over the factory
configuration. List by stream what the file adds (+), removes (-) and changes (~).
Print nothing if the two are equal.`,
		Example: "  psfpd diff backup.xml",
		Args:    requireArgs(1, 1),
	}
	agent := newConnectionFlags(cmd)
	exitCode := cmd.Flags().Bool("exit-code", false, "exit with 1 if there is a difference")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		file, err := readConfig(cmd, args[0])
		if err != nil {
			return err
		}
		session, err := agent.dial(cmd)
		if err != nil {
			return err
		}
		defer session.Close()
		r, err := newReplacement(session, file)
		if err != nil {
			return err
		}
		text := diff.Format(r.running, r.desired.Stored)
		_, err = io.WriteString(cmd.OutOrStdout(), text)
		if err == nil && *exitCode && text != "" {
			return errReported
		}
		return err
	}
	return cmd
}
