package cli

import (
	"github.com/spf13/cobra"
)

func newConfirmCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "confirm {TOKEN | --cancel [TOKEN]}",
		Short: `Keep or roll back a commit of "psfpd apply --confirm"`,
		Long: `Keep or roll back a commit of "psfpd apply --confirm". With --cancel and no token,
an administrator rolls back whichever commit awaits confirmation.`,
	}
	agent := newConnectionFlags(cmd)
	cancel := cmd.Flags().Bool("cancel", false, "roll the commit back now")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if *cancel {
			return requireArgs(0, 1)(cmd, args)
		}
		return requireArgs(1, 1)(cmd, args)
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		session, err := agent.dial(cmd)
		if err != nil {
			return err
		}
		defer session.Close()
		message := "Rolled back."
		switch {
		case len(args) == 0:
			err = session.CancelAnyCommit()
		case *cancel:
			err = session.CancelCommit(args[0])
		default:
			err, message = session.ConfirmCommit(args[0]), "Confirmed."
		}
		if err != nil {
			return err
		}
		return printLine(cmd, "%s", message)
	}
	return cmd
}
