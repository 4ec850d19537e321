package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/psfpd/psfpd/internal/softswitch/attach"
)

func newDetachCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "detach [INTERFACE...]",
		Short: "Remove the program that an exited switch has left in the kernel",
		Long: `After a crash or SIGHUP the embedded switch's program stays on its interfaces, and continues
forwarding. Remove it, and restore the settings of those interfaces, as a clean stop does.
With no INTERFACE, do so on all that no running switch uses. It needs CAP_NET_ADMIN.`,
		Example: "  sudo psfpd detach enp1s0 enp2s0",
		RunE: func(cmd *cobra.Command, names []string) error {
			detached, err := attach.Detach(names)
			for _, name := range detached {
				fmt.Fprintf(cmd.OutOrStdout(), "detached %s\n", name)
			}
			return err
		},
	}
}
